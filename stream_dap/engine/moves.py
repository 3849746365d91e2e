"""A short way for a bare report of a position: an upsert of a line that exists, with nothing else due.

Like `runs`, it only ever accepts, and at any doubt it changes nothing.
"""

from stream_dap._native import Space, read_plain_json
from stream_dap.engine import traits
from stream_dap.engine.clock import microseconds
from stream_dap.engine.context import LATEST_TIMESTAMP, Event, Room, Shared
from stream_dap.engine.errors import EventError
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.engine.problem import Problem
from stream_dap.solver.errors import Refusal

_UPSERTS = "upsert_row", "upsert_col"
_BARE_FIELDS = 3  # op, the line and at


def apply(shared: Shared, problem: Problem, space: Space, value: bytes, timestamp: int) -> bool:
    """Returns whether it has."""
    limits = shared.limits
    if problem.on_change or shared.loads or len(value) > limits.record_bytes:
        return False
    event = read_plain_json(value)
    if event is None or event.get("op") not in _UPSERTS or len(event) != _BARE_FIELDS + ("ttl" in event):
        return False
    clock = problem.clock
    before = clock.now
    now = 1000 * timestamp
    if now < before or clock.by_event or timestamp > LATEST_TIMESTAMP:
        now = before
    if now >= problem.due():
        return False

    others = shared.cells - problem.charged
    room = limits.cells, limits.partition_cells - others, LINE_CHARGE
    clock.now = now
    try:
        is_applied = _move(problem, space, event, room)
    except (KeyError, TypeError, EventError, Refusal):
        is_applied = False
    if not is_applied:
        clock.now = before
        return False
    problem.version += 1
    problem.charged = space.charge(LINE_CHARGE)
    shared.cells = others + problem.charged
    return True


def _move(problem: Problem, space: Space, event: Event, room: Room) -> bool:
    own = problem.rows if event["op"] == "upsert_row" else problem.cols
    slot = own.index.find(event[own.name])
    if slot < 0:
        return False
    line = 2 * slot + own.side
    if "ttl" in event:
        traits.check_seconds("ttl", event["ttl"])
        ttl: int | None = microseconds(event["ttl"])
    else:
        ttl = problem.clock.ttls.get(line)
    if ttl == 0:  # it would be due at once
        return False
    at = traits.read_place(event["at"], problem.settings.metric, space)
    space.edit(own.side, slot, at, None, None, False, room)
    if ttl is not None:
        problem.clock.renew(line, ttl)
    return True
