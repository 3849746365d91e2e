"""Reads numbers that start with their size, as in OR-Library: a matrix in lines of any length, or one pair a line."""

import re
from collections.abc import Iterable, Iterator

from stream_dap.formats.options import Events, Options
from stream_dap.formats.sheets import numbers
from stream_dap.formats.sheets.cells import Row
from stream_dap.formats.sheets.heuristics import integers
from stream_dap.formats.sheets.weights import Weights
from stream_dap.formats.text import Piece, Text, decode_cp1252, whole_lines
from stream_dap.protocol.limits import Limits, beyond


def _split(line: str) -> list[str]:
    """Splits a line into cells. Commas separate only if nothing else does, since they may be decimal marks."""
    line = decode_cp1252(line).partition("#")[0].replace('"', " ")
    words = re.sub(r"[;|]|,(?=[\s,]|$)", " ", line).split()
    return words[0].strip(",").split(",") if len(words) == 1 and ";" not in line else words


def rows_of(pieces: Iterable[Piece], limits: Limits) -> Iterator[Row]:
    """Yields the rows that are not empty, skipping any titles before the size."""
    started = False
    for number, line in whole_lines(pieces, 64 * limits.record_bytes):
        words = _split(line)
        started = started or (bool(words) and all(map(numbers.decimal_marks, words)))
        if words and started:
            yield Row(number, words)


class Shape:
    """Compares the size that a file declares with the numbers that follow it."""

    def __init__(self, rows: Iterator[Row]) -> None:
        self.top = next(rows, Row(1, []))
        self.sizes = integers(self.top.cells) if len(self.top.cells) <= 2 else []
        self.count = 0
        self.widths = set()
        self._ids_fit = bool(self.sizes)
        self.lowest_id = 1
        self._has_highest_id = False
        for _, cells in rows:
            self.count += len(cells)
            self.widths.add(len(cells))
            if self._ids_fit:
                self._note_ids(integers(cells[:2]))

    def _note_ids(self, ids: list[int]) -> None:
        self._ids_fit = len(ids) == 2 and ids[0] <= self.sizes[0] and ids[1] <= self.sizes[-1]
        if self._ids_fit:
            self.lowest_id = min(self.lowest_id, *ids)
            self._has_highest_id |= ids[0] == self.sizes[0] or ids[1] == self.sizes[-1]

    def is_matrix(self) -> bool:
        return bool(self.sizes) and self.count == self.sizes[0] * self.sizes[-1] > 0

    def is_pairs(self) -> bool:
        return self._ids_fit and self.widths == {3} and not (self.lowest_id == 0 and self._has_highest_id)

    def is_plain(self) -> bool:
        """Returns whether every line is as long as the first, which may then hold weights and not the size."""
        return len(self.top.cells) > 1 and self.widths == {len(self.top.cells)}


def read(text: Text, pieces: Iterable[Piece], options: Options, limits: Limits) -> Events:
    """Yields the file's events. It iterates over `pieces` several times."""

    def body() -> Iterator[Row]:
        rows = rows_of(pieces, limits)
        next(rows)
        return rows

    shape = Shape(rows_of(pieces, limits))
    line = shape.top.line
    if not shape.sizes:
        raise text.error(line, "the first line must be the size: one number, or the rows and the columns")
    height, width = shape.sizes[0], shape.sizes[-1]
    if max(height, width) > limits.lines:
        raise text.error(line, f"the size is too large: {beyond(limits, 'lines')}")
    if options.format is None and shape.is_matrix() and (shape.is_pairs() or shape.is_plain()):
        other = "one pair a line: --format pairs" if shape.is_pairs() else "a matrix with no size: --format csv"
        raise text.error(line, f"this could be a size and a matrix: --format sized; or {other}")
    if shape.is_matrix():
        weights = Weights(text, body(), " ", options)
        text.layout = "a size and then a matrix of {size}, numbered from 0"
        yield line, options.init() | {"cols": width}
        yield from _matrix_rows(body(), weights, width)
    elif shape.is_pairs():
        weights = Weights(text, (Row(row.line, row.cells[2:]) for row in body()), " ", options)
        text.layout = f"a size and then one pair a line, {{size}}, numbered from {shape.lowest_id}"
        yield line, options.init()
        yield from _pair_rows(text, body(), weights, shape)
    else:
        cause = f"a matrix of this size has {height * width:,} numbers, but {shape.count:,} follow"
        raise text.error(line, f"{cause}; nor is each line a row and a column in range, and a weight")


def _matrix_rows(rows: Iterator[Row], weights: Weights, width: int) -> Events:
    waiting: list[float | None] = []
    done = 0
    for line, cells in rows:
        waiting += [weights.read(line, cell) for cell in cells]
        whole = len(waiting) - len(waiting) % width
        for first in range(0, whole, width):
            yield line, {"op": "add_row", "row": done, "weights": waiting[first : first + width]}
            done += 1
        del waiting[:whole]


def _pair_rows(text: Text, rows: Iterator[Row], weights: Weights, shape: Shape) -> Events:
    """Yields the columns and the rows under the file's own ids, which count from 1 or from 0."""
    first = shape.lowest_id
    by_row: list[dict[str, float | None]] = [{} for _ in range(shape.sizes[0])]
    for line, cells in rows:
        row, col = map(int, cells[:2])
        own = by_row[row - first]
        if str(col) in own:
            raise text.error(line, f"the pair {row} and {col} is given twice; keep one of them")
        own[str(col)] = weights.read(line, cells[2])
    for col in range(first, first + shape.sizes[-1]):
        yield shape.top.line, {"op": "add_col", "col": col}
    for row, line_weights in enumerate(by_row, first):
        yield shape.top.line, {"op": "add_row", "row": row, "weights": line_weights}
