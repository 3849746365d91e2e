"""A short way for the commonest records: one bare change to lines that exist, with nothing else due.

It only ever accepts. On any doubt it changes nothing, and the record takes the usual way through `ops`, where every
refusal is worded. The tests hold the two ways to the same state.
"""

from collections.abc import Callable

from stream_dap.engine import traits
from stream_dap.engine.axis import COL, ROW, Axis
from stream_dap.engine.clock import microseconds
from stream_dap.engine.errors import EventError
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import LATEST_TIMESTAMP, Event, Room, Shared
from stream_dap.solver._native import read_plain_json
from stream_dap.solver.errors import Refusal

Lane = Callable[[Problem, Event, Room], bool]


def apply(shared: Shared, problem: Problem, value: bytes, timestamp: int) -> bool:
    """Returns whether it has."""
    limits = shared.limits
    if problem.on_change or shared.loads or len(value) > limits.record_bytes:
        return False
    event = read_plain_json(value)
    if event is None:
        return False
    clock = problem.clock
    before = clock.now
    now = 1000 * timestamp
    if now < before or clock.by_event or timestamp > LATEST_TIMESTAMP:
        now = before
    if now >= clock.alarm or now >= problem.next_emit:
        return False

    others = shared.cells - problem.charged
    room = limits.cells, limits.partition_cells - others, LINE_CHARGE
    clock.now = now
    try:
        lane = _LANES.get((event["op"], len(event)))
        is_applied = lane is not None and lane(problem, event, room)
    except (KeyError, TypeError, EventError, Refusal):
        is_applied = False
    if not is_applied:
        clock.now = before
        return False
    problem.version += 1
    problem.charged = problem.weights.charge(LINE_CHARGE)
    shared.cells = others + problem.charged
    return True


def _set_cell(problem: Problem, event: Event, room: Room) -> bool:
    row = problem.rows.index.find(event["row"])
    col = problem.cols.index.find(event["col"])
    if row < 0 or col < 0 or problem.space is not None:
        return False
    problem.core.set_cell(row, col, event["weight"], room)
    return True


def _set_row(problem: Problem, event: Event, room: Room) -> bool:
    slot = problem.rows.index.find(event["row"])
    return _set_line(problem, ROW, slot, event["weights"], problem.cols, room)


def _set_col(problem: Problem, event: Event, room: Room) -> bool:
    slot = problem.cols.index.find(event["col"])
    return _set_line(problem, COL, slot, event["weights"], problem.rows, room)


def _set_line(problem: Problem, side: int, slot: int, weights: object, other: Axis, room: Room) -> bool:
    if slot < 0 or problem.space is not None:
        return False
    problem.core.set_line(side, slot, weights if type(weights) is bytes else other.arrange(weights, False), room)
    return True


def _move(problem: Problem, event: Event, room: Room) -> bool:
    own = problem.rows if event["op"] == "upsert_row" else problem.cols
    slot = own.index.find(event[own.name])
    space = problem.space
    if slot < 0 or space is None:
        return False
    line = 2 * slot + own.side
    if len(event) == 3:
        ttl = problem.clock.ttls.get(line)
    else:
        traits.check_seconds("ttl", event["ttl"])
        ttl = microseconds(event["ttl"])
    if ttl == 0:  # it would be due at once
        return False
    at = traits.read_place(event["at"], problem.settings.metric, space)
    space.edit(own.side, slot, at, None, None, False, room)
    if ttl is not None:
        problem.clock.renew(line, ttl)
    return True


# By op and number of fields. Each reads that many, so an event with any other field fails to have one.
_LANES: dict[tuple[str, int], Lane] = {
    ("set_cell", 4): _set_cell,
    ("set_row", 3): _set_row,
    ("set_col", 3): _set_col,
    ("upsert_row", 3): _move,
    ("upsert_col", 3): _move,
    ("upsert_row", 4): _move,
    ("upsert_col", 4): _move,
}
