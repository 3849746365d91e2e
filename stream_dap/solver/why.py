"""The margins and the next best answers of a Solver."""

import math
import operator
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import SupportsIndex

from stream_dap import _native
from stream_dap._native import Solution

_MOST_ANSWERS = 2**31 - 1


@contextmanager
def _answered(solver: _native.Core) -> Iterator[Solution]:
    """Gives the last answer or, after a change, one that is taken back again and so never counts as previous."""
    if last := _native.last_answer(solver):
        yield last
        return
    _native.repair(solver)
    _native.begin(solver, True)
    try:
        yield solver.solve()
    finally:
        _native.rollback(solver)


def best(solver: _native.Core, k: SupportsIndex) -> list[Solution]:
    count = operator.index(k)
    if isinstance(k, bool) or count < 0:
        raise ValueError(f"k must be a whole number from 0, not {k!r}")
    if count == 0:
        return []
    with _answered(solver) as first:
        others = _native.alternatives(solver, min(count - 1, _MOST_ANSWERS), sys.maxsize)
    return [first, *(solution for solution, _ in others)]


def margins(solver: _native.Core, side: int, line: SupportsIndex) -> dict[int, float]:
    with _answered(solver):
        _, candidates, excluded = _native.explanation(solver, side, line, sys.maxsize, 0, sys.maxsize)
    found = {other: math.inf for other, _ in excluded}
    for other, _, _, margin, _ in candidates:
        found[other] = margin[2] if margin is not None and margin[:2] == (0, 0) else math.inf
    return dict(sorted(found.items()))
