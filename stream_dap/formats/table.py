"""Finds the table among a sheet's cells, without titles, margins and the columns that the user skips."""

from collections.abc import Iterator
from itertools import islice

from stream_dap.engine.errors import show
from stream_dap.formats.cells import Cells, Row
from stream_dap.formats.heuristics import heads_ids, integers, is_odd_one_out, is_text
from stream_dap.formats.options import Options
from stream_dap.formats.text import Text

_SAMPLE_CELLS = 300_000  # A guess looks at about this many cells.


class Table:
    def __init__(self, text: Text, cells: Cells, options: Options) -> None:
        self.text = text
        self.separator = cells.separator
        self._cells = cells
        self.top = self._find_top(options)
        self.height = 0  # Empty rows do not count.
        self._last_line = self.top.line
        used = self._scan_extent()
        self.margin = min(used)  # This many columns on the left are empty.
        self._columns = list(range(max(used) + 1))
        if options.skip_columns:
            skipped = self.find_columns(options.skip_columns, "--skip-columns")
            self._columns = [at for at in self._columns if at not in skipped]
            if used <= set(skipped):
                raise text.error(None, "--skip-columns leaves no column")
            self.margin = sum(at < min(used.difference(skipped)) for at in self._columns)

    def rows(self, start: int = 0) -> Iterator[Row]:
        """Yields the rows from column `start` on, all of one width, including empty rows inside the table."""
        columns = self._columns[start:]
        for row in self._cells.rows():
            if row.line < self.top.line or row.line > self._last_line:
                continue
            cells = self.top.cells if row.line == self.top.line else row.cells
            width = max(self._columns, default=-1) + 1
            if any(cells) and len(cells) < width:
                raise self.text.error(row.line, f"the row has {len(cells)} cells, but others have {width}")
            cells = cells + [""] * (width - len(cells))
            yield Row(row.line, [cells[at] for at in columns])

    def filled(self) -> Iterator[Row]:
        return (row for row in self.rows(self.margin) if any(row.cells))

    def sample(self) -> list[Row]:
        return list(islice(self.filled(), max(200, _SAMPLE_CELLS // (len(self._columns) or 1))))

    def find_columns(self, given: str, flag: str) -> list[int]:
        """Returns the indexes of the comma-separated columns, each given as a heading or as a number from 1."""
        headings = [cell.lower() for cell in self.top.cells]
        found = []
        for name in (name.strip() for name in given.split(",")):
            if is_text(name) and headings.count(name.lower()) == 1:
                found.append(headings.index(name.lower()))
            elif integers([name]) and 1 <= int(name) <= len(headings):
                found.append(int(name) - 1)
            else:
                known = ", ".join(map(show, self.top.cells[:12]))
                cause = f"{flag}: {show(name)} is not one column's heading, nor a number up to {len(headings)}"
                raise self.text.error(self.top.line, f"{cause}; the first row has {known}")
        return found

    def _filled_cells(self) -> Iterator[Row]:
        return (row for row in self._cells.rows() if any(row.cells))

    def _find_top(self, options: Options) -> Row:
        head = list(islice(self._filled_cells(), 12))
        may_be_row = options.names in (None, "rows") and options.format != "pairs" and not options.columns
        while _starts_with_title([row.cells for row in head], may_be_row):
            del head[0]
        if not head:
            raise self.text.error(None, "there is no matrix in this file")
        if len(head) > 1 and self._starts_with_size(head, options):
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
    return name.count(" ") <= other.count(" ") and not heads_ids(other) and not is_odd_one_out(name, [other])
