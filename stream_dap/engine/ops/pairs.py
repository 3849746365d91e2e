"""The ops that change one pair: its weight, and its pin."""

from contextlib import nullcontext

from stream_dap._native import Stamps, stamp_of
from stream_dap.engine import offers, pinning, traits
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.model.axis import COL, ROW
from stream_dap.model.clock import line_of
from stream_dap.model.memory import key_of
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError, show
from stream_dap.solver.errors import Refusal


@op("set_cell", "row col weight", "ignore_unknown")
def set_cell(context: RecordContext, problem: Problem, event: Event) -> object:
    if event.get("ignore_unknown") and _lacks_either(problem, event):
        _remember_weight(context, problem, event)
        return IDLE
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    if event["weight"] is None and offers.until(problem, row, col) is not None:
        with problem.atomic():
            offers.end(problem, row, col, "declined")
            _write_weight(context, problem, event, row, col)
    else:
        _write_weight(context, problem, event, row, col)
    return None


def _write_weight(context: RecordContext, problem: Problem, event: Event, row: int, col: int) -> None:
    try:
        problem.solver.set_cell(row, col, event["weight"])
    except Refusal as refusal:
        raise refusals.of_cell(context, refusal, "weight", event["row"], event["col"]) from None


def _lacks_either(problem: Problem, event: Event) -> bool:
    """Checks both ids, whatever the first one shows."""
    return problem.rows.lacks(event["row"]) | problem.cols.lacks(event["col"])


def _remember_weight(context: RecordContext, problem: Problem, event: Event) -> None:
    """Keeps the weight for a line that may come back, as a decline that raced with its leaving must still hold."""
    try:
        problem.solver.check_weight(event["weight"])
    except Refusal as refusal:
        raise refusals.of_cell(context, refusal, "weight", event["row"], event["col"]) from None
    row, col = (key_of(axis.side, event[axis.name]) for axis in (problem.rows, problem.cols))
    if all(problem.memory.may_return(key) or not problem.axis(key[0]).lacks(key[1]) for key in (row, col)):
        context.check_memory(problem, problem.memory.growth_by_weights(row, [col[1]]))
        problem.memory.keep_weights(row, {col[1]: event["weight"]})


@op("pin", "row col", "force as_of")
def pin(context: RecordContext, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    stamp = stamp_of(event["as_of"], problem.clock.now) if "as_of" in event else problem.clock.now
    if not pinning.is_pinned(problem, row, col):
        if why := _objection(problem, row, col, stamp if "as_of" in event else None):
            raise _conflict(event, why)
        with problem.atomic() if problem.offers.until.times else nullcontext():
            try:
                pinning.pin(problem, row, col, event.get("force", False))
            except Refusal as refusal:
                raise _conflict(event, _in_words(problem, row, col, refusal)) from None
    elif "as_of" not in event:  # It is a repeat, and so no newer than the first.
        return
    if context.prior is None or context.prior.stamps_pins:
        pinning.note_stamp(problem, problem.pair_at(row, col), stamp)


def _conflict(event: Event, why: str) -> EventError:
    return EventError("pin_conflict", f"row {show(event['row'])}, col {show(event['col'])}: {why}")


def _objection(problem: Problem, row: int, col: int, as_of: int | None) -> str | None:
    """Returns a reason to refuse a pin that the solver cannot know of."""
    pins = problem.pins
    key = problem.key_at(COL, col)
    if problem.key_at(ROW, row) in pins.leaving:
        return "the row has been removed, and stays only until its pins end"
    awaited = pins.awaited.of(key)
    if awaited and len(awaited) + len(problem.solver.pinned_to(COL, col)) >= problem.solver.capacity(COL, col)[0]:
        return f"the col is pinned to row {show(pins.stated.get(min(awaited)))}, which it is waiting for"
    if as_of is not None:
        stated = (problem.clock.stamps.get(line_of(COL, col)) or Stamps()).of_field(traits.PINNED_TO)
        if as_of < max(stated, pins.ended.get(key, stated)):
            return "the col's pins have changed since this as_of"
    return None


def _in_words(problem: Problem, row: int, col: int, refusal: Refusal) -> str:
    if problem.solver.has_capacities:
        return refusal.reason.replace("column", "col")
    if cols := problem.solver.pinned_to(ROW, row):
        return f"the row is pinned to col {show(problem.cols.ids[cols[0]])}"
    if rows := problem.solver.pinned_to(COL, col):
        return f"the col is pinned to row {show(problem.rows.ids[rows[0]])}"
    return refusal.reason


@op("unpin", "row", "col ignore_unknown")
def unpin(context: RecordContext, problem: Problem, event: Event) -> object:
    if "col" in event:
        _lacks_either(problem, event)
        has_ended = pinning.unpin(problem, (key_of(ROW, event["row"])[1], key_of(COL, event["col"])[1]))
        return None if has_ended else IDLE
    if problem.rows.lacks(event["row"]) and (awaited := problem.pins.awaited.of(key_of(ROW, event["row"]))):
        pairs = list(awaited)
    elif event.get("ignore_unknown") and problem.rows.lacks(event["row"]):
        return IDLE
    else:
        row = problem.rows.find(event["row"])
        pairs = [problem.pair_at(row, col) for col in problem.solver.pinned_to(ROW, row)]
    for pair in pairs:
        pinning.unpin(problem, pair)
    return None
