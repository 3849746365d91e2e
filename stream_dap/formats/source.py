"""Any supported file as a stream of events."""

import os
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from stream_dap.engine import Limits
from stream_dap.formats import dap, jsonl
from stream_dap.formats.options import Options
from stream_dap.formats.text import Piece, Text, legacy

# The line, the problem, and the event: decoded, or as the bytes of a JSON line.
Item = tuple[int, str, dict[str, Any] | bytes]


class Source:
    def __init__(self, path: str, options: Options, limits: Limits) -> None:
        self.text = Text(path, options.encoding)
        stem, suffix = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.path.basename(path)))
        self.problem = options.problem or ("stdin" if path == "-" else legacy(stem))
        self._options, self._limits = options, limits
        self._pieces = self.text.pieces()
        self._head: list[Piece] = []
        self.format = options.format or self._detect(suffix.lower())
        if self.format != "csv" and (options.minimize or options.names or options.decimal):
            cause = f"--minimize, --names and --decimal are for a CSV matrix, and this reads as {self.format.upper()}"
            raise self.text.error(None, f"{cause}; see --format")

    def __iter__(self) -> Iterator[Item]:
        pieces = chain(self._head, self._pieces)
        if self.format == "jsonl":
            return jsonl.read(pieces, self.problem, self._limits)
        if self.format == "dap":
            events = dap.read(self.text, pieces, self._limits)
        else:
            from stream_dap.formats import sheet

            events = sheet.read(self.text, pieces, self._options, self._limits)
        return ((line, self.problem, event) for line, event in events)

    def _peek(self) -> str:
        """The next line that holds something, or nothing at the end."""
        for piece in self._pieces:
            self._head.append(piece)
            if piece[1].strip() and not re.match(r"\s*#(?![\t;,])", piece[1]):
                return piece[1].strip(" \n")
        return ""

    def _detect(self, suffix: str) -> str:
        first = self._peek()
        if re.match(r"\s*\[\s*([\[{]|$)", first):
            raise self.text.error(self._head[-1][0], "this is a JSON document, not JSON Lines with one event a line")
        if suffix in (".jsonl", ".ndjson", ".json") or first.lstrip().startswith("{"):
            return "jsonl"
        if not first:
            raise self.text.error(None, "the file is empty")
        if suffix in (".csv", ".tsv"):
            return "dap" if self._has_operations(first) else "csv"
        second = "" if _count(first) is not None else self._peek()
        if second.lstrip().startswith("{"):
            return "jsonl"
        if _count(first) is not None or _count(second) is not None or re.search(r"[\s,][Qq]$", second or first):
            return "dap"
        return "csv" if re.search("[\t,;|]", second or first) else "dap"

    def _has_operations(self, first: str) -> bool:
        """Whether a spreadsheet has saved a DAP file."""
        size = _count(first)
        if size is None or size > 2000:
            return False
        for _ in range(size):
            self._peek()
        return _count(self._peek()) is not None and re.match(r'(?i)"?[CXYAQ]\b', self._peek()) is not None


def _count(line: str) -> int | None:
    tokens = dap.split(line)
    return int(tokens[0]) if len(tokens) == 1 and re.fullmatch("[+-]?[0-9]{1,99}", tokens[0]) else None
