"""Reads a table with one pair a line, as a database exports it, and tells such a table from a matrix."""

from collections.abc import Iterable
from typing import NamedTuple

from stream_dap.formats.options import Events, Options
from stream_dap.formats.sheets import heuristics, names
from stream_dap.formats.sheets.cells import Row
from stream_dap.formats.sheets.heuristics import heads_ids, heads_weights, integers, is_text
from stream_dap.formats.sheets.sums import TOTAL, adds_up, hints_at_sum
from stream_dap.formats.sheets.table import Table, find_columns
from stream_dap.formats.sheets.weights import Weights
from stream_dap.protocol.errors import show

_CHOOSE = "Choose its columns with --columns ROW,COL,WEIGHT, by heading or by number"
_ASK = "Say which with --format pairs, or with --names none, rows, cols or both"
_AS_MATRIX = "for a matrix, give --names, and --skip-columns for any further ids"
_IDS_PER_EVENT = 2000  # This many ids still fit one record.

ByRow = dict[str, tuple[int, dict[str, float | None]]]  # Each row has the number of its first line, and its weights.


class _Column(NamedTuple):
    heading: str
    cells: list[str]

    def holds_text(self) -> bool:
        """Returns whether the cells are all filled and mostly text, unlike weights with a stray `N/A`."""
        return all(self.cells) and 2 * sum(map(is_text, self.cells)) > len(self.cells)

    def holds_ids(self) -> bool:
        return self.holds_text() or bool(integers(self.cells))

    def repeats(self) -> int:
        return len(self.cells) - len(set(self.cells))


def _columns(table: Table) -> list[_Column]:
    """Returns no columns if the table is too narrow for a list, or has the empty corner of a matrix."""
    rows = table.sample()
    has_header = is_text(rows[0].cells[-1])
    body = [row.cells for row in rows[has_header:]]
    columns = [_Column(top if has_header else "", list(cells)) for top, cells in zip(rows[0].cells, zip(*body))]
    has_pandas_index = len(columns) > 3 and bool(integers(columns[0].cells))
    has_empty_corner = has_header and not rows[0].cells[0] and not has_pandas_index
    return [] if len(columns) < 3 or has_empty_corner else columns


def is_list(table: Table) -> bool:
    """Returns whether the table can only have one pair a line."""
    if len(columns := _columns(table)) != 3:
        return False
    rows, cols, weights = columns
    if not (rows.holds_ids() and cols.holds_ids()) or weights.holds_text() or heads_ids(weights.heading):
        return False
    if heads_weights(rows.heading) or heads_weights(cols.heading):
        return False
    if heads_ids(rows.heading) and heads_ids(cols.heading) and heads_weights(weights.heading):
        return True
    # No matrix has the same name on two rows, or text in its second column beside numbers that repeat.
    if rows.holds_text():
        return bool(rows.repeats()) and (cols.holds_text() or (bool(cols.repeats()) and _are_keys(rows, cols)))
    return cols.holds_text() and bool(rows.repeats()) and (not weights.holds_ids() or bool(weights.heading))


def check_is_none(table: Table) -> None:
    """Raises if a table that is to be read as a matrix could have one pair a line."""
    columns = _columns(table)
    has_running_number = len(columns) > 3 and bool(integers(columns[0].cells))
    starts = range(2 if has_running_number else bool(columns))
    if columns and (_has_list_headings(columns) or any(_could_name_pairs(columns, at) for at in starts)):
        question = f"this looks like one pair a line. {_CHOOSE}; {_AS_MATRIX}"
        narrow_question = f"this could be one pair a line, or a matrix. {_ASK}"
        raise table.text.error(table.top.line, question if len(columns) > 3 else narrow_question)


def _has_list_headings(columns: list[_Column]) -> bool:
    """A matrix may well have a heading of ids in its corner, so that one alone tells nothing."""
    corner, *headings = (column.heading for column in columns)
    ids = sum(map(heads_ids, headings))
    weights = sum(map(heads_weights, headings))
    has_ids = ids > 0 and (weights > 0 or (ids + heads_ids(corner) >= 2 and ids < len(headings)))
    return has_ids or (len(columns) == 3 and heads_weights(headings[1]) and weights == 1 and columns[1].holds_ids())


def _could_name_pairs(columns: list[_Column], at: int) -> bool:
    """Returns whether this column and the next could hold the ids of pairs."""
    rows, cols = columns[at : at + 2]
    others = columns[:at] + columns[at + 2 :]
    if not (rows.holds_ids() and cols.holds_ids()):
        return False
    if (rows.holds_text() and rows.repeats()) or (cols.holds_text() and len(others) == 1):
        return True
    if not _are_keys(rows, cols):
        return False
    numbered = [column for column in (rows, cols) if not column.holds_text()]
    if len(others) == 1 and not any(column.repeats() for column in numbered):  # Only the look of the ids can tell.
        if rows.holds_text():
            return heuristics.are_longer_ids(cols.cells, [others[0].cells])
        return all(heuristics.look_like_ids(ids.cells, [others[0].cells], len(rows.cells) > 3) for ids in numbered)
    if len(others) > 1 and not (rows.repeats() and cols.repeats()):
        return False
    is_grid = len(set(rows.cells)) * len(set(cols.cells)) == len(rows.cells)
    if len(rows.cells) > 3 and len(numbered) == 2 and (len(others) == 1 or is_grid):
        return True
    return all(map(_is_numbering, numbered)) and any(_differ_from_ids(other, numbered) for other in others)


def _are_keys(rows: _Column, cols: _Column) -> bool:
    """Returns whether the two columns identify the lines, allowing a few repeats so that those get reported."""
    distinct = len(set(zip(rows.cells, cols.cells)))
    return distinct >= min(len(rows.cells) - 1, 0.8 * len(rows.cells))


def _is_numbering(column: _Column) -> bool:
    """Returns whether the column holds small numbers with few gaps, or only numbers of 100 or more."""
    values = set(integers(column.cells))
    return min(values) >= 100 or max(values) <= 2 * len(values) + 1


def _differ_from_ids(weights: _Column, ids: list[_Column]) -> bool:
    """Returns whether the weights can be told from the ids, which they cannot in `1,0,0` over `0,1,0`."""
    values = integers(weights.cells)
    highest = max((max(integers(column.cells)) for column in ids), default=0)
    return not values or max(values) > highest or highest >= 100


def _choose_columns(table: Table, options: Options) -> list[int]:
    if options.columns:
        chosen = find_columns(table.text, table.top, options.columns, "--columns")
        if len(set(chosen)) != 3 or len(chosen) != 3 or options.skip_columns:
            cause = "--columns takes three different columns, ROW,COL,WEIGHT, and no --skip-columns"
            raise table.text.error(None, cause)
        return chosen
    line, top = next(table.filled())
    if len(top) != 3:
        raise table.text.error(line, f"a pair has 3 cells, and this row {len(top)}. {_CHOOSE}")
    if any(map(heads_weights, top[:2])) and not heads_weights(top[2]) and is_text(top[2]):
        raise table.text.error(line, f"the weights do not seem to come last. {_CHOOSE}")
    return [table.margin + at for at in range(3)]


def read(table: Table, options: Options) -> Events:
    text = table.text
    chosen = _choose_columns(table, options)
    every = list(table.rows())
    rows = [Row(line, [cells[at] if at < len(cells) else "" for at in chosen]) for line, cells in every if any(cells)]
    rows = [Row(line, [*(names.checked(text, line, cell) for cell in cells[:2]), cells[2]]) for line, cells in rows]
    has_header = _is_header(rows)
    del rows[:has_header]
    if not rows:
        raise text.error(table.top.line, "there is a header, but no rows below it")
    _check_sizes(table, rows)
    weights = Weights(text, (Row(line, cells[2:]) for line, cells in rows), table.separator, options)

    by_row: ByRow = {}
    lines: dict[tuple[str, str], int] = {}
    for line, (row, col, weight) in rows:
        if not row or not col or TOTAL.fullmatch(row) or TOTAL.fullmatch(col):
            raise text.error(line, "a pair needs a row and a column; if this line is a sum, delete it")
        if (first := lines.setdefault((row, col), line)) != line:
            raise text.error(line, f"the pair {show(row)} and {show(col)} is on line {first} too; keep one of them")
        by_row.setdefault(row, (line, {}))[1][col] = weights.read(line, weight)

    _check_sum(table, rows, weights)
    for side in (0, 1) if options.format != "pairs" else ():
        advice = "spell it one way, or give --format pairs if they are two"
        names.check_spellings(text, ((line, pair[side]) for pair, line in lines.items()), advice)
    header = "below a header" if has_header else "with no header"
    text.layout = f"one pair a line, {{size}}, with names from columns {chosen[0] + 1} and {chosen[1] + 1}, {header}"
    text.layout += weights.unit() + table.unit
    yield from events(table.top.line, by_row, (col for _, col in lines), options)


def events(top_line: int, by_row: ByRow, named_cols: Iterable[str], options: Options) -> Events:
    """Yields the events that load these weights. The columns come in the order in which the file first names them."""
    cols = list(dict.fromkeys(named_cols))
    yield top_line, options.init() | {"cols": cols[:_IDS_PER_EVENT]}
    for col in cols[_IDS_PER_EVENT:]:
        yield top_line, {"op": "add_col", "col": col}
    for row, (line, weights) in by_row.items():
        yield line, {"op": "add_row", "row": row, "weights": weights}


def _check_sum(table: Table, rows: list[Row], weights: Weights) -> None:
    line, (row, col, _) = rows[-1]
    if len(rows) > 2 and hints_at_sum(f"{row} {col}"):
        *others, last = [weights.read(line, cells[2]) for line, cells in rows]
        if adds_up(last, others):
            raise table.text.error(line, "this line is the sum of the others: delete it, or move it up if it is a pair")


def _is_header(rows: list[Row]) -> bool:
    """Returns whether the first row is a header: its weight is text (but not `N/A`), and its ids do not recur."""
    row, col, weight = rows[0].cells
    if not is_text(weight):  # pandas heads unnamed columns 0, 1, 2.
        return (row, col, weight) == ("0", "1", "2") and all(is_text(cells[0]) for _, cells in rows[1:])
    is_missing = weight.lower() in ("n/a", "#n/a", "na", "nan", "null", "none", "-")
    return not is_missing and not any(cells[0] == row or cells[1] == col for _, cells in rows[1:])


def _check_sizes(table: Table, rows: list[Row]) -> None:
    """Raises if the first line could be Matrix Market's counts of the rows, the columns and the pairs."""
    sizes = integers(rows[0].cells)
    ends = [integers(cells[:2]) for _, cells in rows[1:]]
    counts_the_pairs = bool(sizes) and sizes[2] == len(ends) > 1
    if counts_the_pairs and all(pair and pair[0] <= sizes[0] and pair[1] <= sizes[1] for pair in ends):
        cause = "this could be the sizes or a pair. If it is the sizes, delete it; if not, move it down"
        raise table.text.error(rows[0].line, cause)
