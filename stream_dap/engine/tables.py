"""Builds a result's `table`: which lines are live, and which pairs are held. `changes` tells of neither.

Each entry says how things stand now, so a reader that takes one twice comes to no harm.
"""

from collections.abc import Iterable
from itertools import chain

from stream_dap.engine.offers import Slots
from stream_dap.model.axis import COL, ROW
from stream_dap.model.offers import LINE
from stream_dap.model.problem import Problem
from stream_dap.protocol.parts import SIDES, Id, Pair, Record


def build(problem: Problem, new_offers: dict[Slots, int], is_whole: bool) -> Record:
    """Covers all that has been touched since the last `changes`. If `is_whole`, it covers the rest too."""
    entries = problem.happenings.entries
    found: Record = {}
    for side, name in enumerate(SIDES):
        lines = [entry[2] for entry in entries if entry[:2] == (LINE, side)]
        lines += map(problem.ids[side].__getitem__, problem.live_slots(side)) if is_whole else ()
        found[name] = [(line, _slot(problem, side, line) >= 0) for line in dict.fromkeys(lines)]
    pairs = [entry[1:3] for entry in entries if entry[0] != LINE]
    held: Iterable[Slots] = new_offers
    if is_whole:
        offered = (problem.slots_of(pair) for pair, _ in problem.offers.until.times.items())
        held = chain(held, problem.solver.pins(), sorted(offered))
    pairs += [(problem.rows.ids[row], problem.cols.ids[col]) for row, col in held]
    found["states"] = [(*pair, _state(problem, pair, new_offers)) for pair in dict.fromkeys(pairs)]
    return found


def _slot(problem: Problem, side: int, line: Id) -> int:
    """A line that has come back as "3" for 3 has another key in a table, and so counts as another."""
    slot = problem.ids[side].find(line)
    return slot if slot >= 0 and problem.ids[side][slot] == line else -1


def _state(problem: Problem, pair: Pair, new_offers: dict[Slots, int]) -> str | None:
    slots = _slot(problem, ROW, pair[ROW]), _slot(problem, COL, pair[COL])
    if min(slots) < 0:
        return None
    if slots in new_offers or problem.offers.until.times.get(problem.pair_at(*slots)) is not None:
        return "offered"
    return "pinned" if problem.solver.is_held(*slots) else None
