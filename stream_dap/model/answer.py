"""An answer as it was given. Its pairs are only named when someone asks."""

from __future__ import annotations

import sys
from typing import NamedTuple

from stream_dap import _native
from stream_dap.protocol.parts import Id, Pair, Triple
from stream_dap.solver import Solution


class Answer(NamedTuple):
    """An answer never changes, so any thread may read it."""

    version: int
    solution: Solution
    rows: list[Id]  # Both lists give ids by slot.
    cols: list[Id]

    def assignment(self, most: int = sys.maxsize) -> list[Triple]:
        return _native.assignment(self.solution, self.rows, self.cols, most)

    def pairs(self) -> list[Pair]:
        return [triple[:2] for triple in self.assignment()]

    def lines(self) -> tuple[list[Id], list[Id]]:
        return _native.lines(self.solution, self.rows, self.cols, False, sys.maxsize)

    def unassigned(self, most: int = sys.maxsize) -> dict[str, list[Id]]:
        rows, cols = _native.lines(self.solution, self.rows, self.cols, True, most)
        return {"rows": rows, "cols": cols}

    def since(self, before: Answer | None) -> tuple[list[Pair], list[Pair]]:
        """Returns the pairs added and removed. Its time follows the change, unless slots were compacted in between."""
        if before is None:
            return self.pairs(), []
        if before.rows is self.rows and before.cols is self.cols:
            added, removed = _native.changes(before.solution, self.solution, self.rows, self.cols)
        else:
            added, removed = self.pairs(), before.pairs()
        # A line that has left and come back has a new slot, but is the same to a subscriber.
        if added and removed and (same := set(added).intersection(removed)):
            added = [pair for pair in added if pair not in same]
            removed = [pair for pair in removed if pair not in same]
        return added, removed
