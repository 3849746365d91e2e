"""The ops that create and delete a problem, and `batch`, which may do either."""

from typing import Any

from stream_dap.engine import fields
from stream_dap.engine.axis import COL, ROW, Axis
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import beyond
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import Place, op, run
from stream_dap.engine.problem import Problem, Settings
from stream_dap.engine.turn import Event, Room, Turn
from stream_dap.solver import _native
from stream_dap.solver.errors import Refusal
from stream_dap.solver.values import BadSetting, check_settings

_CHOICES = {"objective": ("max", "min"), "emit": ("on_query", "on_change")}


@op("init", "", "weights rows cols " + " ".join(Settings._fields), deepest=Place.BATCH, needs_problem=False)
def init(turn: Turn, old: Problem | None, event: Event) -> None:
    shared = turn.shared
    rows, cols = _sides(event)
    room = turn.room_to_grow(_length(rows), _length(cols), 0)
    if turn.name not in shared.problems and len(shared.problems) >= shared.limits.partition_problems:
        raise EventError("limit_exceeded", f"no room for a new problem; {beyond(shared.limits, 'partition_problems')}")
    problem = _create(turn, event, Axis.create(ROW, rows, shared.limits), Axis.create(COL, cols, shared.limits), room)
    turn.created += problem.charge()
    if turn.created > shared.limits.partition_cells:
        raise EventError("limit_exceeded", f"the batch creates too much; {beyond(shared.limits, 'partition_cells')}")
    turn.problem = problem


def _sides(event: Event) -> tuple[int | list[Any], int | list[Any]]:
    """The rows and the columns, each a count or a list of ids."""
    weights = event.get("weights", [])
    if type(weights) is not list:
        raise EventError("bad_field", f"weights must be a list of rows, not {show(weights)}")
    for at, line in enumerate(weights):
        if type(line) is not list and not (type(line) is dict and "cols" in event):
            raise EventError("bad_field", f"weights[{at}] must be a list, not {show(line)}")
    rows = event.get("rows", len(weights))
    cols = event.get("cols", len(weights[0]) if weights else 0)
    for field, given in (("rows", rows), ("cols", cols)):
        if type(given) is not list and not (type(given) is int and given >= 0):
            raise EventError("bad_field", f"{field} must be a list of ids or a count, not {show(given)}")
    if "weights" in event and _length(rows) != len(weights):
        raise EventError("wrong_length", f"weights has {len(weights)} rows, but rows says {show(_length(rows))}")
    return rows, cols


def _length(side: int | list[Any]) -> int:
    return side if isinstance(side, int) else len(side)


def _settings(event: Event) -> Settings:
    settings = Settings(**{name: event[name] for name in Settings._fields if name in event})
    for name, (first, second) in _CHOICES.items():
        if (given := getattr(settings, name)) not in (first, second):
            raise EventError("bad_field", f"{name} must be {first!r} or {second!r}, not {show(given)}")
    return settings


def _create(turn: Turn, event: Event, rows: Axis, cols: Axis, room: Room) -> Problem:
    settings = _settings(event)
    lines = [cols.arrange(line, False) for line in event.get("weights", ())]
    modes = settings.threshold, settings.switch_penalty
    maximize = settings.objective == "max"
    try:
        floats = check_settings(*modes, lines)
        core = _native.Slotted(len(rows.ids), len(cols.ids), maximize, *modes, floats, lines or None, room)
    except BadSetting as error:
        raise EventError("bad_field", f"{error}, not {show(error.value)}") from None
    except Refusal as refusal:
        too_big = refusals.of_size(turn, refusal)
        raise too_big or refusals.of_line(turn, refusal, rows, rows.ids[refusal.row], cols) from None
    return Problem(core, rows, cols, settings)


@op("drop", deepest=Place.BATCH)
def drop(turn: Turn, problem: Problem, event: Event) -> None:
    turn.problem = None


@op("batch", "events", deepest=Place.RECORD, needs_problem=False)
def batch(turn: Turn, problem: Problem | None, event: Event) -> None:
    events = fields.inner_events(event, "events", turn.shared.limits)
    if problem is None:
        return _run_all(turn, events)
    saved = problem.begin()
    try:
        _run_all(turn, events)
    except EventError:
        problem.rollback(saved)
        raise
    problem.commit()


def _run_all(turn: Turn, events: list[Any]) -> None:
    limits = turn.shared.limits
    size = 0
    for index, event in enumerate(events):
        turn.index = index
        counted = len(turn.results)
        try:
            run(turn, event, Place.BATCH)
            if counted < len(turn.results):
                size += sum(map(len, turn.results[counted:]))
                if size > limits.record_bytes:
                    raise EventError("limit_exceeded", f"too many results; {beyond(limits, 'record_bytes')}")
        except EventError as error:
            error.message = f"event {index}: {error.message}"
            error.event = event
            error.index = index
            raise
    turn.index = len(events)
