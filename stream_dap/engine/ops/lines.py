"""The ops that add, update and remove a line."""

from typing import Any

from stream_dap._native import SlottedWeights
from stream_dap.engine import traits
from stream_dap.engine.axis import COL, ROW, Axis
from stream_dap.engine.clock import line_of
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.engine.problem import Problem
from stream_dap.engine.producers import whole
from stream_dap.solver.errors import Refusal

_ROW_TRAITS, _COL_TRAITS = map(" ".join, traits.FIELDS)


@op("set_row", "row weights", "labels ignore_unknown")
@op("set_col", "col weights", "labels ignore_unknown")
def set_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    line = event[own.name]
    slot = own.find(line)
    weights = _weights(event, other, event.get("ignore_unknown", False))
    _check_overrides(problem, weights)
    try:
        problem.solver.set_line(own.side, slot, weights)
    except Refusal as refusal:
        raise refusals.of_line(context, refusal, own, line, other) from None


@op("add_row", "row", f"weights labels ignore_unknown {_ROW_TRAITS}")
@op("add_col", "col", f"weights labels ignore_unknown {_COL_TRAITS}")
def add_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    if "labels" in event and "weights" not in event:
        raise EventError("bad_field", "labels needs weights")
    _write(context, problem, event, own, other, None, event.get("ignore_unknown", False))


@op("upsert_row", "row", f"weights {_ROW_TRAITS}")
@op("upsert_col", "col", f"weights {_COL_TRAITS}")
def upsert_line(context: RecordContext, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    if "weights" in event and type(event["weights"]) is not dict:
        raise EventError("bad_field", f"weights must be an object by id, not {show(event['weights'])}")
    line = event[own.name]
    slot = own.index.find(line)
    if slot < 0:
        slot = own.index.find(whole(line))
    _write(context, problem, event, own, other, slot if slot >= 0 else None, True)


def _weights(event: Event, other: Axis, ignore_unknown: bool) -> list[Any] | SlottedWeights:
    weights = event["weights"]
    if "labels" in event:
        weights = other.read_labels(weights, event["labels"], ignore_unknown)
    return other.arrange(weights, ignore_unknown)


def _check_overrides(problem: Problem, weights: object) -> None:
    if type(weights) is list and problem.settings.metric:
        raise EventError("bad_field", "with a metric, weights must be an object by id, not a list")


def _write(
    context: RecordContext, problem: Problem, event: Event, own: Axis, other: Axis, slot: int | None, lenient: bool
) -> None:
    """Gives a line whatever the event holds. With no slot it adds the line. `lenient` skips unknown ids in weights."""
    side = own.side
    line = event[own.name]
    if slot is None:
        context.check_lines(side == ROW, side == COL, problem)
        line = whole(line)
        own.check_new(line, context.limits)
    weights = _weights(event, other, lenient) if "weights" in event else None
    if not problem.settings.metric and (given := [field for field in traits.METRIC_FIELDS if field in event]):
        raise EventError("bad_field", f"{given[0]} needs a problem whose init has a metric")
    at = traits.coordinates(event["at"], problem) if "at" in event else None
    if weights is not None:
        _check_overrides(problem, weights)
    try:
        problem.solver.update_line(side, slot, weights, at, event.get(traits.TAGS.fields[side]))
    except Refusal as refusal:
        raise refusals.of_line(context, refusal, own, line, other) from None

    if slot is None:
        slot = problem.name_new_line(own, line)
    for field, write in traits.WRITERS[side].items():
        if field in event:
            write(problem, side, slot, event[field])
    if problem.clock.ttls:
        problem.clock.renew(line_of(side, slot))


@op("add_vertex")
def add_vertex(context: RecordContext, problem: Problem, event: Event) -> None:
    if problem.settings.metric:
        raise EventError("bad_event", "not allowed in a problem with a metric; use add_row and add_col")
    context.check_lines(1, 1, problem)
    for axis in (problem.rows, problem.cols):
        axis.check_new(axis.next_id, context.limits)
    try:
        problem.solver.add_vertex()
    except Refusal as refusal:
        raise refusals.of_size(context, refusal) or refusal from None
    for axis in (problem.rows, problem.cols):
        problem.name_new_line(axis, axis.next_id)


@op("remove_row", "row", "ignore_unknown")
@op("remove_col", "col", "ignore_unknown")
def remove_line(context: RecordContext, problem: Problem, event: Event) -> object:
    own, _ = problem.axes_of(event)
    line = event[own.name]
    if event.get("ignore_unknown") and own.lacks(line):
        return IDLE
    problem.remove_line(own, own.find(line))
    return None
