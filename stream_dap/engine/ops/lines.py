"""The ops that add, update and remove a line."""

from typing import Any

from stream_dap import _native
from stream_dap.engine import traits
from stream_dap.engine.axis import COL, ROW, Axis
from stream_dap.engine.clock import microseconds
from stream_dap.engine.context import Event, RecordContext, Room
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.engine.problem import Problem
from stream_dap.engine.producers import whole
from stream_dap.solver.errors import Refusal

_NEW = -1  # in place of a slot


@op("set_row", "row weights", "labels ignore_unknown")
@op("set_col", "col weights", "labels ignore_unknown")
def set_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    line = event[own.name]
    slot = own.find(line)
    weights = event["weights"]
    if type(weights) is not list or "labels" in event:
        weights = _weights(event, other, event.get("ignore_unknown", False))
    try:
        if problem.space is None:
            problem.core.set_line(own.side, slot, weights, context.room)
        else:
            problem.space.edit(own.side, slot, None, None, _overrides(weights), True, context.room)
    except Refusal as refusal:
        raise refusals.of_line(context, refusal, own, line, other) from None


@op("add_row", "row", "weights labels ignore_unknown at tags priority ttl")
@op("add_col", "col", "weights labels ignore_unknown at needs priority ttl")
def add_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    if "labels" in event and "weights" not in event:
        raise EventError("bad_field", "labels needs weights")
    _write(context, problem, event, own, other, _NEW, event.get("ignore_unknown", False))


@op("upsert_row", "row", "weights at tags priority ttl")
@op("upsert_col", "col", "weights at needs priority ttl")
def upsert_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    if "weights" in event and type(event["weights"]) is not dict:
        raise EventError("bad_field", f"weights must be an object by id, not {show(event['weights'])}")
    line = event[own.name]
    slot = own.index.find(line)
    _write(context, problem, event, own, other, own.index.find(whole(line)) if slot == _NEW else slot, True)


def _weights(event: Event, other: Axis, lenient: bool) -> list[Any] | _native.SlottedWeights:
    weights = event["weights"]
    if "labels" in event:
        weights = other.read_labels(weights, event["labels"], lenient)
    return other.arrange(weights, lenient)


def _write(
    context: RecordContext, problem: Problem, event: Event, own: Axis, other: Axis, slot: int, lenient: bool
) -> None:
    """Gives a line, or a new one, whatever the event holds."""
    side = own.side
    line = event[own.name]
    room = context.room
    if slot == _NEW:
        room = _room_for(context, problem, rows=side == ROW, cols=side == COL)
        line = whole(line)
        own.check_new(line, context.shared.limits)
    weights = _weights(event, other, lenient) if "weights" in event else None
    space = problem.space
    try:
        if space is None:
            _write_given(problem, event, side, slot, weights, room)
        else:
            at = traits.read_place(event["at"], problem.settings.metric, space) if "at" in event else None
            overrides = None if weights is None else _overrides(weights)
            space.edit(side, slot, at, event.get(traits.TAG_FIELDS[side]), overrides, False, room)
    except Refusal as refusal:
        raise refusals.of_line(context, refusal, own, line, other) from None

    if slot == _NEW:
        slot = len(own.ids)
        own.append(line)
    if "priority" in event:
        problem.core.set_priority(side, slot, float(event["priority"]))
    if "ttl" in event:
        problem.clock.renew(2 * slot + side, microseconds(event["ttl"]))
    elif problem.clock.ttls:
        problem.clock.renew(2 * slot + side, None)


def _write_given(problem: Problem, event: Event, side: int, slot: int, weights: Any, room: Room) -> None:
    for field in ("at", traits.TAG_FIELDS[side]):
        if field in event:
            raise EventError("bad_field", f"{field} needs a problem whose init has a metric")
    if slot == _NEW:
        problem.core.add_line(side, weights, room)
    elif weights is not None:
        problem.core.merge_line(side, slot, weights, room)


def _overrides(weights: list[Any] | _native.SlottedWeights) -> _native.SlottedWeights:
    if isinstance(weights, list):
        raise EventError("bad_field", "with a metric, weights must be an object by id, not a list")
    return weights


@op("add_vertex")
def add_vertex(context: RecordContext, problem: Problem, event: Event) -> None:
    if problem.space is not None:
        raise EventError("bad_event", "not allowed in a problem with a metric; use add_row and add_col")
    room = _room_for(context, problem, rows=1, cols=1)
    for axis in (problem.rows, problem.cols):
        axis.check_new(axis.next_id, context.shared.limits)
    try:
        problem.core.add_vertex(room)
    except Refusal as refusal:
        raise refusals.of_size(context, refusal) or refusal from None
    for axis in (problem.rows, problem.cols):
        axis.append(axis.next_id)


def _room_for(context: RecordContext, problem: Problem, rows: int, cols: int) -> Room:
    return context.room_to_grow(
        len(problem.rows.index) + rows, len(problem.cols.index) + cols, problem.weights.charge(0)
    )


@op("remove_row", "row", "ignore_unknown")
@op("remove_col", "col", "ignore_unknown")
def remove_line(context: RecordContext, problem: Problem, event: Event) -> object:
    own, _ = problem.axes_of(event)
    line = event[own.name]
    if event.get("ignore_unknown") and own.lacks(line):
        return IDLE
    problem.remove_line(own, own.find(line))
    return None
