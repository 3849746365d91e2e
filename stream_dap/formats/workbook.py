"""Reads one sheet of an .xlsx workbook as the cells that its CSV would have."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from stream_dap.engine.errors import show
from stream_dap.formats.cells import Row
from stream_dap.formats.text import FileError, Text

_MAX_UNPACKED_BYTES = 2**29
_MAX_CELLS = 20_000_000
_NEEDS_EXTRA = "a workbook needs an extra: pip install '.[xlsx]', or save it as CSV"
_NOT_A_WORKBOOK = "this is a zip archive, or a workbook other than .xlsx: unpack it, or save the sheet as CSV"


class Worksheet:
    separator = ","

    def __init__(self, text: Text, wanted: str | None) -> None:
        self._text = text
        content = text.read_all()
        values = self._choose(self._open(content, formulas=False), wanted)
        formulas = self._open(content, formulas=True)[values.title]
        self._rows = self._read(values, formulas)

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def _open(self, content: bytes, formulas: bool) -> Any:
        try:
            import openpyxl
        except ImportError:
            raise self._text.error(None, _NEEDS_EXTRA) from None
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                    raise self._text.error(None, "the workbook is too large; save the sheet as CSV")
            with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions that it drops.
                return openpyxl.load_workbook(io.BytesIO(content), data_only=not formulas, keep_links=False)
        except FileError:
            raise
        except Exception:  # openpyxl lets through the many kinds of error that its zip and XML readers raise.
            raise self._text.error(None, _NOT_A_WORKBOOK) from None

    def _choose(self, book: Any, wanted: str | None) -> Any:
        names = ", ".join(show(sheet.title) for sheet in book.worksheets)
        if wanted is not None:
            found = [sheet for sheet in book.worksheets if sheet.title == wanted]
            if not found:
                raise self._text.error(None, f"there is no sheet {show(wanted)}; the sheets are {names}")
            return found[0]
        used = [sheet for sheet in book.worksheets if sheet.max_row * sheet.max_column > 1]
        if len(used) > 1 or not book.worksheets:
            raise self._text.error(None, f"the workbook has the sheets {names}: choose one with --sheet")
        return (used or book.worksheets)[0]

    def _read(self, values: Any, formulas: Any) -> list[Row]:
        if values.max_row * values.max_column > _MAX_CELLS:
            cause = f"the sheet reaches to {values.dimensions}; clear the unused cells, or save it as CSV"
            raise self._text.error(None, cause)
        rows = []
        for cells, sources in zip(values.iter_rows(), formulas.iter_rows()):
            for cell, source in zip(cells, sources):
                # A formula with no saved value would forbid its pair. One that gave "" has the type of text.
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    cause = f"the formula in {cell.coordinate} has no saved value; open and save the workbook first"
                    raise self._text.error(cell.row, cause)
            rows.append(Row(cells[0].row, [_as_text(cell.value) for cell in cells]))
        _fill_merged(values, rows)
        return rows


def _as_text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    if value.is_integer() and abs(value) <= 10**13:
        return str(int(value))
    digits = repr(value)
    return digits + "0" if digits[-4:-3] == "." else digits  # 1.234 could pass for thousands.


def _fill_merged(sheet: Any, rows: list[Row]) -> None:
    """Copies each merged cell's value into the cells it covers, except text across one row, which is a title."""
    for area in sheet.merged_cells.ranges:
        value = sheet.cell(area.min_row, area.min_col).value
        if area.min_row == area.max_row and not isinstance(value, int | float):
            continue
        for row in rows[area.min_row - 1 : area.max_row]:
            row.cells[area.min_col - 1 : area.max_col] = [_as_text(value)] * (area.max_col - area.min_col + 1)
