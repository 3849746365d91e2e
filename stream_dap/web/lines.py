"""The lines of a problem as the page lists and finds them: who has how many pairs, and who is waiting."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from stream_dap import _native
from stream_dap._native import Answer
from stream_dap.model.axis import COL, ROW
from stream_dap.model.problem import Problem
from stream_dap.protocol.parts import Id

LISTED = 200
Entry = tuple[Id | None, Id | None, float | None]  # It is a pair and its weight, or else one line that has none.


class Roster(NamedTuple):
    """What a search reads. The lists of ids only ever grow, so any thread may read them."""

    last: Answer | None
    ids: Sequence[_native.Ids]
    loads: tuple[Any, Any]  # Each side has the pairs of each slot.
    waiting: tuple[Any, Any]  # Each side has a flag for each slot.


def _loads(problem: Problem) -> tuple[Any, Any]:
    """Returns, by side and by today's slots, how many pairs each line has in the last answer."""
    found = np.zeros(len(problem.rows.ids), np.int32), np.zeros(len(problem.cols.ids), np.int32)
    if (last := problem.last) is None:
        return found
    for side, (packed, ids) in enumerate(zip(_native.loads(last.solution), last.ids)):
        axis = problem.axis(side)
        counts = np.frombuffer(packed, np.int32)
        if ids is axis.ids:
            found[side][: len(counts)] = counts
            continue
        for slot in np.flatnonzero(counts).tolist():  # The slots have been compacted since.
            if (now := axis.ids.find(ids[slot])) >= 0:
                found[side][now] = counts[slot]
    return found


def roster(problem: Problem) -> Roster:
    loads = _loads(problem)
    rows, cols = (np.frombuffer(alive, bool) & (own == 0) for alive, own in zip(problem.solver.alive(), loads))
    return Roster(problem.last, problem.ids, loads, (rows, cols))


def waiting(lines: Roster) -> dict[str, Any]:
    found = {}
    for name, ids, flags in zip(("rows", "cols"), lines.ids, lines.waiting):
        slots = np.flatnonzero(flags)
        found[name] = {"count": len(slots), "ids": [str(ids[slot]) for slot in slots[:LISTED].tolist()]}
    return found


def search(lines: Roster, text: str) -> tuple[list[Entry], int]:
    """Returns the first entries with this text in an id, and how many have it. A whole id comes first."""
    last = lines.last
    if not text:
        return ([*last.assignment(LISTED)], last.solution.pairs) if last else ([], 0)
    text = text.lower()
    entries: list[Entry] = [(None, col, None) for col in compress(lines.ids[COL], lines.waiting[COL].tolist())]
    entries += [(row, None, None) for row in compress(lines.ids[ROW], lines.waiting[ROW].tolist())]
    entries += last.assignment() if last else []
    found = [entry for entry in entries if any(text in name for name in _names(entry))]
    found.sort(key=lambda entry: text not in _names(entry))
    return found[:LISTED], len(found)


def _names(entry: Entry) -> list[str]:
    return [str(line).lower() for line in entry[:2] if line is not None]


def described(problem: Problem, lines: Roster, entries: list[Entry]) -> list[dict[str, Any]]:
    """Ids go as text, as JavaScript rounds integers past 2^53. A load is shown where the capacity is not 1."""
    solver = problem.solver
    found = []
    for *ends, weight in entries:
        slots = [-1 if line is None else problem.axis(side).ids.find(line) for side, line in enumerate(ends)]
        one: dict[str, Any] = {"weight": weight, "loads": [None, None]}
        one["ids"] = [None if line is None else str(line) for line in ends]
        one["pinned"] = min(slots) >= 0 and slots[COL] in solver.pinned_to(ROW, slots[ROW])
        for side, slot in enumerate(slots):
            if slot >= 0 and (capacity := solver.capacity(side, slot)[0]) != 1:
                one["loads"][side] = f"{lines.loads[side][slot]:,} of {capacity:,}"
        found.append(one)
    return found
