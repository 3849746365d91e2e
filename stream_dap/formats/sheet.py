"""A CSV matrix. It is spooled and read in passes, since any cell may settle how to read all the others."""

import csv
import math
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from stream_dap.engine import Limits
from stream_dap.engine.errors import show
from stream_dap.errors import printable
from stream_dap.formats import layout, numbers
from stream_dap.formats.layout import Layout, Row
from stream_dap.formats.options import Options
from stream_dap.formats.text import Piece, Text, legacy, whole_lines
from stream_dap.solver.values import MAX_INTEGER

_SEPARATORS = "\t;|,"  # a comma last: among the others it is more likely a decimal mark
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?")
_COMMENTED_ROW = re.compile(r"#[^\s;,|][^\t;,|]*[\t;,|](.*[0-9#].*|[\t;,| ]*)")  # a name such as #12, or #N/A


def read(text: Text, pieces: Iterator[Piece], options: Options, limits: Limits) -> Iterator[tuple[int, dict[str, Any]]]:
    with tempfile.SpooledTemporaryFile(2**24, "w+", encoding="utf-8", newline="") as spool:
        yield from _Sheet(text, whole_lines(pieces, limits.record_bytes), spool, options, limits).events()


class _Sheet:
    def __init__(self, text: Text, lines: Iterator[Piece], spool: IO[str], options: Options, limits: Limits) -> None:
        self.text, self.spool, self.options = text, spool, options
        self.first_line, self.last_line = 0, sys.maxsize
        self.floats = False  # some cell is one, which lifts the limit on the integers before it
        self.start = self.stop = 0  # the table's columns
        self.separator = self._copy(lines, limits) or self._find_separator()

    def _note(self, line: int, what: str) -> None:
        print(f"stream-dap: {printable(str(self.text.error(line, what)))}", file=sys.stderr)

    def _copy(self, lines: Iterator[Piece], limits: Limits) -> str | None:
        """Blanks the comments, so that line numbers stay. Returns the separator if Excel names it."""
        declared, warned, quoted = None, False, False
        for number, raw in lines:
            if len(raw) > limits.record_bytes:
                raise self.text.error(number, "the line is too long to be a row")
            line = legacy(raw)
            if line != raw and not warned:
                self._note(number, "not UTF-8, so read as Windows-1252; --encoding names another")
                warned = True
            if number == 1 and (match := re.fullmatch(r'"?sep=([^"\n])"?[\t;,]*\n', line)):
                declared, line = match[1], "\n"
            elif not quoted and line.lstrip().startswith("#") and line[1] not in _SEPARATORS:
                if _COMMENTED_ROW.fullmatch(line.strip(" \n")):
                    raise self.text.error(
                        number, "this could be a comment or a row: quote a name, or put a space after #"
                    )
                line = "\n"
            quoted ^= line.count('"') % 2 == 1
            self.spool.write(line)
        return declared

    def _find_separator(self) -> str:
        def agreement(separator: str) -> float:
            self.spool.seek(0)
            rows = csv.reader(self.spool, delimiter=separator, skipinitialspace=True)
            try:
                widths = [len(row) for row in islice(rows, 200) if row]
            except csv.Error:
                return 0
            return max((count for width, count in Counter(widths).items() if width > 1), default=0) / (len(widths) or 1)

        scores = {separator: agreement(separator) for separator in _SEPARATORS}
        if not any(scores.values()) and agreement(" ") > 0.5:
            return " "
        likely = [separator for separator, score in scores.items() if score > 0.5]
        return likely[0] if likely else max(",\t;|", key=scores.__getitem__)

    def _rows(self) -> Iterator[Row]:
        self.spool.seek(0)
        reader = csv.reader(self.spool, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if cells not in ([], [""]) and self.first_line <= reader.line_num <= self.last_line:
                    yield reader.line_num, cells
        except csv.Error as error:
            raise self.text.error(reader.line_num, f"this is not CSV: {error}") from None

    def _filled(self) -> Iterator[Row]:
        return (row for row in self._rows() if any(row[1]))

    def _find_table(self) -> tuple[Row, Layout, int]:
        """Skips titles and margins. Returns the first row, the layout and the table's width."""
        head = list(islice(self._filled(), 6))
        while layout.starts_with_title([row for _, row in head]):
            del head[0]
            self.first_line = head[0][0]
        if not head:
            raise self.text.error(None, "there is no matrix in this file")
        line, top = head[0]
        if len(head) > 1 and len(top) == len(head[1][1]) - 1 and not any(map(numbers.marks, top)):
            top = ["", *top]  # R leaves out the corner
        left, used, last = [], {at for at, cell in enumerate(top) if cell}, line
        for last, row in islice(self._filled(), 1, None):
            if any(top[len(row) :]) or any(row[len(top) :]):
                raise self.text.error(last, f"the row has {len(row)} cells, but line {line} has {len(top)}")
            used.update(at for at, cell in enumerate(row) if cell)
            left.append((last, row[: min(used) + 1]))
        self.last_line = last
        margin = min(used)
        cells = [(number, "".join(row[margin : margin + 1])) for number, row in left]
        if names := self.options.names:
            found = Layout(names in ("cols", "both"), names in ("rows", "both"))
        else:
            found = layout.guess(self.text, (line, top[margin : max(used) + 1]), cells)
            if doubt := layout.doubt(found, top[margin : max(used) + 1], [cell for _, cell in cells]):
                self._note(line, f"the first {doubt} is read as weights; if it holds names, give --names both")
        # Without names, an empty first column is a column whose pairs are all forbidden.
        self.start, self.stop = (margin if (found.header or found.row_names) and not names else 0, max(used) + 1)
        return (line, top[self.start : self.stop]), found, self.stop - self.start

    def _body(self, after: int, found: Layout, width: int) -> Iterator[tuple[int, str | None, list[str]]]:
        for line, row in self._rows():
            if line > after and any(row) and len(row) < self.stop:
                raise self.text.error(line, f"the row has {len(row)} cells, but others have {self.stop}")
            cells = (row[self.start : self.stop] + [""] * width)[:width]
            if line > after and (any(cells) or not found.row_names):
                yield line, cells[0] if found.row_names else None, cells[found.row_names :]

    def _find_decimal_mark(self, body: Iterator[tuple[int, str | None, list[str]]]) -> str:
        possible, unsure, whole = self.options.decimal or ".,", None, False
        for line, _, cells in body:
            for cell in filter(None, cells):
                fitting = numbers.marks(cell)
                if not fitting:
                    raise self.text.error(line, f"{show(cell)} is not a number; leave a cell empty to forbid its pair")
                whole |= cell.isdigit()
                self.floats |= not cell.isdigit() and not cell.lstrip("+-").isdigit() and cell[-1].isdigit()
                if len(fitting) == 1:
                    if fitting not in possible:
                        raise self.text.error(line, f"{show(cell)} does not use this file's decimal mark, {possible!r}")
                    possible = fitting
                elif unsure is None and ("," in cell or ("." in cell and self.separator in ";\t")):
                    unsure = line, cell
        # Between tabs, a table whose every cell is like 1.234 was printed to three decimals.
        if len(possible) > 1 and unsure and (whole or self.separator != "\t" or "," in unsure[1]):
            cause = f"{show(unsure[1])} could be a fraction or thousands. Say which with --decimal . or --decimal ,"
            raise self.text.error(unsure[0], cause)
        return possible[0]

    def _weight(self, line: int, cell: str, decimal: str) -> float | None:
        if not cell:
            return None
        weight = numbers.parse(cell, decimal)
        if weight == (math.inf if self.options.minimize else -math.inf) and not cell[-1].isdigit():
            return None
        if abs(weight) > 1e100:
            raise self.text.error(line, f"{show(cell)} is out of range; leave a cell empty to forbid its pair")
        return float(weight) if self.floats and abs(weight) > MAX_INTEGER else weight

    def _name(self, line: int, name: str, seen: set[str], side: str) -> str:
        if not name or name in seen:
            raise self.text.error(line, f"two {side}s are named {show(name)}" if name else f"a {side} has no name")
        if _TOTAL.fullmatch(name) and not self.options.names:
            raise self.text.error(line, f"{show(name)} looks like a sum and not a {side}: delete it, or give --names")
        seen.add(name)
        return name

    def events(self) -> Iterator[tuple[int, dict[str, Any]]]:
        (line, top), found, width = self._find_table()
        if width <= found.row_names:
            raise self.text.error(line, "there are names, but no weights; is the separator a comma or a tab?")
        after = line if found.header else 0
        decimal = self._find_decimal_mark(self._body(after, found, width))
        seen: set[str] = set()
        cols = [self._name(line, name, seen, "column") for name in top[found.row_names :]] if found.header else None
        objective = "min" if self.options.minimize else "max"
        yield line, {"op": "init", "cols": cols or width - found.row_names, "objective": objective}
        seen.clear()
        for at, (line, name, cells) in enumerate(self._body(after, found, width)):
            row = at if name is None else self._name(line, name, seen, "row")
            weights = [self._weight(line, cell, decimal) for cell in cells]
            yield line, {"op": "add_row", "row": row, "weights": weights}
        yield line, {"op": "query", "include": ["assignment", "unassigned"]}
