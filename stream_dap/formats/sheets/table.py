"""Finds the table among a sheet's cells, without titles, margins and the columns that the user skips."""

from collections.abc import Collection, Iterator
from itertools import chain, islice, product

from stream_dap.formats.options import Options
from stream_dap.formats.sheets.cells import Cells, Row
from stream_dap.formats.sheets.heuristics import integers, is_odd_one_out, is_text
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show

_SAMPLE_CELLS = 300_000  # A guess looks at about this many cells.
# These are words that stand for weights, by what the line on how a sheet was read says of them.
_WORDS = {
    ", where yes is 1 and no forbids": {"yes": "1", "true": "1", "no": "", "false": ""},
    ", where 1st is 1": {
        f"{rank}{ending}{word}": str(rank)
        for rank, ending, word in product(range(1, 100), ("st", "nd", "rd", "th"), ("", " choice"))
    },
}


class Table:
    def __init__(self, text: Text, cells: Cells, options: Options, may_be_ragged: bool = False) -> None:
        self.text = text
        self.separator = cells.separator
        self._cells = cells
        self._width = max((len(row.cells) for row in cells.rows()), default=0) if may_be_ragged else 0
        self.top = self._find_top(options)
        self.height = 0  # Empty rows do not count.
        self._last_line = self.top.line
        self._worded: set[int] = set()  # These columns have words for weights.
        self.unit = ""
        self.row_aside: Row | None = None
        self.column_aside: int | None = None
        used = self._scan_extent()
        self.margin = min(used)  # This many columns on the left are empty.
        self._columns = list(range(max(used) + 1))
        if options.skip_columns:
            skipped = find_columns(text, self.top, options.skip_columns, "--skip-columns")
            self._columns = [at for at in self._columns if at not in skipped]
            if used <= set(skipped):
                raise text.error(None, "--skip-columns leaves no column")
            self.margin = sum(at < min(used.difference(skipped)) for at in self._columns)
        if not may_be_ragged:
            self._find_words()

    def _find_words(self) -> None:
        """A column of yes and no beside numbers is notes. Only names may come before those that are weights."""
        columns = [set(cells) - {""} for cells in zip(*(row.cells for row in self.sample()[1:]))]
        for unit, words in _WORDS.items():
            is_worded = [all(cell.lower() in words for cell in cells) for cells in columns]
            first = next((at for at, cells in enumerate(columns[:3]) if cells and is_worded[at]), None)
            if first is not None and all(is_worded[first:]) and all(map(is_text, chain(*columns[1:first]))):
                self._worded, self.unit = set(self._columns[self.margin + first :]), unit

    def set_aside(self, headings: Collection[str]) -> None:
        """Takes the row and the column that have one of these names out of the table."""
        columns = [at for at in self._columns[self.margin + 1 :] if self.top.cells[at].lower() in headings]
        rows = [row for row in self.filled() if row.cells[0].lower() in headings and row.line != self.top.line]
        if len(columns) > 1 or len(rows) > 1:
            raise self.text.error((rows or [self.top])[-1].line, "the capacities are given twice; keep one of them")
        if columns:
            self.column_aside = columns[0]
            self._columns.remove(columns[0])
        if rows:
            self.row_aside = next(row for row in self.filled() if row.line == rows[0].line)
            self.height -= 1

    def cells_aside(self) -> dict[int, str]:
        """Returns the cells of the column that was set aside, by line."""
        at = self.column_aside
        return {} if at is None else {line: "".join(cells[at : at + 1]) for line, cells in self._cells.rows()}

    def place(self, column: int) -> int:
        """Returns a column's index in the file, where none is skipped."""
        return self._columns[column]

    def columns(self) -> list[tuple[str, ...]]:
        return list(zip(*(row.cells for row in self.rows() if any(row.cells))))

    def rows(self, start: int = 0) -> Iterator[Row]:
        """Yields the rows from column `start` on, all of one width, including empty rows inside the table."""
        columns = self._columns[start:]
        for row in self._padded():
            is_aside = self.row_aside is not None and row.line == self.row_aside.line
            if row.line < self.top.line or row.line > self._last_line or is_aside:
                continue
            cells = self.top.cells if row.line == self.top.line else row.cells
            width = max(self._columns, default=-1) + 1
            if any(cells) and len(cells) < width:
                raise self.text.error(row.line, f"the row has {len(cells)} cells, but others have {width}")
            cells = cells + [""] * (width - len(cells))
            for at in self._worded:
                cells[at] = _WORDS[self.unit].get(cells[at].lower(), cells[at])
            yield Row(row.line, [cells[at] for at in columns])

    def filled(self) -> Iterator[Row]:
        return (row for row in self.rows(self.margin) if any(row.cells))

    def sample(self) -> list[Row]:
        return list(islice(self.filled(), max(200, _SAMPLE_CELLS // (len(self._columns) or 1))))

    def _filled_cells(self) -> Iterator[Row]:
        return (row for row in self._padded() if any(row.cells))

    def _padded(self) -> Iterator[Row]:
        return (Row(line, cells + [""] * (self._width - len(cells))) for line, cells in self._cells.rows())

    def _find_top(self, options: Options) -> Row:
        head = list(islice(self._filled_cells(), 12))
        may_be_row = options.names in (None, "rows") and options.format in (None, "csv") and not options.columns
        while _starts_with_title([row.cells for row in head], may_be_row):
            del head[0]
        if not head:
            raise self.text.error(None, "there is no matrix in this file")
        if len(head) > 1 and not self._width and self._starts_with_size(head, options):
            del head[0]
        line, top = head[0]
        is_one_short = len(head) > 1 and len(top) == len(head[1].cells) - 1
        lacks_corner = is_one_short and all(is_text(cell) or not cell for cell in top)
        return Row(line, ["", *top] if lacks_corner else top)  # R writes its header without the corner cell.

    def _starts_with_size(self, head: list[Row], options: Options) -> bool:
        line, top = head[0]
        sizes = integers(_trimmed(top))
        width = len(_trimmed(head[1].cells))
        if len(sizes) not in (1, 2) or len(head[1].cells) < 2:
            return False
        if options.format == "pairs":
            return len(sizes) < width
        below = sum(row.line > line for row in self._filled_cells())
        fits = sizes[0] == below > 1 and sizes[-1] in (width, len(head[1].cells))
        if fits and len(top) < len(head[1].cells):
            return True
        heads_pairs = len(sizes) == 1 and _are_triples(head[1:], sizes[0])
        if (fits or heads_pairs) and not options.names:
            cause = "the first row could be the size or weights. Say which with --format sized or --names none"
            raise self.text.error(line, cause)
        return False

    def _scan_extent(self) -> set[int]:
        """Records the table's height and last line, and returns the columns that hold something."""
        top = self.top.cells
        used = {at for at, cell in enumerate(top) if cell}
        self.height = 1
        for line, cells in self._filled_cells():
            if line <= self.top.line:
                continue
            if any(top[len(cells) :]) or any(cells[len(top) :]):
                raise self.text.error(line, f"the row has {len(cells)} cells, but line {self.top.line} has {len(top)}")
            used.update(at for at, cell in enumerate(cells) if cell)
            self._last_line = line
            self.height += 1
        return used


def find_columns(text: Text, top: Row, given: str, flag: str) -> list[int]:
    """Returns the indexes of the comma-separated columns, each given as a heading or as a number from 1."""
    headings = [cell.lower() for cell in top.cells]
    found = []
    for name in (name.strip() for name in given.split(",")):
        if is_text(name) and headings.count(name.lower()) == 1:
            found.append(headings.index(name.lower()))
        elif integers([name]) and 1 <= int(name) <= len(headings):
            found.append(int(name) - 1)
        else:
            known = ", ".join(map(show, top.cells[:12]))
            cause = f"{flag}: {show(name)} is not one column's heading, nor a number up to {len(headings)}"
            raise text.error(top.line, f"{cause}; the first row has {known}")
    return found


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]


def _are_triples(rows: list[Row], size: int) -> bool:
    ends = [integers(row.cells[:2]) for row in rows]
    return all(len(row.cells) == 3 for row in rows) and all(pair and max(pair) <= size for pair in ends)


def _starts_with_title(rows: list[list[str]], may_be_row: bool) -> bool:
    """Returns whether the first row is one piece of text above a wider table, as in `Costs for Monday,,`."""
    if len(rows) < 2:
        return False
    row = rows[0]
    below = next((row for row in rows[1:] if sum(map(bool, row)) > 1), rows[1])
    filled = [cell for cell in row if cell]
    if len(filled) != 1 or not is_text(filled[0]) or len(below) < 2:
        return False
    if len(row) == 2 and not row[0]:  # `,x` heads one column.
        return False
    could_be_named_row = len(row) >= len(below) and is_text(below[0]) and not any(map(is_text, below[1:]))
    return not could_be_named_row or not may_be_row or not _is_like(filled[0], below[0])


def _is_like(name: str, other: str) -> bool:
    """Returns whether `name` resembles the row name `other`: `ann,,` above `bo,1,2` is a row of forbidden pairs."""
    return name.count(" ") <= other.count(" ") and not is_odd_one_out(name, [other])
