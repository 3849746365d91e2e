"""Formats answers and explanations for a terminal, and a sheet's answer as CSV for a spreadsheet."""

import csv
import io
import unicodedata
from collections import Counter
from typing import Any

from stream_dap import sentences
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
    pairs = f"{result['pairs']:,} pair{'s' * (result['pairs'] != 1)}"
    return (
        f"{_aligned(lines, '<<>')}\n{_total(minimize)}: {_number(result['weight'])}, in {pairs}\n{_shortfalls(result)}"
    )


def _aligned(lines: list[list[str]], sides: str) -> str:
    """Each letter of `sides` is < or >, for the side of its column that is flush."""
    widths = [max(map(_width, column)) for column in zip(*lines)]
    shown = []
    for line in lines:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(line, widths)]
        cells = [cell + gap if side == "<" else gap + cell for cell, gap, side in zip(line, gaps, sides)]
        shown.append("  ".join(cells).rstrip(" ") + "\n")
    return "".join(shown)


def _margin(found: dict[str, Any]) -> str:
    if found["margin"] is None:
        return "pinned"
    lost = {"pair": found["pairs_lost"], "minimum": found.get("minimums_lost", 0)}
    losses = [f"{count} {what}{'s' * (count != 1)}" for what, count in lost.items() if count > 0]
    return f"loses {' and '.join(losses)}" if losses else _number(found["margin"])


def alternatives(result: dict[str, Any]) -> str:
    if "alternatives" not in result:
        return ""
    if not result["alternatives"]:
        return "\nThere is no other answer.\n"
    lines = [["next best", "total", "margin", "with", "in place of"]]
    for rank, found in enumerate(result["alternatives"], 2):
        changes = (", ".join(f"{row}: {col}" for row, col in pairs) for pairs in found["changes"].values())
        lines.append(
            [_ordinal(rank), _number(found["weight"]), _margin(found), *(printable(one) or "-" for one in changes)]
        )
    return f"\n{_aligned(lines, '<>><<')}"


def explanation(found: dict[str, Any], settings: dict[str, Any]) -> str:
    story = sentences.tell(found, settings)
    lines = [[sentences.side_names(settings)["col" if "row" in found else "row"], "weight", "margin", "has"]]
    for one in found["candidates"]:
        has = "(chosen)" if one["chosen"] else ", ".join(map(str, one["has"])) or "-"
        has += f" and {one['has_omitted']:,} more" if "has_omitted" in one and not one["chosen"] else ""
        lines.append([str(one["id"]), _number(one["weight"]), _margin(one), has])
    table = _aligned([list(map(printable, line)) for line in lines], "<>><") if found["candidates"] else ""
    paragraphs = ["".join(f"{printable(one)}\n" for one in part) for part in ([story.headline], *story[1:])]
    return "\n".join(filter(None, [*paragraphs, table]))


def _shortfalls(result: dict[str, Any]) -> str:
    lines = [line for side in result.get("shortfalls", {}).values() for line in side]
    return "".join(f"{printable(str(name))} is {missing:,} short of its minimum\n" for name, missing in lines)


def ranks(result: dict[str, Any], given: dict[tuple[str, str], int]) -> str:
    """Says how many people got their first choice, their second and so on, and who got none."""
    counts = Counter(given.get((row, col), 0) for row, col, _ in result["assignment"])
    lines = [f"{_ordinal(rank)} choice: {counts[rank]:,}" for rank in range(1, max(counts, default=0) + 1)]
    lines += [f"not among their choices: {counts[0]:,}"] * (0 in counts)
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
