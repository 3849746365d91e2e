"""Reads a table with one pair a line, as a database exports it, and tells such a table from a matrix."""

import unicodedata
from itertools import pairwise
from typing import NamedTuple

from stream_dap.engine.errors import show
from stream_dap.formats import heuristics
from stream_dap.formats.cells import Row
from stream_dap.formats.heuristics import heads_ids, heads_weights, integers, is_text
from stream_dap.formats.options import QUERY, Events, Options
from stream_dap.formats.sums import TOTAL, adds_up, hints_at_sum
from stream_dap.formats.table import Table
from stream_dap.formats.weights import Weights

_CHOOSE = "Choose its columns with --columns ROW,COL,WEIGHT, by heading or by number"
_ASK = "Say which with --format pairs, or with --names none, rows, cols or both"
_AS_MATRIX = "for a matrix, give --names, and --skip-columns for any further ids"
_IDS_PER_EVENT = 2000  # This many ids still fit one record.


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


def is_list(table: Table) -> bool:
    """Returns whether the table has one pair a line. Raises if it could be a matrix as well."""
    rows = table.sample()
    if len(rows[0].cells) < 3:
        return False
    has_header = is_text(rows[0].cells[-1])
    body = [row.cells for row in rows[has_header:]]
    columns = [_Column(top if has_header else "", list(cells)) for top, cells in zip(rows[0].cells, zip(*body))]
    has_empty_corner = has_header and not rows[0].cells[0]
    has_pandas_index = len(columns) > 3 and bool(integers(columns[0].cells))
    if has_empty_corner and not has_pandas_index:
        return False
    if len(columns) == 3 and _is_surely_list(*columns):
        return True
    if len(columns) > 3 and _could_be_wide_list(columns):
        raise table.text.error(rows[0].line, f"this looks like one pair a line. {_CHOOSE}; {_AS_MATRIX}")
    if len(columns) == 3 and _could_be_list(columns):
        raise table.text.error(rows[0].line, f"this could be one pair a line, or a matrix. {_ASK}")
    return False


def _is_surely_list(rows: _Column, cols: _Column, weights: _Column) -> bool:
    if not (rows.holds_ids() and cols.holds_ids()) or weights.holds_text() or heads_ids(weights.heading):
        return False
    if heads_weights(rows.heading) or heads_weights(cols.heading):
        return False
    if heads_ids(rows.heading) and heads_ids(cols.heading) and heads_weights(weights.heading):
        return True
    # No matrix has text in its second column, unless that is notes beside distinct names.
    if not cols.holds_text() or not rows.repeats():
        return False
    return rows.holds_text() or not weights.holds_ids() or bool(weights.heading)


def _has_list_headings(columns: list[_Column]) -> bool:
    return _has_pair_headings(columns[1:]) or (_has_pair_headings(columns) and heads_ids(columns[1].heading))


def _has_pair_headings(columns: list[_Column]) -> bool:
    ids = sum(heads_ids(column.heading) for column in columns)
    has_weights = any(heads_weights(column.heading) for column in columns)
    return (ids >= 1 and has_weights) or 2 <= ids < len(columns)


def _could_be_list(columns: list[_Column]) -> bool:
    rows, cols, weights = columns
    if _has_list_headings(columns):
        return True
    if not (rows.holds_ids() and cols.holds_ids()):
        return False
    if cols.holds_text() or (rows.holds_text() and rows.repeats()):
        return True
    if heads_weights(weights.heading) and not heads_weights(cols.heading):
        return True
    if not _are_keys(rows, cols):
        return False
    numbered = [column for column in (rows, cols) if not column.holds_text()]
    if not any(column.repeats() for column in numbered):  # No number repeats, so only the look of the ids can tell.
        if rows.holds_text():
            return heuristics.are_longer_ids(cols.cells, [weights.cells])
        is_long = len(rows.cells) > 3
        return all(heuristics.look_like_ids(ids.cells, [weights.cells], is_long) for ids in numbered)
    if len(rows.cells) > 3 and len(numbered) == 2:
        return True
    return all(map(_is_numbering, numbered)) and _differ_from_ids(weights, numbered)


def _could_be_wide_list(columns: list[_Column]) -> bool:
    if _has_list_headings(columns):
        return True
    for first, second in pairwise(columns[:3]):  # The two id columns may follow a running number.
        if not (first.holds_ids() and second.holds_ids() and _are_keys(first, second)):
            continue
        if first.holds_text() and first.repeats():
            return True
        others = [column for column in columns if column is not first and column is not second]
        numbered = [column for column in (first, second) if not column.holds_text()]
        if not (first.repeats() and second.repeats()):
            continue
        is_grid = len(set(first.cells)) * len(set(second.cells)) == len(first.cells)
        if is_grid and first.heading and min(integers(second.cells), default=100) >= 100:
            return True
        if all(map(_is_numbering, numbered)) and any(_differ_from_ids(other, numbered) for other in others):
            return True
    return False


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
        chosen = table.find_columns(options.columns, "--columns")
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
    rows = [Row(line, [unicodedata.normalize("NFC", cell) for cell in cells]) for line, cells in rows]
    if _is_header(rows):
        del rows[0]
    if not rows:
        raise text.error(table.top.line, "there is a header, but no rows below it")
    _check_sizes(table, rows)
    weights = Weights(text, (Row(line, cells[2:]) for line, cells in rows), table.separator, options)

    by_row: dict[str, dict[str, float | None]] = {}
    lines: dict[tuple[str, str], int] = {}
    for line, (row, col, weight) in rows:
        if not row or not col or TOTAL.fullmatch(row) or TOTAL.fullmatch(col):
            raise text.error(line, "a pair needs a row and a column; if this line is a sum, delete it")
        if (first := lines.setdefault((row, col), line)) != line:
            raise text.error(line, f"the pair {show(row)} and {show(col)} is on line {first} too; keep one of them")
        by_row.setdefault(row, {})[col] = weights.read(line, weight)

    _check_sum(table, rows, weights)
    if options.format != "pairs":
        _check_spellings(table, lines)

    cols = list(dict.fromkeys(col for _, col in lines))
    yield table.top.line, options.init() | {"cols": cols[:_IDS_PER_EVENT]}
    for col in cols[_IDS_PER_EVENT:]:
        yield table.top.line, {"op": "add_col", "col": col}
    for row, line_weights in by_row.items():
        yield lines[row, next(iter(line_weights))], {"op": "add_row", "row": row, "weights": line_weights}
    yield table.top.line, dict(QUERY)


def _check_sum(table: Table, rows: list[Row], weights: Weights) -> None:
    line, (row, col, _) = rows[-1]
    if len(rows) > 2 and hints_at_sum(f"{row} {col}"):
        *others, last = [weights.read(line, cells[2]) for line, cells in rows]
        if adds_up(last, others):
            raise table.text.error(line, "this line is the sum of the others: delete it, or move it up if it is a pair")


def _check_spellings(table: Table, lines: dict[tuple[str, str], int]) -> None:
    """Raises if an id is spelled in two ways, because `Ann` and `ann` would each be given a job."""
    seen: dict[tuple[int, str], str] = {}
    for pair, line in lines.items():
        for side, name in enumerate(pair):
            folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
            if (first := seen.setdefault((side, folded), name)) != name:
                advice = "spell it one way, or give --format pairs if they are two"
                raise table.text.error(line, f"{show(name)} looks like {show(first)}: {advice}")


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
