"""Which cells of a spreadsheet are names and which are weights. Where both readings are likely, it asks."""

import re
from dataclasses import dataclass

from stream_dap.engine.errors import show
from stream_dap.formats.numbers import marks
from stream_dap.formats.text import Text

Row = tuple[int, list[str]]  # its line, and its cells

_LABELS = r"#|id|no\.?|name|index|row|worker|courier|driver|robot|employee|person|agent|van|vehicle|job|task|order"
_CORNER = re.compile(rf"(\w+[ _])?({_LABELS})s?|.*\w ?[\\/] ?\w.*", re.IGNORECASE)
_ASK = "Say what is named with --names none, rows, cols or both"


@dataclass
class Layout:
    header: bool
    row_names: bool


def _is_text(cell: str) -> bool:
    return bool(cell) and not marks(cell)


def _integers(cells: list[str]) -> list[int]:
    return [int(cell) for cell in cells] if all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells) else []


def _ascending(cells: list[str]) -> bool:
    values = _integers(cells)
    return len(values) > 1 and values == sorted(set(values))


def _counting(cells: list[str]) -> bool:
    values = _integers(cells)
    return len(values) > 2 and values == list(range(values[0], values[0] + len(values)))


def starts_with_title(rows: list[list[str]]) -> bool:
    """One piece of text, and not a named row whose every pair is forbidden."""
    if len(rows) < 2:
        return False
    row, below = rows[0], next((row for row in rows[1:] if sum(map(bool, row)) > 1), rows[1])
    filled = [cell for cell in row if cell]
    if len(filled) != 1 or not _is_text(filled[0]) or len(below) < 2 or (not row[0] and len(row) == 2):
        return False
    return len(row) < len(below) or not _is_text(below[0]) or any(map(_is_text, below[1:]))


def guess(text: Text, top: Row, left: list[tuple[int, str]]) -> Layout:
    """From the first row, and the first cell of each other row."""
    line, (corner, *rest) = top
    first = [cell for _, cell in left]
    header = _all_text(text, [(line, cell) for cell in rest], "first row")
    row_names = _all_text(text, left, "first column")
    if not any(rest) and not row_names and _is_text(corner) and first:
        return Layout(True, False)
    if header and not row_names:
        if corner and first and (_CORNER.fullmatch(corner) or _counting(first) or not _is_text(corner)):
            raise text.error(line, f"the numbers under {show(corner)} could be row names or weights. {_ASK}")
        return Layout(True, not corner)
    if row_names and not header:
        if corner and (_CORNER.fullmatch(corner) or not _is_text(corner)):
            raise text.error(line, f"the numbers after {show(corner)} could be column names or weights. {_ASK}")
        return Layout(not corner, True)
    if not header and _is_text(corner):
        if first:
            raise text.error(
                line, f"{show(corner)} is not a number; if it heads numbered rows and columns, use --names both"
            )
        return Layout(False, True)
    numbered = not corner and _ascending(rest) and _ascending(first)
    if not header and (
        numbered or (first and corner == "0" and _counting([corner, *rest]) and not _counting([corner, *first]))
    ):
        raise text.error(line, f"the first row could be column numbers or weights. {_ASK}")
    return Layout(header, row_names)


def doubt(found: Layout, top: list[str], left: list[str]) -> str | None:
    """The line that is read as weights, although it holds distinct integers where names could be."""

    def like_names(cells: list[str]) -> bool:
        return len(cells) > 1 and len(set(_integers(cells))) == len(cells)

    if found.header != found.row_names:
        return ("column" if found.header else "row") if like_names(left if found.header else top[1:]) else None
    return (
        "row, like the first column,"
        if not (found.header or top[0]) and like_names(top[1:]) and like_names(left)
        else None
    )


def _all_text(text: Text, cells: list[tuple[int, str]], where: str) -> bool:
    words = [(line, cell) for line, cell in cells if _is_text(cell)]
    if words and len(words) < sum(bool(cell) for _, cell in cells):
        line, cell = words[0]
        raise text.error(
            line, f"{show(cell)} is not a number, though other cells of the {where} are. Fix it, or: {_ASK.lower()}"
        )
    return bool(words)
