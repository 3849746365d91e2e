"""Reads capacities from a sheet's cells and from the file of `--capacities`, and gives them to the sheet's lines."""

import unicodedata
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from stream_dap.engine.capacities import TRAITS
from stream_dap.formats.options import Options
from stream_dap.formats.sheets import names, numbers
from stream_dap.formats.sheets.heuristics import is_text
from stream_dap.formats.sheets.workbook import open_cells
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show
from stream_dap.protocol.limits import Limits
from stream_dap.solver.capacities import MAX_CAPACITY, MinimumTooHigh, bounds

HEADINGS = "capacity", "seats"  # In a matrix, a row or column of such a name gives capacities.

Ids = dict[str, dict[str, Any]]  # By side and then by name, it has each line's id.


def read(text: Text, line: int, name: object, cells: list[str], usual_minimum: int | None) -> dict[str, int]:
    """Returns the traits that a capacity's cell gives, and a minimum's if there is one."""
    given = {trait: _count(text, line, f"{trait} of {show(name)}", cell) for trait, cell in zip(TRAITS, cells) if cell}
    if "capacity" not in given:
        raise text.error(line, f"{show(name)} has no capacity")
    try:
        bounds(given["capacity"], given.get("minimum", usual_minimum or 0), ("its capacity", "its minimum"))
    except MinimumTooHigh as error:
        raise text.error(line, f"{show(name)}: {error}") from None
    return given


def _count(text: Text, line: int, what: str, cell: str) -> int:
    values = {numbers.parse(cell, mark) for mark in numbers.decimal_marks(cell)}
    if len(values) != 1 or (value := values.pop()) % 1 or not 0 <= value <= MAX_CAPACITY:
        raise text.error(line, f"the {what} must be a whole number from 0 to {MAX_CAPACITY:,}, not {show(cell)}")
    return int(value)


def from_file(path: str, ids: Ids, options: Options, limits: Limits) -> Iterator[dict[str, Any]]:
    """Yields an upsert for each line of the file: a name, a capacity and perhaps a minimum."""
    seen: dict[str, int] = {}
    with closing(Text(path, options.encoding)) as text:
        for line, (name, *cells) in _lines(text, ids, options, limits):
            name = names.checked(text, line, name)
            if seen.setdefault(name, line) != line:
                raise text.error(line, f"{show(name)} is on line {seen[name]} too; keep one of them")
            sides = [side for side, known in ids.items() if name in known]
            if not sides:
                raise text.error(line, f"the sheet has no {show(name)}: spell it as there, or delete this line")
            if len(sides) > 1:
                raise text.error(line, f"{show(name)} names both a row and a column of the sheet; rename one of them")
            side = sides[0]
            traits = read(text, line, name, cells, getattr(options, f"{side}_minimum"))
            yield {"op": f"upsert_{side}", side: ids[side][name], **traits}
        if not seen:
            raise text.error(None, "there are no capacities in this file")


def _lines(text: Text, ids: Ids, options: Options, limits: Limits) -> Iterator[tuple[int, list[str]]]:
    with open_cells(text, text.pieces(), options._replace(sheet=None), limits) as cells:
        rows = [row for row in cells.rows() if any(row.cells)]
    for at, (_, (name, *others)) in enumerate(rows):
        if any(unicodedata.normalize("NFC", name) in known for known in ids.values()):
            break
        if any(others):
            if is_text(others[0]) and not any(map(str.isdigit, others[0])):
                del rows[: at + 1]  # This is a header, and lines of one cell above it are titles.
            break
    for line, own in rows:
        if any(own[3:]) or not own[0]:
            raise text.error(line, "a line must have a name, a capacity and perhaps a minimum, in that order")
        yield line, own
