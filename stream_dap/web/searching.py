"""Finds lines by a part of their id, as a person would type or paste it."""

import unicodedata
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

from stream_dap.model.axis import COL, ROW
from stream_dap.web.lines import LISTED, Entry, Roster


class Found(NamedTuple):
    entries: list[Entry]  # The nearest come first.
    matching: int
    best: dict[str, Any] | None  # This is the nearest line, and whether the text is its whole id.


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _caseless(text: str) -> str:
    return _composed(text).casefold()


def _bare(text: str) -> str:
    """Leaves out case, accents and invisible characters."""
    if text.isascii():
        return text.strip().lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf")).strip()


# Each of these lets more ids pass for the same.
_FORMS: list[Callable[[str], str]] = [str, str.strip, _composed, _caseless, _bare]


def search(lines: Roster, text: str) -> Found:
    if not text:
        return Found(lines.entries(LISTED), lines.pairs(), None)
    entries: list[Entry] = [(None, col, None) for col in compress(lines.ids[COL], lines.waiting[COL].tolist())]
    entries += [(row, None, None) for row in compress(lines.ids[ROW], lines.waiting[ROW].tolist())]
    entries += lines.entries()
    part = _bare(text)

    def distance(line: str) -> int:
        if _bare(line) != part:
            return len(_FORMS)
        return next(rank for rank, form in enumerate(_FORMS) if form(line) == form(text))

    ranked = []
    for at, entry in enumerate(entries):
        sides = [side for side in (ROW, COL) if entry[side] is not None and part in _bare(str(entry[side]))]
        if sides:
            ranked.append(min((distance(str(entry[side])), at, side) for side in sides))
    ranked.sort()
    best = None
    if ranked:
        rank, at, side = ranked[0]
        best = {"side": ("row", "col")[side], "line": str(entries[at][side]), "is_whole": rank < len(_FORMS)}
    return Found([entries[at] for _, at, _ in ranked[:LISTED]], len(ranked), best)
