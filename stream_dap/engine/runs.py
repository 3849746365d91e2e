"""A short way for runs of bare `set_cell`, `set_row` and `set_col` records, whose weights a native loop copies.

This module decides which problems the loop may write to, and until when. The loop only ever accepts: at any doubt it
stops, and that record takes the usual way through `ops`, where every refusal is worded. The tests hold the two ways
to the same state.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import LATEST_TIMESTAMP, Shared
from stream_dap.solver._native import IdIndex, Slotted, write_weights

Permit = tuple[Problem, Slotted, IdIndex, IdIndex, int]  # the last is the latest timestamp that a record may have


def sift(shared: Shared, records: list[Any]) -> Iterator[int]:
    """Applies the records that it can, and yields the place of each other one, for the caller to process at once.
    A record starts with its offset, timestamp, key and value."""
    limits = shared.limits
    ask_permit = partial(_permit, shared)
    at = 0
    while True:
        spare_pairs = limits.partition_cells - shared.cells
        at, written = write_weights(records, at, ask_permit, limits.record_bytes, limits.cells, spare_pairs)
        for problem, count, timestamp in written:
            _account(shared, problem, count, timestamp)
        if at >= len(records):
            return
        yield at
        at += 1


def _permit(shared: Shared, key: bytes | None) -> Permit | None:
    problem = shared.by_key.get(key)
    if problem is None or problem.on_change or problem.space is not None or shared.loads:
        return None
    clock = problem.clock
    due = clock.alarm if clock.alarm < problem.next_emit else problem.next_emit
    if clock.now >= due:
        return None
    latest = LATEST_TIMESTAMP if clock.by_event or due > 1000 * LATEST_TIMESTAMP else (due - 1) // 1000
    return problem, problem.core, problem.rows.index, problem.cols.index, latest


def _account(shared: Shared, problem: Problem, count: int, timestamp: int) -> None:
    problem.version += count
    clock = problem.clock
    if 1000 * timestamp > clock.now and not clock.by_event:
        clock.now = 1000 * timestamp
    charge = problem.core.charge(LINE_CHARGE)
    shared.cells += charge - problem.charged
    problem.charged = charge
