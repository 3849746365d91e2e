"""The ops that change a problem's lines, weights and pins."""

from stream_dap.engine.axis import COL, ROW
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.table import op
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import Event, Room, Turn
from stream_dap.solver.errors import Refusal


@op("set_cell", "row col weight")
def set_cell(turn: Turn, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    try:
        problem.core.set_cell(row, col, event["weight"], turn.room)
    except Refusal as refusal:
        raise refusals.of_cell(turn, refusal, "weight", event["row"], event["col"]) from None


@op("set_row", "row weights", "ignore_unknown")
@op("set_col", "col weights", "ignore_unknown")
def set_line(turn: Turn, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    line = event[own.name]
    slot = own.find(line)
    weights = other.arrange(event["weights"], event.get("ignore_unknown", False))
    try:
        problem.core.set_line(own.side, slot, weights, turn.room)
    except Refusal as refusal:
        raise refusals.of_line(turn, refusal, own, line, other) from None


@op("add_row", "row", "weights ignore_unknown")
@op("add_col", "col", "weights ignore_unknown")
def add_line(turn: Turn, problem: Problem, event: Event) -> None:
    own, other = problem.axes_of(event)
    line = event[own.name]
    room = _room_for(turn, problem, rows=own.side == ROW, cols=own.side == COL)
    own.check_new(line, turn.shared.limits)
    weights = other.arrange(event.get("weights", {}), event.get("ignore_unknown", False))
    try:
        problem.core.add_line(own.side, weights, room)
    except Refusal as refusal:
        raise refusals.of_line(turn, refusal, own, line, other) from None
    own.append(line)


@op("add_vertex")
def add_vertex(turn: Turn, problem: Problem, event: Event) -> None:
    room = _room_for(turn, problem, rows=1, cols=1)
    for axis in (problem.rows, problem.cols):
        axis.check_new(axis.next_id, turn.shared.limits)
    try:
        problem.core.add_vertex(room)
    except Refusal as refusal:
        raise refusals.of_size(turn, refusal) or refusal from None
    for axis in (problem.rows, problem.cols):
        axis.append(axis.next_id)


def _room_for(turn: Turn, problem: Problem, rows: int, cols: int) -> Room:
    return turn.room_to_grow(len(problem.rows.index) + rows, len(problem.cols.index) + cols, problem.core.charge(0))


@op("remove_row", "row")
@op("remove_col", "col")
def remove_line(turn: Turn, problem: Problem, event: Event) -> None:
    own, _ = problem.axes_of(event)
    slot = own.find(event[own.name])
    problem.core.remove_line(own.side, slot)
    own.remove(slot)


@op("pin", "row col")
def pin(turn: Turn, problem: Problem, event: Event) -> None:
    row = problem.rows.find(event["row"])
    col = problem.cols.find(event["col"])
    try:
        problem.core.pin(row, col)
    except Refusal as refusal:
        why = refusal.reason
        if (other := problem.core.pinned_to(ROW, row)) >= 0:
            why = f"the row is pinned to col {show(problem.cols.ids[other])}"
        elif (other := problem.core.pinned_to(COL, col)) >= 0:
            why = f"the col is pinned to row {show(problem.rows.ids[other])}"
        raise EventError(refusal.code, f"row {show(event['row'])}, col {show(event['col'])}: {why}") from None


@op("unpin", "row")
def unpin(turn: Turn, problem: Problem, event: Event) -> None:
    problem.core.unpin(problem.rows.find(event["row"]))
