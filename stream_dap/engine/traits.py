"""What an event can say of a line besides its weights. Each trait is declared once, in `TRAITS`.

From there the ops learn their fields, how to check, stamp, write and remember them, and how to show them in a
result's `lines`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypedDict

from stream_dap._native import LATEST, microseconds
from stream_dap.engine import capacities, pinning, timing
from stream_dap.engine.context import RecordContext
from stream_dap.model.axis import COL, MAX_ID, ROW, Axis
from stream_dap.model.clock import line_of, seconds
from stream_dap.model.positions import as_given
from stream_dap.model.problem import Problem
from stream_dap.model.settings import check_number
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import beyond
from stream_dap.protocol.parts import Id
from stream_dap.solver.values import MAX_FLOAT

MAX_TAGS = 256
_Position = Mapping[str, float] | Sequence[float] | Any  # Any stands for NumPy's arrays.


class Trait(NamedTuple):
    fields: tuple[str, str]  # These are its names on a row and on a column. A side that cannot have it has "".
    # It gets a side and a slot, and returns the value as an event would give it, or None if the line has none.
    read: Callable[[Problem, int, int], Any]
    # It gets the field's name, its value and the record's context, before anything has changed.
    check: Callable[[str, Any, RecordContext], None] | None = None
    # It gets the side, the slot and a checked value, and cannot refuse. A trait without it may need more memory, so
    # `ops.lines.write` gives it to the solver together with the weights, all or nothing.
    write: Callable[[Problem, int, int, Any], None] | None = None
    is_number: bool = False
    needs_metric: bool = False
    needs_time: bool = False


def _read_position(problem: Problem, side: int, slot: int) -> Any:
    at = problem.solver.point(side, slot)
    return as_given(at, problem) if at else None


def _check_tags(field: str, entries: Any, context: RecordContext) -> None:
    if type(entries) is not list:
        raise EventError("bad_field", f"{field} must be a list of up to {MAX_TAGS} tags, not {show(entries)}")
    is_choice = (field == "needs" and type(entry) is list and entry for entry in entries)
    tags = [tag for entry, choices in zip(entries, is_choice) for tag in choices or [entry]]
    if len(tags) > MAX_TAGS:
        raise EventError("bad_field", f"{field} must be a list of up to {MAX_TAGS} tags, not {len(tags):,}")
    for tag in tags:
        if type(tag) is not str and not (type(tag) is int and abs(tag) <= MAX_ID):
            raise EventError("bad_field", f"{field} must hold strings or integers, not {show(tag)}")
        if len(str(tag)) > context.limits.id_length:
            message = f"{field}: {show(tag)} is too long; {beyond(context.limits, 'id_length')}"
            raise EventError("limit_exceeded", message)


def _check_priority(field: str, priority: Any, context: RecordContext) -> None:
    check_number(field, priority, -MAX_FLOAT, MAX_FLOAT)
    if float(priority) != priority:
        raise EventError("bad_field", f"priority {show(priority)} has more digits than a double can hold")


def _write_priority(problem: Problem, side: int, slot: int, priority: float) -> None:
    problem.solver.set_priority(side, slot, float(priority))


def _read_priority(problem: Problem, side: int, slot: int) -> float | None:
    priority = problem.solver.priority(side, slot)
    is_whole = priority.is_integer() and abs(priority) < 2**53
    return (int(priority) if is_whole else priority) or None


def check_seconds(field: str, given: Any, context: RecordContext) -> None:
    check_number(field, given, 0, LATEST, " of seconds")


def check_moment(field: str, given: Any, context: RecordContext) -> None:
    if type(given) in (int, float) and given > LATEST:
        message = f"{field} must be in seconds since 1970, and {show(given)} is too large; is it in milliseconds?"
        raise EventError("bad_field", message)
    check_number(field, given, 0, LATEST, " of seconds since 1970,")


def _write_ttl(problem: Problem, side: int, slot: int, ttl: float) -> None:
    problem.clock.set_ttl(line_of(side, slot), microseconds(ttl))


def _read_ttl(problem: Problem, side: int, slot: int) -> float | None:
    ttl = problem.clock.ttls.get(line_of(side, slot))
    return None if ttl is None else seconds(ttl)


def _write_not_before(problem: Problem, side: int, slot: int, time: float) -> None:
    problem.clock.set_not_before(line_of(side, slot), microseconds(time))
    problem.renew_waiting(side, slot)


def _read_not_before(problem: Problem, side: int, slot: int) -> float | None:
    return seconds(problem.clock.not_before.get(line_of(side, slot), 0)) or None


def _read_tags(problem: Problem, side: int, slot: int) -> list[Any] | None:
    return problem.solver.tags(side, slot) or None


def _timed(fields: tuple[str, str], check: Any, write: Any) -> Trait:
    return Trait(fields, partial(timing.read, max(fields)), check, write, is_number=check is not None, needs_time=True)


TAGS = Trait(("tags", "needs"), _read_tags, _check_tags)
# Stored stamps go by this order, so a new trait must come last.
TRAITS = (
    Trait(("at", "at"), _read_position, needs_metric=True),
    TAGS,
    Trait(("priority", "priority"), _read_priority, _check_priority, _write_priority, is_number=True),
    Trait(("ttl", "ttl"), _read_ttl, check_seconds, _write_ttl, is_number=True),
    Trait(("not_before", "not_before"), _read_not_before, check_moment, _write_not_before, is_number=True),
    Trait(("capacity", "capacity"), partial(capacities.read, 0), capacities.check, is_number=True),
    Trait(("minimum", "minimum"), partial(capacities.read, 1), capacities.check, is_number=True),
    Trait(("", "pinned_to"), pinning.read, pinning.check),
    _timed(("speed", ""), timing.check_speed, timing.write_speed),
    _timed(("", "ready_at"), check_moment, timing.write_ready_at),
    _timed(("", "to"), None, timing.write_to),
    _timed(("", "done_at"), check_moment, timing.write_done_at),
)


class _Keywords(TypedDict, total=False):
    """The traits once more, as the clients' keywords. Only a type checker reads these."""

    at: _Position | None
    priority: float | None
    ttl: float | None
    not_before: float | None
    capacity: float | None
    minimum: int | None


class RowKeywords(_Keywords, total=False):
    tags: Collection[Id] | None
    speed: float | None


class ColKeywords(_Keywords, total=False):
    needs: Collection[Id | Sequence[Id]] | None
    pinned_to: Id | Sequence[Id] | None
    ready_at: float | None
    to: _Position | None
    done_at: float | None


_OF_SIDE = [{trait.fields[side]: trait for trait in TRAITS if trait.fields[side]} for side in (ROW, COL)]
FIELDS = [list(own) for own in _OF_SIDE]
# By side, this gives each field that has a stamp its place in a line's `Stamps`.
STAMPED = [{field: place for place, field in enumerate(["weights", *fields])} for fields in FIELDS]
PINNED_TO = STAMPED[COL]["pinned_to"]
METRIC_FIELDS = list(dict.fromkeys(field for own in _OF_SIDE for field, trait in own.items() if trait.needs_metric))
TIME_FIELDS = [field for own in _OF_SIDE for field, trait in own.items() if trait.needs_time]
WRITERS = [{field: trait.write for field, trait in own.items() if trait.write} for own in _OF_SIDE]


def read(problem: Problem, side: int, slot: int) -> dict[str, Any]:
    """Returns the traits that a live line has."""
    values = ((field, trait.read(problem, side, slot)) for field, trait in _OF_SIDE[side].items())
    return {field: value for field, value in values if value is not None}


def describe(problem: Problem, axis: Axis) -> list[dict[str, Any]]:
    """Returns each live line of a side, with its id and its traits."""
    return [{"id": axis.ids[slot], **read(problem, axis.side, slot)} for slot in problem.live_slots(axis.side)]
