"""Detects rows and columns that only add up the others, which must never pass for couriers or orders."""

import math
import re
from collections.abc import Sequence

TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?")
_HINT = re.compile(r"(?i)total|gesamt|\b(sum|summe|somme|suma|all|overall)\b")

Line = Sequence[float | None]


def hints_at_sum(name: str) -> bool:
    return _HINT.search(name) is not None


def adds_up(last: float | None, others: Line) -> bool:
    return math.isclose(last or 0, sum(filter(None, others)), rel_tol=1e-9)


class Sums:
    """Takes a matrix row by row, and tells whether its last row or column is the sum of the others."""

    def __init__(self) -> None:
        self._earlier: list[float] = []  # This holds each column's total, without the last row.
        self._last: Line = []
        self._height = 0
        self._col_adds_up = True
        self._col_filled = 0

    def add(self, row: Line) -> None:
        earlier = self._earlier or [0.0] * len(self._last)
        self._earlier = [total + (weight or 0) for total, weight in zip(earlier, self._last)]
        self._last = row
        self._height += 1
        self._col_adds_up = self._col_adds_up and adds_up(row[-1], row[:-1])
        self._col_filled += bool(row[-1])

    def is_last_row_a_sum(self, name: str, names_given: bool) -> bool:
        is_sum = all(adds_up(weight, [total]) for weight, total in zip(self._last, self._earlier))
        filled = sum(map(bool, self._last))
        return is_sum and _is_beyond_coincidence(name, self._height - 1, filled, names_given)

    def is_last_col_a_sum(self, name: str, names_given: bool) -> bool:
        return self._col_adds_up and _is_beyond_coincidence(name, len(self._last) - 1, self._col_filled, names_given)


def _is_beyond_coincidence(name: str, others: int, filled: int, names_given: bool) -> bool:
    if hints_at_sum(name):
        return others >= 2 and filled >= 1
    return others >= 3 and filled >= 2 and not names_given
