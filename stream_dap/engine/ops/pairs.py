"""The ops that change one pair: its weight, and its pin."""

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
        problem.solver.set_cell(row, col, event["weight"])
    except Refusal as refusal:
        raise refusals.of_cell(context, refusal, "weight", event["row"], event["col"]) from None


@op("pin", "row col")
def pin(context: RecordContext, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    try:
        problem.solver.pin(row, col)
    except Refusal as refusal:
        why = refusal.reason
        if cols := problem.solver.pinned_to(ROW, row):
            why = f"the row is pinned to col {show(problem.cols.ids[cols[0]])}"
        elif rows := problem.solver.pinned_to(COL, col):
            why = f"the col is pinned to row {show(problem.rows.ids[rows[0]])}"
        raise EventError(refusal.code, f"row {show(event['row'])}, col {show(event['col'])}: {why}") from None


@op("unpin", "row", "ignore_unknown")
def unpin(context: RecordContext, problem: Problem, event: Event) -> object:
    if event.get("ignore_unknown") and problem.rows.lacks(event["row"]):
        return IDLE
    row = problem.rows.find(event["row"])
    for col in problem.solver.pinned_to(ROW, row):
        problem.unpin(row, col)
    return None
