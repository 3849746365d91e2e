"""Formats a sheet's answer as a table for a terminal, or as CSV for a spreadsheet."""

import csv
import io
import unicodedata
from collections import Counter
from typing import Any

from stream_dap.errors import printable

_HEADINGS = ["row", "column", "weight"]
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r", "'"


def _lines(result: dict[str, Any]) -> list[list[Any]]:
    idle = result["unassigned"]
    return [*result["assignment"], *([row, "", ""] for row in idle["rows"]), *(["", col, ""] for col in idle["cols"])]


def _total(minimize: bool) -> str:
    return "lowest total" if minimize else "highest total"


def as_csv(result: dict[str, Any], minimize: bool, for_terminal: bool) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(_HEADINGS)
    for row, col, weight in _lines(result):
        names = [_as_text(printable(str(name)) if for_terminal else str(name)) for name in (row, col)]
        writer.writerow([*names, weight])
    writer.writerow([_total(minimize), "", result["weight"]])
    return out.getvalue()


def _as_text(name: str) -> str:
    """Prefixes an apostrophe where a spreadsheet would otherwise run a formula or drop leading zeros."""
    has_leading_zero = len(name) > 1 and name.startswith("0") and name.isdigit()
    return f"'{name}" if name.startswith(_FORMULA_STARTS) or has_leading_zero else name


def as_table(result: dict[str, Any], minimize: bool) -> str:
    lines = [_HEADINGS]
    for row, col, weight in _lines(result):
        names = [printable(str(name)) or "-" for name in (row, col)]
        lines.append([*names, "unassigned" if weight == "" else _number(weight)])
    widths = [max(_width(line[at]) for line in lines) for at in range(3)]
    shown = []
    for row, col, weight in lines:
        gaps = widths[0] - _width(row), widths[1] - _width(col) + widths[2] - len(weight)
        shown.append(f"{row}{' ' * gaps[0]}  {col}{' ' * gaps[1]}  {weight}\n")
    pairs = f"{result['pairs']:,} pair{'s' * (result['pairs'] != 1)}"
    return f"{''.join(shown)}\n{_total(minimize)}: {_number(result['weight'])}, in {pairs}\n{_shortfalls(result)}"


def _shortfalls(result: dict[str, Any]) -> str:
    lines = [line for side in result.get("shortfalls", {}).values() for line in side]
    return "".join(f"{printable(str(name))} is {missing:,} short of its minimum\n" for name, missing in lines)


def ranks(result: dict[str, Any]) -> str:
    """Says how many people got their first choice, their second and so on, and who got none."""
    counts = Counter(rank for _, _, rank in result["assignment"])
    lines = [f"{_ordinal(rank)} choice: {counts[rank]:,}" for rank in range(1, max(counts, default=0) + 1)]
    left = [printable(str(name)) for name in result["unassigned"]["rows"]]
    lines.append(f"none: {len(left):,}" + (f" ({', '.join(left)})" if left else ""))
    return "".join(f"{line}\n" for line in lines)


def _ordinal(rank: int) -> str:
    words = "first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"
    ending = "th" if rank % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return words[rank - 1] if rank <= len(words) else f"{rank}{ending}"


def _number(weight: float) -> str:
    return str(weight) if isinstance(weight, int) else f"{weight:.15g}"


def _width(text: str) -> int:
    """Returns the number of terminal cells that the text occupies."""
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)
