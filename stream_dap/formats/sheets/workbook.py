"""Reads one sheet of an .xlsx workbook as the cells that its CSV would have."""

import datetime
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stream_dap.extras import install_command
from stream_dap.formats.options import Options
from stream_dap.formats.sheets.cells import Cells, Delimited, Row
from stream_dap.formats.sheets.heuristics import is_text
from stream_dap.formats.sheets.numbers import Duration
from stream_dap.formats.text import FileError, Piece, Text
from stream_dap.protocol.errors import show
from stream_dap.protocol.limits import Limits

_MAX_UNPACKED_BYTES = 2**29
_MAX_CELLS = 20_000_000
_NOT_A_WORKBOOK = "this is a zip archive, or a workbook other than .xlsx: unpack it, or save the sheet as CSV"


_TIMES = datetime.time, datetime.timedelta
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')  # A program that cannot calculate leaves this mark.


@contextmanager
def open_cells(text: Text, pieces: Iterator[Piece], options: Options, limits: Limits) -> Iterator[Cells]:
    """Gives the cells of a workbook or of a CSV file."""
    with tempfile.SpooledTemporaryFile(2**24, "w+", encoding="utf-8", newline="") as spool:
        has_decimals = options.format != "choices"  # A semicolon may then part the choices of one cell.
        yield Worksheet(text, options) if text.is_zip() else Delimited(text, pieces, spool, limits, has_decimals)


class Worksheet:
    separator = ","

    def __init__(self, text: Text, options: Options) -> None:
        self._text = text
        self._is_uncalculated = False
        content = text.read_all()
        values = self._choose(self._open(content, formulas=False), options.sheet, options.format == "seats")
        formulas = self._open(content, formulas=True)[values.title]
        self._rows = self._without_hidden(values, self._read(values, formulas), options.hidden)

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def _open(self, content: bytes, formulas: bool) -> Any:
        try:
            import openpyxl
        except ImportError:
            advice = f"run `{install_command('xlsx')}`, or save it as CSV"
            raise self._text.error(None, f"a workbook needs more packages: {advice}") from None
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                    raise self._text.error(None, "the workbook is too large; save the sheet as CSV")
                books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
                self._is_uncalculated = any(_UNCALCULATED.search(archive.read(name)) for name in books)
            with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions that it drops.
                return openpyxl.load_workbook(io.BytesIO(content), data_only=not formulas, keep_links=False)
        except FileError:
            raise
        except Exception:  # openpyxl lets through the many kinds of error that its zip and XML readers raise.
            raise self._text.error(None, _NOT_A_WORKBOOK) from None

    def _choose(self, book: Any, wanted: str | None, are_seats: bool) -> Any:
        names = ", ".join(show(sheet.title) for sheet in book.worksheets)
        if wanted is not None:
            found = [sheet for sheet in book.worksheets if sheet.title == wanted]
            if not found:
                raise self._text.error(None, f"there is no sheet {show(wanted)}; the sheets are {names}")
            return found[0]
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        used = [sheet for sheet in shown if sheet.max_row * sheet.max_column > 1]
        used = [sheet for sheet in used if are_seats and re.search("(?i)seats|capacit", sheet.title)] or used
        if len(used) > 1 or not shown:
            flag = "--capacities-sheet" if are_seats else "--sheet"
            raise self._text.error(None, f"the workbook has the sheets {names}: choose one with {flag}")
        return (used or shown)[0]

    def _read(self, values: Any, formulas: Any) -> list[Row]:
        if values.max_row * values.max_column > _MAX_CELLS:
            cause = f"the sheet reaches to {values.dimensions}; clear the unused cells, or save it as CSV"
            raise self._text.error(None, cause)
        pairs = zip(values.iter_rows(), formulas.iter_rows())
        self._check_formulas([cell for row in pairs for cell, source in zip(*row) if source.data_type == "f"])
        as_text = _as_duration if _has_durations(values) else _as_text
        rows = [Row(cells[0].row, [as_text(cell.value) for cell in cells]) for cells in values.iter_rows()]
        _fill_merged(values, rows)
        return rows

    def _check_formulas(self, cells: list[Any]) -> None:
        """A formula that was never calculated has no value, or 0. One that gave "" has the type of text."""
        advice = "open the workbook, calculate it and save it, or save the sheet as CSV"
        for cell in cells:
            if cell.value is None and cell.data_type == "n":
                raise self._text.error(cell.row, f"the formula in {cell.coordinate} has no saved value; {advice}")
        zeros = [cell for cell in cells if cell.value == 0]
        if zeros and (self._is_uncalculated or len(zeros) == len(cells) > 1):
            cause = f"the formula in {zeros[0].coordinate} has the value 0, so perhaps it was never calculated"
            raise self._text.error(zeros[0].row, f"{cause}; {advice}")

    def _without_hidden(self, sheet: Any, rows: list[Row], choice: str | None) -> list[Row]:
        lines = {number for number, row in sheet.row_dimensions.items() if row.hidden or row.height == 0}
        spans = [column for column in sheet.column_dimensions.values() if column.hidden or column.width == 0]
        columns = {at for span in spans for at in range(span.min - 1, min(span.max, sheet.max_column))}
        for line, cells in rows if choice is None else ():
            in_column = next((at for at in sorted(columns) if cells[at]), None)
            if in_column is not None or (line in lines and any(cells)):
                what = "this row" if in_column is None else f"column {sheet.cell(1, in_column + 1).coordinate[:-1]}"
                cause = f"{what} is hidden. Say what to do with hidden cells: --hidden skip or --hidden read"
                raise self._text.error(line, cause)
        if choice != "skip":
            return rows
        shown = (row for row in rows if row.line not in lines)
        return [Row(line, [cell for at, cell in enumerate(cells) if at not in columns]) for line, cells in shown]


def _has_durations(sheet: Any) -> bool:
    """Times that end lines below the top are weights. Without those, times only name slots."""
    filled = [[value for value in row if value is not None] for row in sheet.iter_rows(values_only=True)]
    return sum(isinstance(row[-1], _TIMES) for row in filled if len(row) > 1) > 1


def _as_duration(value: Any) -> str:
    if not isinstance(value, _TIMES):
        return _as_text(value)
    if isinstance(value, datetime.time):
        span = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    else:
        span = value
    cell = Duration(value)
    cell.seconds = int(seconds) if (seconds := span.total_seconds()).is_integer() else seconds
    return cell


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time.min:
        return value.date().isoformat()
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    if value.is_integer() and abs(value) <= 10**13:
        return str(int(value))
    digits = repr(value)
    return digits + "0" if digits[-4:-3] == "." else digits  # 1.234 could pass for thousands.


def _fill_merged(sheet: Any, rows: list[Row]) -> None:
    """Copies each merged cell's value into the cells it covers, except text across one row, which is a title."""
    for area in sheet.merged_cells.ranges:
        cell = rows[area.min_row - 1].cells[area.min_col - 1]
        if area.min_row == area.max_row and is_text(cell):
            continue
        for row in rows[area.min_row - 1 : area.max_row]:
            row.cells[area.min_col - 1 : area.max_col] = [cell] * (area.max_col - area.min_col + 1)
