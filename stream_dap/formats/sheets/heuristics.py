"""Tests what a row or column of cells looks like. The readers draw the conclusions.

Structure decides a reading. The English words here only raise a question, except in a list's three headings.
"""

import re
from collections.abc import Sequence
from itertools import chain, pairwise

from stream_dap.formats.sheets.numbers import decimal_marks

_LINES = (
    r"#|id|no\.?|nr\.?|number|key|name|index|who|what|row|col|column|i|j|from|to|source|target|origin|destination"
    r"|worker|courier|driver|rider|robot|employee|staff|person|people|agent|van|truck|vehicle|machine|crew|team|player"
    r"|student|teacher|nurse|course|class|room|slot|shift|job|task|order|project|item|site|depot|customer|user"
    r"|tech|technician|doctor|patient|store|shop|client|operator|member|candidate|applicant|badge"
)
_WEIGHTS = (
    r"weight|cost|price|time|minute|min|second|sec|hour|distance|dist|km|m|metre|meter|mile|score|value|profit|eta"
)
_LINE_WORD = re.compile(
    rf"(\w+[ _])?({_LINES})s?([ _]?(id|no\.?|nr\.?|number|name))?|.*\w ?[\\/] ?\w.*|unnamed: 0", re.I
)
_WEIGHT_WORD = re.compile(rf"(\w+[ _])?({_WEIGHTS})s?([ _].*)?", re.I)
RANK = re.compile(r"(?i)([0-9]{1,3})(?:st|nd|rd|th)(?: choice)?|(?:first|second|third|fourth|fifth)(?: choice)?")
_INTEGER = re.compile("[0-9]{1,18}")


def is_text(cell: str) -> bool:
    return bool(cell) and not decimal_marks(cell)


def integers(cells: Sequence[str]) -> list[int]:
    """Returns the cells as integers, or an empty list if any is not a plain unsigned integer."""
    return list(map(int, cells)) if all(map(_INTEGER.fullmatch, cells)) else []


def heads_ids(heading: str) -> bool:
    """Returns whether the heading suggests ids, as `Courier`, `order_id` and `worker/job` do."""
    return _LINE_WORD.fullmatch(heading) is not None


def heads_weights(heading: str) -> bool:
    """Returns whether the heading suggests weights, as `Minutes` and `travel cost` do."""
    return _WEIGHT_WORD.fullmatch(heading) is not None


def _style(name: str) -> tuple[bool, ...]:
    return name[0].isupper(), name.isupper() and len(name) > 1, any(map(str.isdigit, name)), len(name) == 1


def is_odd_one_out(name: str, others: Sequence[str]) -> bool:
    """Returns whether `name` differs from the others in style (`Who`, `x`, `y`) or stem (`Fleet`, `Job A`, `Job B`)."""
    others = [other for other in others if other]
    if not others:
        return False
    unlike_all = any(all(_style(other)[at] != mark for other in others) for at, mark in enumerate(_style(name)))
    stems = {other[:3] for other in others}
    return unlike_all or (len(others) > 1 and len(stems) == 1 and name[:3] not in stems)


def are_consecutive(cells: Sequence[str]) -> bool:
    """Returns whether the cells are two or more integers that count up by one, such as 101, 102, 103."""
    values = integers(cells)
    return len(values) > 1 and values == list(range(values[0], values[0] + len(values)))


def are_numbered(headings: Sequence[str]) -> bool:
    """Returns whether the headings count from 1 in words, as `choice 1` and `choice 2` do, or `1st` and `2nd`."""
    counts = [re.findall("[0-9]+", heading) for heading in headings]
    return all(map(is_text, headings)) and counts == [[str(at + 1)] for at in range(len(headings))]


def drawn_together(columns: Sequence[Sequence[str]], first: int = 1) -> list[int]:
    """Returns the largest set of columns, from `first` on, that draw on one set of names. Two do if a quarter of the
    cells of one are in the other too, on other lines: a name and its confirmation agree only line by line."""
    known = [set(cells) - {""} for cells in columns]

    def draws_on(own: int, other: int) -> bool:
        found = [cell in known[other] and cell != twin for cell, twin in zip(columns[own], columns[other]) if cell]
        return 4 * sum(found) >= len(found) > 0

    groups: list[list[int]] = []
    for at in range(first, len(columns)):
        linked = [group for group in groups if any(draws_on(at, one) or draws_on(one, at) for one in group)]
        groups = [*(group for group in groups if group not in linked), sorted(chain([at], *linked))]
    return max((group for group in groups if group[1:]), key=len, default=[])


def are_distinct(cells: Sequence[str]) -> bool:
    return len(set(integers(cells))) == len(cells) > 0


def look_like_ids(cells: Sequence[str], others: Sequence[Sequence[str]], beside_names: bool) -> bool:
    """Returns whether the cells are distinct integers that look more like ids than the parallel lines `others` do.
    Less evidence is needed if the table's other side has names (`beside_names`)."""
    values = integers(cells)
    if not are_distinct(cells) or not others:
        return False
    has_leading_zeros = any(len(cell) > 1 and cell.startswith("0") for cell in cells)
    if has_leading_zeros or _are_longer(cells, others, beside_names):
        return True
    if all(map(_is_arithmetic_progression, others)) and len(values) > 2:  # 1,2,3 over 4,5,6 is a made-up matrix.
        return False
    is_run = max(values) - min(values) == len(values) - 1
    is_sorted = values == sorted(values)
    if beside_names:
        is_numbering = is_run and (len(values) > 2 or min(values) <= 1)
        return is_numbering or (is_sorted and len(values) > 3)
    if all(sorted(integers(other)) == sorted(values) for other in others):  # Every line is a ranking.
        return False
    return _is_too_orderly(len(values), is_run, is_sorted)


def _is_too_orderly(count: int, is_run: bool, is_sorted: bool) -> bool:
    """Returns whether `count` numbers in such an order are unlikely to be weights."""
    if is_run and is_sorted:
        return count >= 3
    if is_run:
        return count >= 5
    return is_sorted and count >= 6


def _are_longer(cells: Sequence[str], others: Sequence[Sequence[str]], beside_names: bool) -> bool:
    """Returns whether every cell has three or more digits, and more than any of `others`, as 1041 has beside 25."""
    digits = min(map(len, cells))
    longest = max((len(re.split("[.,]", cell)[0].lstrip("+-")) for other in others for cell in other), default=0)
    return digits > max(longest, 2) and (beside_names or len(cells) > 2)


def are_longer_ids(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Returns whether the cells are distinct integers of one length, at least two digits longer than any weight."""
    lengths = set(map(len, cells))
    if len(cells) < 2 or len(lengths) > 1 or not are_distinct(cells):
        return False
    return _are_longer([cell[1:] for cell in cells] if others else cells, others, beside_names=True)


def _is_arithmetic_progression(cells: Sequence[str]) -> bool:
    values = integers(cells)
    steps = {second - first for first, second in pairwise(values)}
    return len(steps) == 1
