"""Checks the names of rows and columns, which are text in every layout."""

import re
import unicodedata
from collections.abc import Iterable

from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


def checked(text: Text, line: int, name: str) -> str:
    """Returns a name in one spelling of its accents. A formula's error would otherwise be given a job."""
    if _SPREADSHEET_ERROR.fullmatch(name):
        raise text.error(line, f"{show(name)} is a formula's error, and no name: mend that cell, or delete its line")
    return unicodedata.normalize("NFC", name)


def lines_by_name(text: Text, names: Iterable[tuple[int, str]], if_missing: str) -> dict[str, int]:
    lines: dict[str, int] = {}
    for line, name in names:
        if not name or (first := lines.setdefault(checked(text, line, name), line)) != line:
            raise text.error(line, f"{show(name)} is on line {first} too; keep one of them" if name else if_missing)
    return lines


def check_spellings(text: Text, names: Iterable[tuple[int, str]], advice: str) -> None:
    """Raises if a name of one side is spelled in two ways, because `Ann` and `ann` would each be given a job."""
    seen: dict[str, str] = {}
    for line, name in names:
        folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (first := seen.setdefault(folded, name)) != name:
            raise text.error(line, f"{show(name)} looks like {show(first)}: {advice}")
