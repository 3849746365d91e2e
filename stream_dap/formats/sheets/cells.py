"""Reads a sheet's cells. Any cell may settle how to read the others, so they are read in several passes."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import IO, NamedTuple, Protocol

from stream_dap.formats.text import Piece, Text, decode_cp1252, whole_lines
from stream_dap.protocol.limits import Limits

_SEPARATORS = "\t;|,"  # The comma is last, because beside another separator it is more likely a decimal mark.
_DECLARED = re.compile(r'"?sep=([^"\n])"?[\t;,]*\n')  # Excel names the separator in such a first line.
# This matches a row that only looks like a comment, because it starts with a name such as #12, or with #N/A.
_COMMENTED_ROW = re.compile(r"#[^\s;,|][^\t;,|]*[\t;,|](.*[0-9#].*|[\t;,| ]*)")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Cells(Protocol):
    separator: str

    def rows(self) -> Iterator[Row]:
        """Yields the rows from the start. One pass must end before the next begins."""


class Delimited:
    def __init__(self, text: Text, pieces: Iterator[Piece], spool: IO[str], limits: Limits, has_decimals: bool) -> None:
        self._text = text
        self._spool = spool
        self.separator = self._copy(pieces, limits) or self._find_separator(has_decimals)

    def rows(self) -> Iterator[Row]:
        self._spool.seek(0)
        reader = csv.reader(self._spool, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if cells not in ([], [""]):
                    yield Row(reader.line_num, cells)
        except csv.Error as error:
            raise self._text.error(reader.line_num, f"this is not CSV: {error}") from None

    def _copy(self, pieces: Iterator[Piece], limits: Limits) -> str | None:
        """Spools the text with comments blanked, to keep line numbers. Returns the separator if the file names it."""
        declared = None
        warned = False
        in_quotes = False
        for number, raw in whole_lines(pieces, limits.record_bytes):
            if len(raw) > limits.record_bytes:
                raise self._text.error(number, "the line is too long to be a row")
            line = decode_cp1252(raw)
            if line != raw and not warned:
                self._text.note(number, "not UTF-8, so read as Windows-1252; --encoding names another")
                warned = True
            if number == 1 and (match := _DECLARED.fullmatch(line)):
                declared = match[1]
                line = "\n"
            elif not in_quotes and self._is_comment(number, line):
                line = "\n"
            in_quotes ^= line.count('"') % 2 == 1
            self._spool.write(line)
        return declared

    def _is_comment(self, number: int, line: str) -> bool:
        if not line.lstrip().startswith("#") or line[1] in _SEPARATORS:
            return False
        if _COMMENTED_ROW.fullmatch(line.strip(" \n")):
            raise self._text.error(number, "this could be a comment or a row: quote a name, or put a space after #")
        return True

    def _find_separator(self, has_decimals: bool) -> str:
        scores = {separator: self._agreement(separator) for separator in _SEPARATORS}
        if not any(scores.values()) and self._agreement(" ") > 0.5:
            return " "
        likely = [separator for separator, score in scores.items() if score > 0.5]
        return likely[0] if likely and has_decimals else max(",\t;|", key=scores.__getitem__)

    def _agreement(self, separator: str) -> float:
        """Returns the largest share of the first rows that `separator` cuts into the same number of cells."""
        self._spool.seek(0)
        rows = csv.reader(self._spool, delimiter=separator, skipinitialspace=True)
        try:
            widths = [len(row) for row in islice(rows, 200) if row]
        except csv.Error:
            return 0
        counts = [count for width, count in Counter(widths).items() if width > 1]
        return max(counts, default=0) / (len(widths) or 1)
