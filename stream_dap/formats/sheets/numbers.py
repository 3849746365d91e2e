"""Parses numbers as spreadsheets write them, with either decimal mark and with groups of thousands."""

import re

_GROUPS = r"[ \u00a0\u202f\u2009'\u2019]"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{grouping}]|{_GROUPS})[0-9]{{3}})+)"
    return re.compile(rf"[+\u2212-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_INFINITY = re.compile(r"[+\u2212-]?(?:inf|infinity|\u221e)", re.IGNORECASE)
_NOT_NUMBER = re.compile(r"[^0-9eE+.,\u2212-]")


class Duration(str):
    """A workbook's cell of time. It shows as it did there, and counts as its seconds."""

    seconds: float


def decimal_marks(cell: str) -> str:
    """Returns the decimal marks under which the cell is a number: none, one or both."""
    if isinstance(cell, Duration) or (cell.isdigit() and cell.isascii()) or _INFINITY.fullmatch(cell):
        return ".,"
    return "".join([mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)])


def parse(cell: str, decimal: str) -> int | float:
    """Returns the value of a cell that `decimal_marks` has accepted."""
    if isinstance(cell, Duration):
        return cell.seconds
    if cell.isdigit() and len(cell) < 20:
        return int(cell)
    cell = cell.replace("\u2212", "-")
    if _INFINITY.fullmatch(cell):
        return float("-inf" if cell.startswith("-") else "inf")
    plain = _NOT_NUMBER.sub("", cell).replace("," if decimal == "." else ".", "").replace(",", ".")
    return int(plain) if plain.lstrip("+-").isdigit() and len(plain) < 200 else float(plain)
