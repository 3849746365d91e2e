"""Words the solver's refusals for a sender, with ids in place of slots."""

from stream_dap.engine.context import RecordContext
from stream_dap.model.axis import ROW, Axis
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import beyond
from stream_dap.protocol.parts import Id
from stream_dap.solver.errors import Refusal


def no_room(context: RecordContext, refusal: Refusal) -> str:
    pairs = int(refusal.reason)
    limit = beyond(context.limits, "cells" if pairs > context.limits.cells else "partition_cells")
    return f"no room for {pairs:,} allowed pairs; {limit}"


def of_size(context: RecordContext, refusal: Refusal) -> EventError | None:
    if refusal.code == "no_room":
        return EventError("limit_exceeded", no_room(context, refusal))
    if refusal.code == "limit_exceeded":
        return EventError(refusal.code, refusal.reason)
    return None


def of_line(context: RecordContext, refusal: Refusal, own: Axis, line: Id, other: Axis) -> EventError:
    if refusal.position < 0:
        message = f"weights: {own.name} {show(line)} {refusal.reason}"
        return of_size(context, refusal) or EventError(refusal.code, message)
    across = other.ids[refusal.position]
    row, col = (line, across) if own.side == ROW else (across, line)
    return of_cell(context, refusal, "weights", row, col)


def of_cell(context: RecordContext, refusal: Refusal, field: str, row: Id, col: Id) -> EventError:
    why = refusal.reason.replace(" (None)", "")
    if refusal.code == "pin_conflict":
        why = "is pinned, so it cannot be forbidden"
    return of_size(context, refusal) or EventError(refusal.code, f"{field}: row {show(row)}, col {show(col)} {why}")
