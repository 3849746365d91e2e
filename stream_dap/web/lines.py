"""The lines of a problem as the page lists them: who has which pairs, and who is waiting.

The page shows the last answer, and over it the pins and offers as they are now. Those are facts, even without a query.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_dap import _native
from stream_dap._native import Answer
from stream_dap.engine import offers
from stream_dap.model.axis import COL, ROW
from stream_dap.model.clock import seconds
from stream_dap.model.problem import Problem
from stream_dap.protocol.parts import Id, Pair

LISTED = 200
Entry = tuple[Id | None, Id | None, float | None]  # It is a pair and any weight, or else one line that has no pair.


class Roster(NamedTuple):
    """What a search reads. The lists of ids only ever grow, so any thread may read them."""

    last: Answer | None
    ids: Sequence[_native.Ids]
    loads: tuple[Any, Any]  # Each side has the pairs of each slot.
    waiting: tuple[Any, Any]  # Each side has a flag for each slot.
    pins: list[offers.Slots]
    offers: list[offers.Slots]
    unanswered: list[Pair]  # These are held, and are not in the last answer.
    displaced: set[Pair]  # These are in it, and have had to make room or have lost a line.

    def entries(self, most: int | None = None) -> list[Entry]:
        answered = self.last.assignment(*[most + len(self.displaced)] if most else ()) if self.last else []
        kept = [entry for entry in answered if tuple(entry[:2]) not in self.displaced] if self.displaced else answered
        return [*((row, col, None) for row, col in self.unanswered), *kept][:most]

    def pairs(self) -> int:
        return int(self.loads[ROW].sum())


def slots_now(problem: Problem, pairs: list[offers.Slots]) -> Any:
    """Returns pairs of the last answer by today's slots, with -1 for a line that has left."""
    found = np.array(pairs, int).reshape(-1, 2)
    for side, ids in enumerate(problem.last.ids if problem.last else ()):
        if ids is problem.ids[side]:
            has_left = np.flatnonzero(~np.frombuffer(problem.solver.alive()[side], bool)[found[:, side]])
        else:  # The slots have been compacted since.
            has_left = np.arange(len(found))
        found[has_left, side] = [problem.ids[side].find(ids[slot]) for slot in found[has_left, side].tolist()]
    return found


def is_outdated(problem: Problem) -> bool:
    """Lines that expire do not count in the version."""
    last = problem.last
    if last is None:
        return False
    return last.version != problem.version or _native.some_pairs(last.solution, 1)[1:] != problem.solver.shape


def roster(problem: Problem) -> Roster:
    last = problem.last
    pins = problem.solver.pins()
    offered = [problem.slots_of(pair) for pair, _ in problem.offers.until.times.items()]
    loads = np.zeros(len(problem.rows.ids), np.int32), np.zeros(len(problem.cols.ids), np.int32)
    unanswered: list[offers.Slots] = []
    displaced: set[Pair] = set()
    if last is not None and all(ids is own for ids, own in zip(last.ids, problem.ids)) and not is_outdated(problem):
        for own, packed in zip(loads, _native.loads(last.solution)):
            own[: len(packed) // own.itemsize] = np.frombuffer(packed, np.int32)
    else:
        unanswered, displaced = _overlay(problem, [*pins, *offered], loads)
    rows, cols = (np.frombuffer(alive, bool) & (own == 0) for alive, own in zip(problem.solver.alive(), loads))
    named = [(problem.rows.ids[row], problem.cols.ids[col]) for row, col in unanswered]
    return Roster(last, problem.ids, loads, (rows, cols), pins, offered, named, displaced)


def _overlay(
    problem: Problem, held: list[offers.Slots], loads: tuple[Any, Any]
) -> tuple[list[offers.Slots], set[Pair]]:
    """Fills `loads`. Returns the held pairs that the last answer lacks, and those of its pairs that no longer stand."""
    last = problem.last
    then = _native.some_pairs(last.solution, last.solution.pairs + 1)[0] if last else []
    now = slots_now(problem, then)
    is_gone = (now < 0).any(axis=1)
    width = len(problem.cols.ids)
    keys = np.where(is_gone, -1, now @ [width, 1])
    held_slots = np.array(held, int).reshape(-1, 2)
    new = held_slots[~np.isin(held_slots @ [width, 1], keys)]
    for side, own in enumerate(loads):
        own += np.bincount(np.concatenate([now[~is_gone, side], new[:, side]]), minlength=len(own))
    is_touched = np.isin(now[:, ROW], new[:, ROW]) | np.isin(now[:, COL], new[:, COL])
    for at in np.flatnonzero(is_touched & ~is_gone).tolist():
        slots = now[at].tolist()
        is_crowded = any(loads[side][slot] > problem.solver.capacity(side, slot)[0] for side, slot in enumerate(slots))
        if is_crowded and not problem.solver.is_held(*slots):
            is_gone[at] = True
            loads[ROW][slots[ROW]] -= 1
            loads[COL][slots[COL]] -= 1
    gone = (then[at] for at in np.flatnonzero(is_gone).tolist())
    displaced = {(last.ids[ROW][row], last.ids[COL][col]) for row, col in gone} if last else set()
    return [(row, col) for row, col in new.tolist()], displaced


def plans(problem: Problem, lines: Roster, most: int) -> Any:
    """Returns about so many of the last answer's pairs that still stand, by today's slots."""
    if (last := problem.last) is None:
        return slots_now(problem, [])
    some = _native.some_pairs(last.solution, most)[0]
    if lines.displaced:
        some = [(row, col) for row, col in some if (last.ids[ROW][row], last.ids[COL][col]) not in lines.displaced]
    return slots_now(problem, some)


def waiting(lines: Roster) -> dict[str, Any]:
    found = {}
    for name, ids, flags in zip(("rows", "cols"), lines.ids, lines.waiting):
        slots = np.flatnonzero(flags)
        found[name] = {"count": len(slots), "ids": [str(ids[slot]) for slot in slots[:LISTED].tolist()]}
    return found


def _load(problem: Problem, lines: Roster, side: int, slot: int) -> dict[str, Any] | None:
    """A line has a load to show if its capacity is not 1, or if it is short of its minimum."""
    capacity, minimum = problem.solver.capacity(side, slot)
    pairs = int(lines.loads[side][slot])
    if capacity == 1 and pairs >= minimum:
        return None
    return {"pairs": pairs, "capacity": capacity, "short": max(0, minimum - pairs)}


def loads(problem: Problem, lines: Roster) -> dict[str, Any]:
    """Lists the lines that are short of their minimum, and then the fullest."""
    listed = []
    short = 0
    for side, name in enumerate(("row", "col")):
        alive = np.frombuffer(problem.solver.alive()[side], bool)
        # The solver goes by the last answer alone, which pins may have changed since.
        doubted = [slot for slot, _ in problem.solver.shortfalls(side)]
        doubted += [problem.ids[side].find(pair[side]) for pair in lines.displaced]
        fullest = np.flatnonzero(alive)[np.argsort(-lines.loads[side][alive], kind="stable")[:LISTED]].tolist()
        for slot in dict.fromkeys([*doubted, *fullest]):
            if slot >= 0 and alive[slot] and (load := _load(problem, lines, side, slot)):
                listed.append({"side": name, "line": str(problem.ids[side][slot]), **load})
                short += load["short"] > 0
    listed.sort(key=lambda one: not one["short"])
    return {"short": short, "listed": listed[:LISTED]}


def described(problem: Problem, lines: Roster, entries: list[Entry]) -> list[dict[str, Any]]:
    """Ids go as text, as JavaScript rounds integers past 2^53."""
    found = []
    for *ends, weight in entries:
        row, col = slots = [-1 if line is None else problem.ids[side].find(line) for side, line in enumerate(ends)]
        one: dict[str, Any] = {"ids": [None if line is None else str(line) for line in ends], "weight": weight}
        one["loads"] = [_load(problem, lines, side, slot) if slot >= 0 else None for side, slot in enumerate(slots)]
        if min(slots) >= 0 and problem.solver.is_held(row, col):
            until = offers.until(problem, row, col)
            one |= {"pinned": True} if until is None else {"until": seconds(until)}
        found.append(one)
    return found
