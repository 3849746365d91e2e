"""A short way for runs of bare `set_cell`, `set_row`, `set_col` and `query` records.

A native loop copies their weights and calls the solver. This module decides which problems it may touch and until
when, keeps the books, and words the results. The loop only ever accepts: at any doubt it stops, and that record takes
the usual way through `ops`, where every refusal is worded. The tests hold the two ways to the same state and replies.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from stream_dap._native import IdIndex, Slotted, Solution, take_run
from stream_dap.engine import results
from stream_dap.engine.answer import Answer
from stream_dap.engine.context import LATEST_TIMESTAMP, JournaledAnswer, Shared
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.engine.problem import Problem

# The last two are the latest timestamp that a record may have, and whether it may be a query.
Permit = tuple[Problem, Slotted, IdIndex, IdIndex, int, bool]
OnAnswer = Callable[[Any, JournaledAnswer, bytes], None]  # given the record, its answer and its result

_SMALL_CHARGE = 2**16  # a larger problem's solve may be long, so it must show in `solving`
_BARE_RESULT_BYTES = 400  # at most, beside the problem's id
_ESCAPE_BYTES = 6  # the most that JSON makes of one byte


def sift(shared: Shared, records: list[Any], on_answer: OnAnswer | None = None) -> Iterator[int]:
    """Applies the records that it can, and yields the place of each other one, for the caller to process at once.
    A record starts with its offset, timestamp, key and value. Without `on_answer`, it leaves every query."""
    limits = shared.limits
    ask_permit = partial(_permit, shared, on_answer is not None)
    at = 0
    while True:
        spare_pairs = limits.partition_cells - shared.cells
        at, solves, touched = take_run(records, at, ask_permit, limits.record_bytes, limits.cells, spare_pairs)
        if solves and on_answer:
            _answer(shared, solves, on_answer)
        for facts in touched:
            _account(shared, *facts)
        if at >= len(records):
            return
        yield at
        at += 1


def _permit(shared: Shared, takes_queries: bool, key: bytes | None) -> Permit | None:
    problem = shared.by_key.get(key)
    if problem is None or problem.on_change or problem.space is not None or shared.loads:
        return None
    clock = problem.clock
    due = problem.due()
    if clock.now >= due:
        return None
    latest = LATEST_TIMESTAMP if clock.by_event or due > 1000 * LATEST_TIMESTAMP else (due - 1) // 1000
    result_fits = _BARE_RESULT_BYTES + _ESCAPE_BYTES * len(key or b"") <= shared.limits.result_bytes
    may_solve = takes_queries and result_fits and problem.charged < _SMALL_CHARGE
    return problem, problem.core, problem.rows.index, problem.cols.index, latest, may_solve


def _answer(shared: Shared, solves: list[Any], on_answer: OnAnswer) -> None:
    """Each problem still has the version that the run began with."""
    on_solve = shared.on_solve
    for record, problem, changes, solution, placings, seconds in solves:
        name = record[2].decode()
        if on_solve is not None:
            on_solve(name, seconds)
        result = results.bare(name, problem.version + changes, solution, shared.partition, record[0])
        on_answer(record, JournaledAnswer(placings, False), result)


def _account(
    shared: Shared, problem: Problem, changes: int, timestamp: int, solution: Solution | None, solved_after: int
) -> None:
    if solution is not None:
        problem.last = Answer(problem.version + solved_after, solution, problem.rows.ids, problem.cols.ids)
    problem.version += changes
    clock = problem.clock
    if not clock.by_event:
        clock.now = max(clock.now, 1000 * timestamp)
    charge = problem.core.charge(LINE_CHARGE)
    shared.cells += charge - problem.charged
    problem.charged = charge
