"""Reads a table as a matrix, with or without row and column names."""

import re
from collections.abc import Iterator

from stream_dap.formats.options import Events, Options
from stream_dap.formats.sheets import capacities, layout, names
from stream_dap.formats.sheets.cells import Row
from stream_dap.formats.sheets.heuristics import are_longer_ids, is_text
from stream_dap.formats.sheets.layout import Layout
from stream_dap.formats.sheets.sums import TOTAL, Sums
from stream_dap.formats.sheets.table import Table
from stream_dap.formats.sheets.weights import Weights
from stream_dap.protocol.errors import show

_NAMES_FROM = {
    Layout(True, True): "with names from its first row and its first column",
    Layout(True, False): "with column names from its first row, and rows numbered from 0",
    Layout(False, True): "with row names from its first column, and columns numbered from 0",
    Layout(False, False): "with no names, and so numbered from 0",
}
_AMOUNTS = re.compile(r"(?i)suppl|availab|stock|production|demand|requir|need")
_OTHERWISE = "if it is real, give --names and a name that is not like a total's"


def read(table: Table, options: Options) -> Events:
    text = table.text
    sample = table.sample()
    _check_notes(table, sample)
    found = Layout.named(options.names) if options.names else layout.guess(text, sample)
    if all(found) and not options.names:
        _check_further_ids(table, sample)
    # Without names, an empty first column is a column whose pairs are all forbidden.
    start = table.margin if any(found) and not options.names else 0
    first = int(found.row_names)
    line, top = next(table.rows(start))
    if len(top) <= first:
        raise text.error(line, "there are names, but no weights; is the separator a comma or a tab?")
    if found.header and table.height == 1:
        raise text.error(line, "there is a header, but no rows below it")

    def body() -> Iterator[Row]:
        rows = (row for row in table.rows(start) if row.line > line or not found.header)
        return (row for row in rows if any(row.cells) or not found.row_names)

    def named(line: int, name: str, seen: set[str], side: str) -> str:
        if not name:
            raise text.error(line, f"a {side} has no name")
        if name in seen:
            raise text.error(line, f"two {side}s are named {show(name)}; for one pair a line, give --format pairs")
        if TOTAL.fullmatch(name) and not options.names:
            raise text.error(line, f"{show(name)} looks like a sum and not a {side}: delete it, or give --names")
        names.checked(text, line, name)
        seen.add(name)
        return name

    weights = Weights(text, (Row(row.line, row.cells[first:]) for row in body()), table.separator, options)
    seen_cols: set[str] = set()
    cols = [named(line, name, seen_cols, "column") for name in top[first:]] if found.header else len(top) - first
    text.layout = f"a matrix of {{size}}, {_NAMES_FROM[found]}{weights.unit()}{table.unit}"
    col_capacities = list(_col_capacities(table, found, cols, options))
    row_capacities = table.cells_aside()
    yield line, options.init() | {"cols": cols}
    yield from col_capacities
    seen_rows: set[str] = set()
    sums = Sums()
    name: str | int = 0
    last_line = line
    for at, row in enumerate(body()):
        name = named(row.line, row.cells[0], seen_rows, "row") if found.row_names else at
        values = [weights.read(row.line, cell) for cell in row.cells[first:]]
        event = {"op": "add_row", "row": name, "weights": values}
        if row_capacities:
            event |= capacities.read(text, row.line, name, [row_capacities[row.line]], options.row_minimum)
        yield row.line, event
        sums.add(values)
        last_line = row.line
    if isinstance(name, str) and sums.is_last_row_a_sum(name, bool(options.names)):
        raise text.error(last_line, f"the row {show(name)} is the sum of the others: delete it, or {_OTHERWISE}")
    if found.header and sums.is_last_col_a_sum(top[-1], bool(options.names)):
        cause = f"the column {show(top[-1])} is the sum of the others: use --skip-columns, or {_OTHERWISE}"
        raise text.error(line, cause)
    if all(found) and not options.names and all(map(_AMOUNTS.search, (top[-1], str(name)))):
        cause = "these look like amounts to ship, but a pair is chosen only once: use a solver for transport problems"
        raise text.error(
            last_line, f"{cause}. If they are weights, give --names; if they count pairs, name both capacity"
        )


def _col_capacities(table: Table, found: Layout, cols: list[str] | int, options: Options) -> Events:
    row = table.row_aside
    if row is None and table.column_aside is None:
        return
    if (row is not None and not found.row_names) or (table.column_aside is not None and not found.header):
        raise table.text.error(table.top.line, "capacities need the names beside them: give --names both")
    table.text.layout += "".join(
        f", and capacities from {where}"
        for where in (row and f"line {row.line}", table.column_aside and f"column {table.column_aside + 1}")
        if where
    )
    if row is not None:
        ids = range(cols) if isinstance(cols, int) else cols
        for col, cell in zip(ids, row.cells[-len(ids) :]):
            traits = capacities.read(table.text, row.line, col, [cell], options.col_minimum)
            yield row.line, {"op": "upsert_col", "col": col, **traits}


def _check_further_ids(table: Table, sample: list[Row]) -> None:
    """Raises if the first column of weights looks like more ids, such as staff numbers beside the names."""
    columns = list(zip(*(row.cells[1:] for row in sample[1:])))
    if len(columns) > 1 and are_longer_ids(columns[0], columns[1:]):
        heading = show(sample[0].cells[1])
        cause = f"the numbers under {heading} look like ids: give --skip-columns {heading}, or else --names both"
        raise table.text.error(sample[0].line, cause)


def _check_notes(table: Table, sample: list[Row]) -> None:
    """Raises if a column after the first holds text and no numbers."""
    for at, heading in enumerate(sample[0].cells):
        filled = [row for row in sample[1:] if row.cells[at]]
        notes = [row.cells[at] for row in filled]
        is_notes = notes and all(map(is_text, notes)) and (len(set(notes)) > 1 or is_text(heading))
        if at and is_notes:
            name = heading if is_text(heading) else str(table.margin + at + 1)
            advice = f"if its column holds notes, leave it out with --skip-columns {show(name)}"
            cause = f"{show(notes[0])} is not a number; {advice}. An empty cell forbids its pair"
            raise table.text.error(filled[0].line, cause)
