"""The ops that act on a whole problem: `init`, `configure`, `tick` and `drop`."""

import math
from typing import Any

from stream_dap._native import ProblemSolver, microseconds, set_balance
from stream_dap.engine import capacities
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import IDLE, NEEDS_EVENT_CLOCK, Place, no_problem, op
from stream_dap.model import settings
from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.problem import Problem
from stream_dap.model.settings import Settings
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import beyond
from stream_dap.protocol.producers import whole
from stream_dap.solver.capacities import FIELDS as CAPACITY_FIELDS
from stream_dap.solver.capacities import give, of_side
from stream_dap.solver.errors import Refusal
from stream_dap.solver.values import check_settings

_INIT_FIELDS = "weights", "rows", "cols", "if_absent", *Settings._fields, *CAPACITY_FIELDS
_FLOAT_METRICS = "euclidean", "manhattan"


@op("init", "", " ".join(_INIT_FIELDS), deepest=Place.BATCH, needs_problem=False)
def init(context: RecordContext, old: Problem | None, event: Event) -> None:
    if old is not None and event.get("if_absent"):
        # A mistake should not wait for the day when the problem is missing.
        settings.read(event)
        with capacities.refusing():
            for side, lines in enumerate(_sides(event)):
                of_side(side, _length(lines), *capacities.given_to(side, event))
        return
    rows, cols = _sides(event)
    limits = context.limits
    context.check_lines(_length(rows), _length(cols))
    context.check_new_problem()
    problem = _create(context, event, Axis.create(ROW, rows, limits), Axis.create(COL, cols, limits))
    context.created_charge += problem.solver.charge
    if context.created_charge > limits.partition_cells:
        raise EventError("limit_exceeded", f"the batch creates too much; {beyond(limits, 'partition_cells')}")
    context.replace(problem)


def _sides(event: Event) -> tuple[int | list[Any], int | list[Any]]:
    """Returns the rows and the columns of an `init`, each a count or a list of ids."""
    weights = event.get("weights", [])
    if type(weights) is not list:
        raise EventError("bad_field", f"weights must be a list of rows, not {show(weights)}")
    for at, line in enumerate(weights):
        if type(line) is not list and not (type(line) is dict and "cols" in event):
            raise EventError("bad_field", f"weights[{at}] must be a list, not {show(line)}")
    rows = whole(event.get("rows", len(weights)))
    cols = whole(event.get("cols", len(weights[0]) if weights else 0))
    for field, given in (("rows", rows), ("cols", cols)):
        if type(given) is not list and not (type(given) is int and given >= 0):
            raise EventError("bad_field", f"{field} must be a list of ids or a count, not {show(given)}")
    if "weights" in event and _length(rows) != len(weights):
        raise EventError("wrong_length", f"weights has {len(weights)} rows, but rows says {show(_length(rows))}")
    return rows, cols


def _length(side: int | list[Any]) -> int:
    return side if isinstance(side, int) else len(side)


def _create(context: RecordContext, event: Event, rows: Axis, cols: Axis) -> Problem:
    chosen = settings.read(event)
    if chosen.metric and event.get("weights"):
        raise EventError("bad_field", "with a metric, init takes no weights: they come from each line's at")
    now = _start_time(context, event, chosen)
    lines = [cols.arrange(line, False) for line in event.get("weights", ())]
    modes = chosen.threshold, chosen.switch_penalty
    maximize = chosen.objective == "max"
    with capacities.refusing():
        floats = check_settings(
            chosen.weights(), lines, floats=chosen.metric in _FLOAT_METRICS and chosen.cost != "time"
        )
    try:
        solver = ProblemSolver.create(len(rows.ids), len(cols.ids), maximize, *modes, floats, chosen.geometry())
        solver.set_room(context.limits.cells, context.most_charge)
        if lines and chosen.default_weight is None:
            solver.fill(lines)
    except Refusal as refusal:
        too_big = refusals.of_size(context, refusal)
        raise too_big or refusals.of_line(context, refusal, rows, rows.ids[refusal.row], cols) from None
    _give_weights(solver, chosen)
    for row, line in enumerate(lines if chosen.default_weight is not None else ()):
        try:
            solver.set_line(ROW, row, cols.by_slot(line, range(len(cols.ids))))
        except Refusal as refusal:
            raise refusals.of_line(context, refusal, rows, rows.ids[row], cols) from None
    if not event.keys().isdisjoint(CAPACITY_FIELDS):
        with capacities.refusing():
            for side in (ROW, COL):
                give(solver, side, *capacities.given_to(side, event))
    return Problem(solver, rows, cols, chosen, now)


def _give_weights(solver: ProblemSolver, chosen: Settings) -> None:
    set_balance(solver, chosen.row_load_penalty or 0, chosen.col_load_penalty or 0, chosen.ties == "rotate")
    if chosen.default_weight is not None:
        solver.set_default_weight(chosen.default_weight)


def _start_time(context: RecordContext, event: Event, chosen: Settings) -> int:
    times = [microseconds(one["time"]) for one in (event, context.record) if "time" in one]
    if chosen.clock == "event":
        return max(times, default=0)
    if times:
        raise EventError("bad_field", NEEDS_EVENT_CLOCK)
    return max(context.time, 0)


@op("configure", "", "unset " + " ".join(settings.CONFIGURABLE))
def configure(context: RecordContext, problem: Problem, event: Event) -> object:
    chosen = settings.reconfigured(problem.settings, event)
    solver = problem.solver
    with capacities.refusing():
        floats = check_settings(chosen.weights(), [], floats=solver.has_floats)
    if chosen == problem.settings and floats == solver.has_floats:
        return IDLE
    try:
        if chosen.radius != problem.settings.radius:
            solver.set_radius(math.inf if chosen.radius is None else chosen.radius)
    except Refusal as refusal:
        raise EventError("limit_exceeded", f"radius: {refusals.no_room(context, refusal)}") from None
    solver.set_objective(chosen.threshold, chosen.switch_penalty, floats)
    _give_weights(solver, chosen)
    problem.configure(chosen)
    return None


@op("tick", "", "ignore_unknown", needs_problem=False)
def tick(context: RecordContext, problem: Problem | None, event: Event) -> object:
    """A tick has nothing left to do, as the clock moves before any op is called."""
    if problem is None and not event.get("ignore_unknown"):
        raise no_problem(context)
    return IDLE


@op("drop", "", "as_tombstone", deepest=Place.BATCH, needs_problem=False)
def drop(context: RecordContext, problem: Problem | None, event: Event) -> None:
    is_tombstone = event.get("as_tombstone", False)
    if problem is None and not is_tombstone:
        raise no_problem(context)
    if problem is not None and not (is_tombstone and problem.settings.tombstones == "ignore"):
        context.replace(None)
