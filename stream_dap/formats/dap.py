"""Reads the SPOJ DAP format: N, an N by N matrix, M, and M operations, separated by any white space."""

import re
from collections.abc import Iterator
from typing import Any

import orjson

from stream_dap.formats.options import Events
from stream_dap.formats.text import Piece, Text, decode_cp1252
from stream_dap.protocol.errors import show
from stream_dap.protocol.limits import Limits, beyond
from stream_dap.solver.values import MAX_INTEGER

_MAX_SINGLE_INIT = 240  # Up to this N, a matrix of the longest weights still fits one record.
_INTEGER = re.compile(r"[+-]?[0-9]+")
_SHAPES = bytes(ord("0" if byte in b"0123456789" else " " if byte in b" -" else "x") for byte in range(256))
_TITLE = re.compile(r"[^\W\d]{2}|^[^\d+-]")


def split(piece: str) -> list[str]:
    if not piece.isascii():
        piece = decode_cp1252(piece).replace("\u2212", "-").replace("\u200b", "")
    return piece.partition("#")[0].replace(",", " ").replace(";", " ").replace('"', " ").split()


def _parse_fast(line: str) -> list[Any] | None:
    """Returns a line's optional letter and small integers, or None. Parsing them as JSON is five times faster."""
    letter = line[:1] if line[:1].isalpha() and line[1:2] in " \n" else ""
    numbers = line[len(letter) :].encode(errors="replace").strip()
    shape = numbers.translate(_SHAPES)
    if b"x" in shape or b"0" * 14 in shape:
        return None
    try:
        tokens: list[Any] = orjson.loads(b"[%s]" % numbers.replace(b" ", b","))
    except orjson.JSONDecodeError:
        return None
    if letter:
        tokens.insert(0, letter)
    return tokens


def _whole_words(piece: str) -> tuple[list[str], str]:
    """Returns the complete words, and what carries over to the line's next piece: a comment mark or a cut word."""
    words = split(piece)
    if not piece.endswith("\n") and "#" in piece:
        return words, "#"
    if words and split(piece[-1]):
        return words[:-1], words[-1][:5000]
    return words, ""


class _Tokens:
    def __init__(self, text: Text, pieces: Iterator[Piece]) -> None:
        self.line = 1
        self._text = text
        self._lines = self._split(pieces)
        self._tokens: list[Any] = []
        self._at = 0
        self._is_parsed = False  # If set, the line's numbers are already integers, and in range.

    def _split(self, pieces: Iterator[Piece]) -> Iterator[list[Any]]:
        carried = ""
        at_start = True
        for number, piece in pieces:
            piece = carried + piece
            carried = ""
            parsed = _parse_fast(piece) if not at_start and piece.endswith("\n") else None
            if parsed is None:
                words, carried = _whole_words(piece)
                is_title = at_start and _TITLE.search(" ".join(words))
                at_start = at_start and not words
                parsed = [] if is_title else _parse_fast(" ".join(words))
            if tokens := words if parsed is None else parsed:
                self.line = number
                self._is_parsed = parsed is not None
                yield tokens

    def error(self, cause: str) -> Exception:
        return self._text.error(self.line, cause)

    def take(self, limit: int) -> list[Any]:
        """Returns up to `limit` tokens from one line, or an empty list at the end of the file."""
        if self._at == len(self._tokens):
            self._tokens = next(self._lines, [])
            self._at = 0
        taken = self._tokens[self._at : self._at + limit]
        self._at += len(taken)
        return taken

    def integers(self, count: int, what: str) -> list[int]:
        values: list[int] = []
        began = self.line
        while len(values) < count:
            taken = self.take(count - len(values))
            if not (taken and self._is_parsed and type(taken[0]) is int):
                taken = self._checked(list(map(str, taken)), len(values), count, what, began)
            values += taken
        return values

    def _checked(self, taken: list[str], have: int, count: int, what: str, began: int) -> list[int]:
        def short(found: int) -> str:
            since = f", from line {began}," if found and began != self.line else ""
            return f"{what}{since} has only {found} of its {count} numbers" if count > 1 else f"{what} is missing"

        if not taken:
            raise self.error(f"the file ends early: {short(have)}")
        for at, token in enumerate(taken):
            if not _INTEGER.fullmatch(token):
                raise self.error(f"{show(token)} is not an integer: {short(have + at)}")
            if len(token) > 40 or abs(int(token)) > MAX_INTEGER:
                raise self.error(f"{show(token)} in {what} is too large: the limit is 10^13")
        return list(map(int, taken))

    def index(self, value: int, side: str, size: int) -> int:
        if not 0 <= value < size:
            raise self.error(f"{side} {value} is out of range: there are {size}, counted from 0")
        return value


def read(text: Text, pieces: Iterator[Piece], limits: Limits) -> Events:
    tokens = _Tokens(text, pieces)
    (size,) = tokens.integers(1, "the size N")
    if size < 0:
        raise tokens.error(f"the size N is {size}, and cannot be negative")
    if size * size > limits.cells:
        raise tokens.error(f"the size N is {size}, which is too large: {beyond(limits, 'cells')}")
    rows = (tokens.integers(size, f"matrix row {i}") for i in range(size))
    if size <= _MAX_SINGLE_INIT:
        yield tokens.line, {"op": "init", "weights": list(rows)}
    else:
        yield tokens.line, {"op": "init", "rows": size, "cols": size}
        for i, row in enumerate(rows):
            yield tokens.line, {"op": "set_row", "row": i, "weights": row}
    (count,) = tokens.integers(1, "the number of operations M, after the matrix,")
    if count < 0:
        raise tokens.error(f"the number of operations M is {count}, and cannot be negative")
    for done in range(count):
        if not (taken := tokens.take(1)):
            raise tokens.error(f"the file ends after {done} of its {count} operations")
        event = _operation(tokens, str(taken[0]), size)
        size += event["op"] == "add_vertex"
        yield tokens.line, event
    if extra := tokens.take(1):
        raise tokens.error(f"{show(str(extra[0]))} comes after the last of the {count} operations that M announced")


def _operation(tokens: _Tokens, token: str, size: int) -> dict[str, Any]:
    letter = token.upper()
    if letter == "C":
        row, col, weight = tokens.integers(3, "operation C")
        tokens.index(row, "row", size)
        tokens.index(col, "column", size)
        return {"op": "set_cell", "row": row, "col": col, "weight": weight}
    if letter in ("X", "Y"):
        weights = tokens.integers(size + 1, f"operation {letter}")
        if letter == "X":
            return {"op": "set_row", "row": tokens.index(weights.pop(0), "row", size), "weights": weights}
        return {"op": "set_col", "col": tokens.index(weights.pop(0), "column", size), "weights": weights}
    if letter in ("A", "Q"):
        return {"op": "add_vertex" if letter == "A" else "query"}
    hint = "; is there a number too many before it?" if _INTEGER.fullmatch(token) else ""
    raise tokens.error(f"{show(token)} is not an operation (C, X, Y, A or Q){hint}")
