"""The ops that change one pair: its weight, and its pin."""

from stream_dap import _native
from stream_dap.engine.axis import COL, ROW
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.engine.problem import Problem
from stream_dap.solver.errors import Refusal


@op("set_cell", "row col weight")
def set_cell(context: RecordContext, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    try:
        if problem.space is None:
            problem.core.set_cell(row, col, event["weight"], context.room)
        else:
            problem.space.edit(
                ROW, row, None, None, _native.SlottedWeights({col: event["weight"]}), False, context.room
            )
    except Refusal as refusal:
        raise refusals.of_cell(context, refusal, "weight", event["row"], event["col"]) from None


@op("pin", "row col")
def pin(context: RecordContext, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    try:
        problem.weights.pin(row, col)
    except Refusal as refusal:
        why = refusal.reason
        if (other := problem.core.pinned_to(ROW, row)) >= 0:
            why = f"the row is pinned to col {show(problem.cols.ids[other])}"
        elif (other := problem.core.pinned_to(COL, col)) >= 0:
            why = f"the col is pinned to row {show(problem.rows.ids[other])}"
        raise EventError(refusal.code, f"row {show(event['row'])}, col {show(event['col'])}: {why}") from None


@op("unpin", "row", "ignore_unknown")
def unpin(context: RecordContext, problem: Problem, event: Event) -> object:
    if event.get("ignore_unknown") and problem.rows.lacks(event["row"]):
        return IDLE
    problem.unpin(problem.rows.find(event["row"]))
    return None
