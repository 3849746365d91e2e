"""`batch`: events that apply all together or not at all."""

from typing import Any

from stream_dap._native import Dispatcher
from stream_dap.engine import fields
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops.table import Place, op, run
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.limits import beyond


@op("batch", "events", deepest=Place.RECORD, needs_problem=False)
def batch(context: RecordContext, problem: Problem | None, event: Event) -> None:
    """Where a dispatcher has decoded the record, it stands for the list of events."""
    events = fields.inner_events(event, "events", context.limits)
    if problem is None:
        return _run_all(context, events)
    with problem.atomic():
        _run_all(context, events)


def _run_all(context: RecordContext, events: list[Any] | Dispatcher) -> None:
    limits = context.limits
    room = limits.record_bytes
    index = 0
    while index < len(events):
        counted = len(context.results)
        if isinstance(events, Dispatcher) and context.problem:
            index = _run_simple(context, context.problem, events, index, room)
        if index == len(events):
            break
        context.batch_index = index
        event = events[index]
        try:
            run(context, event, Place.BATCH)
            room -= sum(map(len, context.results[counted:]))
            if room < 0:
                raise EventError("limit_exceeded", f"too many results; {beyond(limits, 'record_bytes')}")
        except EventError as error:
            error.message = f"event {index}: {error.message}"
            error.event = event
            error.index = index
            raise
        index += 1
    context.batch_index = len(events)


def _run_simple(context: RecordContext, problem: Problem, events: Dispatcher, index: int, room: int) -> int:
    """Applies the events from this one on while they are simple, and returns the index of the next."""
    problem.renew_guard()
    done = events.dispatch_batch(problem, index, context.most_charge, context.next_result_index, room)
    index, context.next_result_index, results, answers, stale_events, old_times = done
    context.results += results
    context.answers += answers
    context.stale_events += stale_events
    problem.undo.record(problem.clock.put_back, old_times)
    return int(index)
