"""The ops that change one pair: its weight, and its pin."""

from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.model.axis import COL, ROW
from stream_dap.model.memory import key_of
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError, show
from stream_dap.solver.errors import Refusal


@op("set_cell", "row col weight", "ignore_unknown")
def set_cell(context: RecordContext, problem: Problem, event: Event) -> object:
    try:
        if event.get("ignore_unknown") and _lacks_either(problem, event):
            _remember_weight(context, problem, event)
            return IDLE
        problem.solver.set_cell(problem.rows.find(event["row"]), problem.cols.find(event["col"]), event["weight"])
    except Refusal as refusal:
        raise refusals.of_cell(context, refusal, "weight", event["row"], event["col"]) from None
    return None


def _lacks_either(problem: Problem, event: Event) -> bool:
    """Checks both ids, whatever the first one shows."""
    return problem.rows.lacks(event["row"]) | problem.cols.lacks(event["col"])


def _remember_weight(context: RecordContext, problem: Problem, event: Event) -> None:
    """Keeps the weight for a line that may come back, as a decline that raced with its leaving must still hold."""
    problem.solver.check_weight(event["weight"])
    row, col = (key_of(axis.side, event[axis.name]) for axis in (problem.rows, problem.cols))
    if all(problem.memory.may_return(key) or not problem.axis(key[0]).lacks(key[1]) for key in (row, col)):
        context.check_memory(problem, problem.memory.growth_by_weights(row, [col[1]]))
        problem.memory.keep_weights(row, {col[1]: event["weight"]})


@op("pin", "row col", "force")
def pin(context: RecordContext, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    try:
        problem.pin(row, col, event.get("force", False))
    except Refusal as refusal:
        why = refusal.reason
        if problem.solver.has_capacities:
            why = why.replace("column", "col")
        elif cols := problem.solver.pinned_to(ROW, row):
            why = f"the row is pinned to col {show(problem.cols.ids[cols[0]])}"
        elif rows := problem.solver.pinned_to(COL, col):
            why = f"the col is pinned to row {show(problem.rows.ids[rows[0]])}"
        raise EventError(refusal.code, f"row {show(event['row'])}, col {show(event['col'])}: {why}") from None


@op("unpin", "row", "col ignore_unknown")
def unpin(context: RecordContext, problem: Problem, event: Event) -> object:
    if "col" in event:
        return _unpin_pair(problem, event)
    if event.get("ignore_unknown") and problem.rows.lacks(event["row"]):
        return IDLE
    row = problem.rows.find(event["row"])
    for col in problem.solver.pinned_to(ROW, row):
        problem.unpin(row, col)
    return None


def _unpin_pair(problem: Problem, event: Event) -> object:
    if _lacks_either(problem, event):
        return IDLE
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    if col not in problem.solver.pinned_to(ROW, row):
        return IDLE
    problem.unpin(row, col)
    return None
