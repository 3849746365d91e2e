"""The kernel's refusals, with ids in place of slots."""

from stream_dap.engine.axis import ROW, Axis, Id
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.turn import Turn
from stream_dap.solver.errors import Refusal


def of_size(turn: Turn, refusal: Refusal) -> EventError | None:
    if refusal.code == "no_room":
        return turn.no_room(int(refusal.reason))
    if refusal.code == "limit_exceeded":
        return EventError(refusal.code, refusal.reason)
    return None


def of_line(turn: Turn, refusal: Refusal, own: Axis, line: Id, other: Axis) -> EventError:
    if refusal.position < 0:
        message = f"weights: {own.name} {show(line)} {refusal.reason}"
        return of_size(turn, refusal) or EventError(refusal.code, message)
    across = other.ids[refusal.position]
    row, col = (line, across) if own.side == ROW else (across, line)
    return of_cell(turn, refusal, "weights", row, col)


def of_cell(turn: Turn, refusal: Refusal, field: str, row: Id, col: Id) -> EventError:
    why = refusal.reason.replace(" (None)", "")
    if refusal.code == "pin_conflict":
        why = "is pinned, so it cannot be forbidden"
    return of_size(turn, refusal) or EventError(refusal.code, f"{field}: row {show(row)}, col {show(col)} {why}")
