"""Parses a sheet's weights, after inferring the decimal mark from all of them together."""

import math
from collections.abc import Iterable

from stream_dap.formats.options import Options
from stream_dap.formats.sheets import numbers
from stream_dap.formats.sheets.cells import Row
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show
from stream_dap.solver.values import MAX_FLOAT, MAX_INTEGER

_FORBID = "leave a cell empty to forbid its pair"
_MISSING = "", "NA"  # R writes the second.


class Weights:
    def __init__(self, text: Text, rows: Iterable[Row], separator: str, options: Options) -> None:
        """Infers the decimal mark from `rows`, which must have only the cells that hold weights."""
        self._text = text
        self._worst = math.inf if options.minimize else -math.inf
        self._floats = float in map(type, options.init().values())  # Any float lifts the limit on integers.
        self._marks = options.decimal or ".,"  # These decimal marks fit every cell so far.
        self._ambiguous: tuple[int, str] | None = None  # This is the first cell whose value depends on the mark.
        self._has_plain_integers = False
        self._has_hundreds = False
        self._has_numbers = False
        self.has_durations = False
        self._padded: tuple[int, str] | None = None  # This is the first cell with a trailing zero, like 1.200.
        for line, cells in rows:
            for cell in cells:
                if cell not in _MISSING:
                    self._learn(line, cell, separator)
        self._check_decimal_mark(separator)

    def unit(self) -> str:
        """Returns what the line on how a sheet was read says of its weights."""
        return ", and durations in seconds" if self.has_durations else ""

    def read(self, line: int, cell: str) -> float | None:
        if cell in _MISSING:
            return None
        weight = numbers.parse(cell, self._marks[0])
        if weight == self._worst and not cell[-1].isdigit():
            return None
        if abs(weight) > MAX_FLOAT:
            raise self._text.error(line, f"{show(cell)} is out of range; {_FORBID}")
        return float(weight) if self._floats and abs(weight) > MAX_INTEGER else weight

    def _learn(self, line: int, cell: str, separator: str) -> None:
        fitting = numbers.decimal_marks(cell)
        if not fitting:
            raise self._text.error(line, f"{show(cell)} is not a number; {_FORBID}")
        self.has_durations |= isinstance(cell, numbers.Duration)
        self._has_numbers |= not isinstance(cell, numbers.Duration)
        if self.has_durations and self._has_numbers:
            raise self._text.error(line, f"{show(cell)}: the weights mix durations and numbers; make them alike")
        if isinstance(cell, numbers.Duration):
            return
        if cell.isdigit():
            self._has_plain_integers = True
            self._has_hundreds |= len(cell) == 3
            return
        self._floats |= not cell.lstrip("+-").isdigit() and cell[-1].isdigit()
        if len(fitting) == 1:
            if fitting not in self._marks:
                raise self._text.error(line, f"{show(cell)} does not use this file's decimal mark, {self._marks!r}")
            self._marks = fitting
        elif self._ambiguous is None and ("," in cell or ("." in cell and separator in ";\t")):
            self._ambiguous = line, cell
        elif self._padded is None and "." in cell and cell.endswith("0"):
            self._padded = line, cell

    def _check_decimal_mark(self, separator: str) -> None:
        if self._has_hundreds:  # Beside 950, 1.200 may well mean 1200.
            self._ambiguous = self._ambiguous or self._padded
        if len(self._marks) == 1 or self._ambiguous is None:
            return
        line, cell = self._ambiguous
        # Between tabs, a table whose every cell is like 1.234 was most likely printed to three decimals.
        if separator == "\t" and "," not in cell and not self._has_plain_integers:
            self._text.note(line, f"{show(cell)} is read as a fraction; if its dot marks thousands, give --decimal ,")
            return
        cause = f"{show(cell)} could be a fraction or thousands. Say which with --decimal . or --decimal ,"
        raise self._text.error(line, cause)
