"""The table of ops, and the one way by which an event reaches its op."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from stream_dap.engine import departures, fields, why
from stream_dap.engine.context import Event, RecordContext
from stream_dap.model.problem import Problem
from stream_dap.protocol import producers
from stream_dap.protocol.errors import EventError, show

# An op's second argument is the Problem, or None for an op that needs none.
Apply = Callable[[RecordContext, Any, Event], object]
IDLE = object()  # A change returns this if it had nothing to do, and then does not count in `version`.


class Place(IntEnum):
    """Where an event stands. Each is stricter than the one before."""

    RECORD = 0
    BATCH = 1
    ASSUME = 2


@dataclass(frozen=True, slots=True)
class Op:
    apply: Apply
    required: frozenset[str]
    allowed: frozenset[str]
    deepest: Place
    needs_problem: bool
    is_change: bool  # Only a change counts in `version`.
    # For each order of fields that has passed, this remembers those whose values need a check.
    shapes: dict[tuple[str, ...], list[str]]


OPS: dict[str, Op] = {}
NEEDS_EVENT_CLOCK = 'time needs a problem whose init has "clock": "event"; this one follows its records\' timestamps'
_MOST_SHAPES = 256


def op(
    name: str, required: str = "", optional: str = "", *, deepest: Place = Place.ASSUME, needs_problem: bool = True
) -> Callable[[Apply], Apply]:
    """Declares an op. It must check everything before it touches anything. One that may be assumed is a change."""
    bare = ("op", *required.split())
    allowed = frozenset([*bare, *optional.split(), "id", "meta", "problem", "time"])

    def declare(apply: Apply) -> Apply:
        OPS[name] = Op(apply, frozenset(bare), allowed, deepest, needs_problem, deepest is Place.ASSUME, {})
        return apply

    return declare


def run(context: RecordContext, event: Any, place: Place) -> None:
    """Checks an event and applies it, or raises EventError and changes nothing."""
    try:
        found = OPS[event["op"]]
    except (KeyError, TypeError):
        raise producers.not_an_event(event, list(OPS)) from None
    try:
        if None in event.values():
            _drop_nulls(event, found)
        checked = found.shapes.get(tuple(event))
        for field in _check_shape(event, found) if checked is None else checked:
            fields.CHECKS[field](field, event[field], context)
        if place > found.deepest:
            raise EventError("bad_event", f"not allowed inside {'a batch' if place is Place.BATCH else 'an assume'}")
        problem = context.problem
        if problem is not None:
            _apply_on_time(context, problem, event, found)
        elif found.needs_problem:
            raise no_problem(context)
        else:
            found.apply(context, None, event)
    except EventError as error:
        if error.code in ("unknown_row", "unknown_col") and error.event is None:
            error.message += f" in problem {show(context.name)}"
        error.message = f"{event['op']}: {error.message}"
        error.event = error.event or event
        raise


def no_problem(context: RecordContext) -> EventError:
    return EventError("unknown_problem", f"problem {show(context.name)} does not exist; send init first")


def _apply_on_time(context: RecordContext, problem: Problem, event: Event, found: Op) -> None:
    """Moves the clock, does what is then due, and applies the event. A refusal takes all back."""
    clock = problem.clock
    before = clock.now
    # The time of an init that replaces the problem is for the new one's clock.
    if "time" in event and not clock.by_event and (event["op"] != "init" or event.get("if_absent")):
        raise EventError("bad_field", NEEDS_EVENT_CLOCK)
    clock.now = clock.after(event.get("time"), context.time)
    if found.is_change:
        context.set_room(problem)
    try:
        if clock.now >= clock.alarm.time and clock.now >= problem.set_alarm():
            outcome = _apply_after_time(context, problem, event, found)
        else:
            outcome = found.apply(context, problem, event)
    except EventError:
        clock.now = before
        raise
    if found.is_change and outcome is not IDLE:
        problem.version += 1
    if clock.now >= clock.alarm.time:  # The event may have released a pin that held a line past its time.
        departures.pass_time(problem)


def _apply_after_time(context: RecordContext, problem: Problem, event: Event, found: Op) -> object:
    # A tick or a plain query can no longer be refused, and a savepoint would slow its solve.
    if event["op"] == "tick" or (event["op"] == "query" and "assume" not in event):
        if "explain" in event:  # That would be refused if its line has expired.
            with problem.undone():
                departures.pass_time(problem)
                why.check_line(problem, event)
        departures.pass_time(problem)
        return found.apply(context, problem, event)
    with problem.atomic():
        departures.pass_time(problem)
        context.set_room(problem)  # What the problem remembers has changed.
        return found.apply(context, problem, event)


def _drop_nulls(event: Event, found: Op) -> None:
    """Removes null fields. Java and Go write null for each that is not set, and often have one class for all ops."""
    for field in [field for field, value in event.items() if value is None and field not in found.required]:
        if any(field in other.allowed for other in OPS.values()):
            del event[field]


def _check_shape(event: Event, found: Op) -> list[str]:
    given = event.keys() - {producers.FAUST_MARK}
    if not given <= found.allowed:
        unknown = next(field for field in event if field in given - found.allowed)
        known = ", ".join(sorted(found.allowed - {"op", "problem"}))
        raise EventError("unknown_field", f"there is no field {show(unknown)}; the fields are {known}")
    if not given >= found.required:
        raise EventError("missing_field", f"the field {min(found.required - given)!r} is missing")
    checked = [field for field in fields.CHECKS if field in event]
    if len(found.shapes) < _MOST_SHAPES:
        found.shapes[tuple(event)] = checked
    return checked
