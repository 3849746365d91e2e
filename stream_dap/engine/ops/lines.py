"""The ops that add a line or replace its weights, and the one way by which fields are written to a line."""

from typing import Any

from stream_dap._native import SlottedWeights, Stamps
from stream_dap.engine import capacities, departures, offers, pinning, traits
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import op
from stream_dap.model import positions
from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.clock import line_of
from stream_dap.model.memory import key_of
from stream_dap.model.problem import Problem
from stream_dap.model.settings import needs_time
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.parts import Id
from stream_dap.protocol.producers import whole
from stream_dap.solver.errors import Refusal

ROW_TRAITS, COL_TRAITS = map(" ".join, traits.FIELDS)
_RULES = frozenset(("tags", "needs", "capacity", "not_before"))  # Each of these may end an offer.


@op("set_row", "row weights", "labels ignore_unknown")
@op("set_col", "col weights", "labels ignore_unknown")
def set_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    line = event[own.name]
    slot = own.find(line)
    weights = _as_solver_takes(problem, other, _weights(event, other, event.get("ignore_unknown", False)))

    def write_weights() -> None:
        try:
            problem.solver.set_line(own.side, slot, weights)
        except Refusal as refusal:
            raise refusals.of_line(context, refusal, own, line, other) from None

    offers.rewrite(problem, own.side, slot, write_weights, changes_rules=False)
    if problem.memory.weights:
        problem.memory.drop_weights(key_of(own.side, line))


@op("add_row", "row", f"weights labels ignore_unknown {ROW_TRAITS}")
@op("add_col", "col", f"weights labels ignore_unknown {COL_TRAITS}")
def add_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    if "labels" in event and "weights" not in event:
        raise EventError("bad_field", "labels needs weights")
    _check_not_final(problem, own, event[own.name])
    slot = write(context, problem, event, own, other, None, event.get("ignore_unknown", False))
    problem.clock.renew(line_of(own.side, slot), problem.clock.now)
    _start_afresh(problem, own, slot)


@op("add_vertex")
def add_vertex(context: RecordContext, problem: Problem, event: Event) -> None:
    if problem.settings.derives_weights():
        setting = "metric" if problem.settings.metric else "default_weight"
        raise EventError("bad_event", f"not allowed in a problem with a {setting}; use add_row and add_col")
    context.check_lines(1, 1, problem)
    for axis in (problem.rows, problem.cols):
        axis.check_new(axis.next_id, context.limits)
        _check_not_final(problem, axis, axis.next_id)
    try:
        problem.solver.add_vertex()
    except Refusal as refusal:
        raise refusals.of_size(context, refusal) or refusal from None
    for axis in (problem.rows, problem.cols):
        _start_afresh(problem, axis, problem.name_new_line(axis, axis.next_id))
    for axis in (problem.rows, problem.cols):
        pinning.arrive(problem, problem.key_at(axis.side, len(axis.ids) - 1))


def _check_not_final(problem: Problem, axis: Axis, line: Id) -> None:
    if problem.memory.lines and (known := problem.memory.lines.get(key_of(axis.side, line))) and known.is_final:
        raise EventError("duplicate_id", f"{axis.name} {show(line)} was removed as final, and is still remembered")


def _start_afresh(problem: Problem, axis: Axis, slot: int) -> None:
    """Forgets what an added line's id once had. Only its stamps stay, so that late events are still known as late."""
    memory = problem.memory
    if memory.lines and (known := memory.lines.get(key := key_of(axis.side, axis.ids[slot]))):
        stamps = known.stamps.copy()
        stamps.reopen()
        problem.undo.put(problem.clock.stamps, line_of(axis.side, slot), stamps)
        memory.keep(key, None)
        departures.forget_pairs(problem, key)


def _weights(event: Event, other: Axis, ignore_unknown: bool) -> list[Any] | SlottedWeights:
    weights = event["weights"]
    if "labels" in event:
        weights = other.read_labels(weights, event["labels"], ignore_unknown)
    return other.arrange(weights, ignore_unknown)


def _as_solver_takes(problem: Problem, other: Axis, arranged: Any) -> Any:
    if type(arranged) is not list or not problem.settings.derives_weights():
        return arranged
    if problem.settings.metric:
        raise EventError("bad_field", "with a metric, weights must be an object by id, not a list")
    return other.by_slot(arranged, problem.live_slots(other.side))


def read_fields(problem: Problem, event: Event, other: Axis, lenient: bool) -> tuple[Any, list[float] | None]:
    """Returns an event's weights and position as the solver takes them. `lenient` skips unknown ids in the weights."""
    weights = _weights(event, other, lenient) if "weights" in event else None
    if not problem.settings.metric and (given := [field for field in traits.METRIC_FIELDS if field in event]):
        raise EventError("bad_field", f"{given[0]} needs a problem whose init has a metric")
    at = positions.coordinates(event["at"], problem) if "at" in event else None
    if problem.settings.cost != "time" and not event.keys().isdisjoint(traits.TIME_FIELDS):
        raise needs_time(next(filter(event.__contains__, traits.TIME_FIELDS)))
    if "to" in event:
        positions.coordinates(event["to"], problem, "to", len(at or ()))
    return _as_solver_takes(problem, other, weights), at


def write(
    context: RecordContext,
    problem: Problem,
    event: Event,
    own: Axis,
    other: Axis,
    slot: int | None,
    lenient: bool,
    stamps: Stamps | None = None,
) -> int:
    """Gives a line whatever the event holds, and returns its slot. With no slot it adds the line.
    `stamps` are the line's own after a stamped event. The caller must `renew` the line if it has a new ttl."""
    side = own.side
    line = event[own.name]
    if slot is None:
        context.check_lines(side == ROW, side == COL, problem)
        line = whole(line)
        own.check_new(line, context.limits)
    weights, at = read_fields(problem, event, other, lenient)
    bounds = None
    if "capacity" in event or "minimum" in event or "pinned_to" in event:
        before = problem.solver.usual_capacity(side) if slot is None else problem.solver.capacity(side, slot)
        bounds = capacities.after(event, before)
        if "pinned_to" in event:
            pinning.check_seats(event["pinned_to"], bounds[0])
            context.check_memory(problem, pinning.growth(problem, whole(line), event["pinned_to"]))

    def write_fields() -> None:
        try:
            problem.solver.update_line(side, slot, weights, at, event.get(traits.TAGS.fields[side]), bounds)
        except Refusal as refusal:
            raise refusals.of_line(context, refusal, own, line, other) from None
        own_slot = problem.name_new_line(own, line) if slot is None else slot
        for field, write_trait in traits.WRITERS[side].items():
            if field in event:
                write_trait(problem, side, own_slot, event[field])

    stamp = problem.clock.now if stamps is None else stamps.of_field(traits.PINNED_TO)
    if slot is None:
        write_fields()
        slot = len(own.ids) - 1
        pinning.arrive(problem, problem.key_at(side, slot))
        if "pinned_to" in event:
            pinning.state(problem, slot, event["pinned_to"], stamp)
    elif "pinned_to" in event:
        with problem.atomic():  # The pins that it ends must not stand in the way of the event's weights.
            pinning.release_others(problem, slot, event["pinned_to"])
            offers.rewrite(problem, side, slot, write_fields, not _RULES.isdisjoint(event))
            pinning.state(problem, slot, event["pinned_to"], stamp)
    else:
        offers.rewrite(problem, side, slot, write_fields, not _RULES.isdisjoint(event))
    return slot
