"""Reads capacities from a sheet's cells and from the file of `--capacities`, and gives them to the sheet's lines."""

import difflib
import re
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from stream_dap.engine.capacities import TRAITS
from stream_dap.formats.options import Options
from stream_dap.formats.sheets import names, numbers
from stream_dap.formats.sheets.heuristics import is_text
from stream_dap.formats.sheets.sums import TOTAL
from stream_dap.formats.sheets.table import Table, find_columns
from stream_dap.formats.sheets.workbook import open_cells
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show
from stream_dap.protocol.limits import Limits
from stream_dap.solver.capacities import MAX_CAPACITY, MinimumTooHigh, bounds

HEADINGS = "capacity", "seats"  # In a matrix, a row or column of such a name gives capacities.
_MINIMUM = re.compile(r"(?i)(\b|_)(min|minimum|at least|lower)(\b|_)")
_CAPACITY = re.compile(r"(?i)(\b|_)(max|maximum|at most|upper|capacity|seats|places|spaces|spots|limit)(\b|_)")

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


def from_file(sheet: Text, ids: Ids, options: Options, limits: Limits) -> Iterator[dict[str, Any]]:
    """Yields an upsert for each line of the file, and adds how it was read to the sheet's layout."""
    own = Options(format="seats", sheet=options.capacities_sheet, hidden=options.hidden)
    with closing(Text(options.capacities or "", options.encoding)) as text:
        with open_cells(text, text.pieces(), own, limits) as cells:
            table = Table(text, cells, own, may_be_ragged=True)
            chosen, has_header = _columns(table, ids, options)
            rows = [(line, [row[at] for at in chosen]) for line, row in table.rows() if any(row)][has_header:]
        if not rows:
            raise text.error(None, "there are no capacities in this file")
        listed = names.lines_by_name(text, ((line, row[0]) for line, row in rows), "a line must have a name")
        sides = [options.capacities_side] if options.capacities_side else list(ids)
        for (name, line), (_, (_, *counts)) in zip(listed.items(), rows):
            found = [side for side in sides if name in ids[side]]
            if len(found) > 1:
                raise text.error(line, f"{show(name)} is a row and a column: give --capacities-side row or col")
            if not found:
                unlisted = [known for side in sides for known in ids[side] if known not in listed]
                is_slip = difflib.get_close_matches(name.lower(), map(str.lower, unlisted), 1, 0.85) or TOTAL.fullmatch(
                    name
                )
                if is_slip or options.format != "choices" or listed.keys().isdisjoint(ids["col"]):
                    raise text.error(line, f"the sheet has no {show(name)}: spell it as there, or delete this line")
                text.note(line, f"nobody chose {show(name)}")
            side = found[0] if found else "col"
            traits = read(text, line, name, counts, getattr(options, f"{side}_minimum"))
            yield {"op": f"upsert_{side}", side: ids[side].get(name, name), **traits}
        where = (f"{trait} from column {at + 1}" for trait, at in zip(("name", *TRAITS), chosen))
        sheet.layout += f"; {len(rows):,} lines of {text.name}, with {', '.join(where)}"


def _columns(table: Table, ids: Ids, options: Options) -> tuple[list[int], bool]:
    """Returns the columns of the name, the capacity and perhaps the minimum, and whether they have headings."""
    line, top = table.top
    known = [{cell for cell in column if any(cell in side for side in ids.values())} for column in table.columns()]
    used = [at for at, column in enumerate(table.columns()) if any(column)]
    most = [at for at in used if _CAPACITY.search(top[at]) and not _MINIMUM.search(top[at])]
    least = [at for at in used if _MINIMUM.search(top[at])]
    name = max((at for at in used if at not in most + least), key=lambda at: len(known[at]), default=used[0])
    has_header = top[name] not in known[name] and any(is_text(top[at]) for at in used if at != name)
    if options.capacities_columns:
        chosen = find_columns(table.text, table.top, options.capacities_columns, "--capacities-columns")
    elif has_header:
        others = most or [at for at in used if at != name and at not in least and len(used) == 2]
        chosen = [name, *others, *least] if len(others) == 1 else []
    else:
        chosen = used
    if not 2 <= len(set(chosen)) == len(chosen) <= 3:
        cause = f"say which of {', '.join(map(show, top[:12]))} count: --capacities-columns NAME,CAPACITY[,MINIMUM]"
        raise table.text.error(line, cause)
    return chosen, has_header
