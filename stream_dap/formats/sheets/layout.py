"""Decides which cells of a matrix are names and which are weights, and asks the user if both readings are likely.

Text can only be names. The rules here are for a first row or column of numbers, which may be either.
"""

from typing import NamedTuple

from stream_dap.formats.sheets import heuristics
from stream_dap.formats.sheets.cells import Row
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show

_ASK = "Say what is named with --names none, rows, cols or both"


class Layout(NamedTuple):
    header: bool
    row_names: bool

    @classmethod
    def named(cls, names: str) -> "Layout":
        return cls(names in ("cols", "both"), names in ("rows", "both"))


def guess(text: Text, rows: list[Row]) -> Layout:
    line, (corner, *top) = rows[0]
    left = [row.cells[0] for row in rows[1:]]
    body = [row.cells[1:] for row in rows[1:]]
    columns = [list(column) for column in zip(*body)]
    header = _is_all_text(text, [(line, cell) for cell in top], "first row")
    row_names = _is_all_text(text, [(row.line, row.cells[0]) for row in rows[1:]], "first column")

    if header and row_names:
        return Layout(True, True)
    if header:
        named = _numbers_are_names(corner, top, left, columns)
        if named is None:
            raise text.error(line, f"the numbers under {show(corner)} could be row names or weights. {_ASK}")
        return Layout(True, named)
    if row_names:
        named = _numbers_are_names(corner, left, top, body)
        if named is None:
            raise text.error(line, f"the numbers after {show(corner)} could be column names or weights. {_ASK}")
        return Layout(named, True)
    if heuristics.is_text(corner):
        return _with_text_corner(text, line, corner, top, left)
    _check_all_numeric(text, rows)
    return Layout(False, False)


def _numbers_are_names(corner: str, names: list[str], numbers: list[str], parallel: list[list[str]]) -> bool | None:
    """Returns whether the `numbers` on one edge are names, given `names` on the other edge, or None if in doubt.
    The corner cell either heads both edges or is one of the names."""
    if not corner:
        return True
    if not numbers:
        return False
    if not heuristics.is_text(corner):
        return None
    is_heading = heuristics.heads_ids(corner) and not all(map(heuristics.heads_ids, names))
    is_odd = heuristics.is_odd_one_out(corner, names)
    count_from_one = len(numbers) > 2 and heuristics.are_consecutive(numbers) and int(numbers[0]) <= 1
    if is_odd and len(names) > 1 and count_from_one:  # An example is `Course,1,2,3`.
        return True
    may_be_ids = (heuristics.heads_ids(corner) or is_odd) and heuristics.are_distinct(numbers)
    if is_heading or may_be_ids or heuristics.look_like_ids(numbers, parallel, beside_names=True):
        return None
    return False


def _with_text_corner(text: Text, line: int, corner: str, top: list[str], left: list[str]) -> Layout:
    if not left:  # The table is one named row.
        return Layout(False, True)
    if not any(top):  # The table is one named column.
        return Layout(True, False)
    if heuristics.are_consecutive(top) and heuristics.are_consecutive(left):
        return Layout(True, True)
    raise text.error(line, f"{show(corner)} is not a number; if it heads numbered rows and columns, use --names both")


def _check_all_numeric(text: Text, rows: list[Row]) -> None:
    """Raises if the first row or column of a table without any text could be ids as well as weights."""
    line, (corner, *top) = rows[0]
    matrix = [row.cells for row in rows]
    columns = [list(column) for column in zip(*matrix)]
    left = columns[0][1:]
    if corner and matrix == columns:  # Distances along a line, or i + j, naturally count up along both edges.
        return
    has_weights = any(any(cells[1:]) for cells in matrix[1:])
    is_numbered = not corner and has_weights and heuristics.are_distinct(top) and heuristics.are_distinct(left)
    counts_from_zero = corner == "0" and len(top) > 1 and bool(left) and heuristics.are_consecutive(matrix[0])
    if is_numbered or counts_from_zero:
        raise text.error(line, f"the first row could be column numbers or weights. {_ASK}")
    for where, (first, *others) in (("row could be column", matrix), ("column could be row", columns)):
        whole = heuristics.look_like_ids(first, others, beside_names=False)
        rest = [other[1:] for other in others]
        past_corner = corner in ("", "0") and heuristics.look_like_ids(first[1:], rest, beside_names=False)
        if whole or past_corner:
            raise text.error(line, f"the first {where} numbers or weights. {_ASK}")


def _is_all_text(text: Text, cells: list[tuple[int, str]], where: str) -> bool:
    words = [(line, cell) for line, cell in cells if heuristics.is_text(cell)]
    if words and len(words) < sum(bool(cell) for _, cell in cells):
        line, cell = words[0]
        cause = f"{show(cell)} is not a number, though other cells of the {where} are"
        advice = "If it heads notes, leave them out with --skip-columns" if where == "first row" else "Fix it"
        raise text.error(line, f"{cause}. {advice}, or: {_ASK.lower()}")
    return bool(words)
