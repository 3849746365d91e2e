"""Detects a file's format, and reads the file as a stream of events."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from stream_dap.formats import dap, jsonl
from stream_dap.formats.options import SHEETS, Options
from stream_dap.formats.text import Rereadable, Text, decode_cp1252
from stream_dap.protocol.limits import Limits

# An item holds the line number, the problem's id, and the event, either decoded or as the bytes of a JSON line.
Item = tuple[int, str, dict[str, Any] | bytes]

_SHEET_FLAGS = Options._fields[Options._fields.index("minimize") :]
_LAYOUT_FLAGS = "names", "columns", "skip_columns"
_WORKBOOK_FLAGS = "sheet", "hidden"
_COMMENT = re.compile(r"\s*#(?![\t;,])")
_OPERATION = re.compile(r'(?i)(^|[\s,;"])[CXYAQ]([\s,;"]|$)')
_OTHER_FORMATS = {
    "^%%MatrixMarket": "Matrix Market: solve it in Python with Solver(scipy.io.mmread(path))",
    r"^p\s+(asn|min|max|edge|sp)\s+[0-9]": "DIMACS: save its `a` lines as row,col,weight, and give --format pairs",
    "^# (DATA TYPE|NUMBER ALTERNATIVES):": "PrefLib: write a line for each voter, and give --format choices",
}


class Source:
    def __init__(self, path: str, options: Options, limits: Limits) -> None:
        self.text = Text(path, options.encoding)
        stem, suffix = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.path.basename(path)))
        self.problem = options.problem or ("stdin" if path == "-" else decode_cp1252(stem))
        self.options = options._replace(minimize=True) if options.format == "choices" else options
        self.limits = limits
        self._pieces = Rereadable(self.text.pieces())
        self.format = options.format or self._detect(suffix.lower())
        self._check_flags()

    def __iter__(self) -> Iterator[Item]:
        if self.format == "jsonl":
            return jsonl.read(self._pieces.last_pass(), self.problem, self.limits)
        if self.format == "dap":
            events = dap.read(self.text, self._pieces.last_pass(), self.limits)
        else:
            from stream_dap.formats.sheets import sheet, sized

            if self.format == "sized":
                events = sized.read(self.text, self._pieces, self.options, self.limits)
            else:
                events = sheet.read(self.text, self._pieces.last_pass(), self.options, self.limits)
            events = sheet.finished(self.text, events, self.options, self.limits)
        return ((line, self.problem, event) for line, event in events)

    def _check_flags(self) -> None:
        given = [flag for flag in _SHEET_FLAGS if getattr(self.options, flag) is not Options._field_defaults[flag]]
        if self.options.rank_costs and self.format != "choices":
            raise self.text.error(None, "--rank-costs is for --format choices")
        if self.format == "sized":
            given = [flag for flag in given if flag in (*_LAYOUT_FLAGS, *_WORKBOOK_FLAGS)]
        elif self.format in SHEETS:
            given = [flag for flag in given if flag in _WORKBOOK_FLAGS and not self.text.is_zip()]
        if given:
            what = "a workbook" if given[0] in _WORKBOOK_FLAGS else "a CSV matrix or a list of pairs"
            cause = f"--{given[0].replace('_', '-')} is for {what}, and this reads as {self.format.upper()}"
            raise self.text.error(None, f"{cause}; see --format")

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Yields the numbered lines from the start of the file, without blank lines and comments."""
        for number, piece in self._pieces:
            if piece.strip() and not _COMMENT.match(piece):
                yield number, piece.strip(" \n")

    def _start(self) -> str:
        return next((piece for _, piece in self._pieces if piece.strip()), "")

    def _detect(self, suffix: str) -> str:
        if self.text.is_zip() or self.options.columns:
            return "csv"
        lines = self._lines()
        number, first = next(lines, (1, ""))
        head = "".join(
            piece for _, piece in islice(self._pieces, 1000 if re.match(r"[#%]|[cp]\s", self._start()) else 0)
        )
        for pattern, what in _OTHER_FORMATS.items():
            if re.search(pattern, head, re.M):
                raise self.text.error(None, f"this is {what}")
        if re.match(r"\s*\[\s*([\[{]|$)", first):
            raise self.text.error(number, "this is a JSON document, not JSON Lines with one event a line")
        if suffix in (".jsonl", ".ndjson", ".json") or first.lstrip().startswith("{"):
            return "jsonl"
        if not first:
            raise self.text.error(None, "the file is empty")
        if suffix in (".csv", ".tsv"):
            return "dap" if _has_operations(first, (line for _, line in lines)) else "csv"
        second = "" if _count(first) is not None else next(lines, (1, ""))[1]
        if second.lstrip().startswith("{"):
            return "jsonl"
        starts_with_size = _count(first) is not None or _count(second) is not None
        ends_in_query = re.search(r"[\s,][Qq]$", second or first)
        if not starts_with_size and not ends_in_query and re.search("[\t,;|]", second or first):
            return "csv"
        return "dap" if suffix == ".dap" else self._detect_numbers()

    def _detect_numbers(self) -> str:
        """Returns the format of a file of numbers. It reads up to the first DAP operation, before any answer is due."""
        has_numbers = False
        for _, line in self._lines():
            has_numbers = has_numbers or bool(re.match(r"\W*[0-9]+(\W+[0-9]|\W*$)", line))
            if has_numbers and _OPERATION.search(line.partition("#")[0]):
                return "dap"
        from stream_dap.formats.sheets import sized

        shape = sized.Shape(sized.rows_of(self._pieces, self.limits))
        if shape.is_matrix() or shape.is_pairs():
            return "sized"
        size = _count(" ".join(shape.top.cells[:1])) or 0
        has_no_operations = len(shape.top.cells) + shape.count == size * size + 2
        return "csv" if shape.is_plain() and not has_no_operations else "dap"


def _has_operations(first: str, lines: Iterator[str]) -> bool:
    """Returns whether the lines are those of a DAP file that a spreadsheet has saved."""
    size = _count(first)
    if size is None or size > 2000:
        return False
    for _ in range(size):
        next(lines, "")
    return _count(next(lines, "")) is not None and re.match(r'(?i)"?[CXYAQ]\b', next(lines, "")) is not None


def _count(line: str) -> int | None:
    tokens = dap.split(line)
    return int(tokens[0]) if len(tokens) == 1 and re.fullmatch("[+-]?[0-9]{1,99}", tokens[0]) else None
