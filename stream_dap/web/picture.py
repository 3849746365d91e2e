"""A problem as the page draws it. Everything is sampled, so that its size stays flat however large the problem."""

import time
from typing import Any

import numpy as np

from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.clock import seconds
from stream_dap.model.problem import Problem
from stream_dap.web import lines, map_view

_TILES = 400  # The heat map has at most this many along each side.
_MARKS = 4000  # It marks at most this many chosen pairs, and as many offers and pins.
_TABLE = 24, 12  # So many rows and columns fit with their names and numbers.
_NUMBERS = 20_000  # Up to this many tiles, their weights are sent too.


def draw(
    problem: Problem, listed: list[lines.Entry], is_search: bool, selected: tuple[int, str] | None, frame: str
) -> dict[str, Any]:
    """Returns the page's data. A map picks out what a search has listed, and the selected side's line."""
    roster = lines.roster(problem)
    found = listed if is_search else []
    height, width = problem.solver.shape
    drawn = {
        "rows": height,
        "cols": width,
        "pinned": len(roster.pins),
        "offered": len(roster.offers),
        "planned": roster.pairs() - len(roster.pins) - len(roster.offers),
        "routed": None if problem.settings.routes is None else problem.solver.count_routed(),
        "now": seconds(problem.clock.now) if problem.clock.by_event else time.time(),
        "outdated": lines.is_outdated(problem),
        "changes": problem.version,
        "unassigned": lines.waiting(roster),
        "loads": lines.loads(problem, roster),
        "listed": lines.described(problem, roster, listed),
        "map": map_view.draw(problem, roster, found, selected, frame) if problem.settings.metric else None,
    }
    if not problem.settings.metric or (height <= _TABLE[ROW] and width <= _TABLE[COL]):
        pairs = {"chosen": lines.plans(problem, roster, _MARKS).tolist(), "pins": roster.pins, "offers": roster.offers}
        marks = {kind: _positions(problem, some[:: len(some) // _MARKS + 1]) for kind, some in pairs.items()}
        drawn["matrix"] = _matrix(problem) | marks
    return drawn


def _matrix(problem: Problem) -> dict[str, Any]:
    height, width = problem.solver.shape
    rows = _spread(problem, problem.rows)
    cols = _spread(problem, problem.cols)
    sample, extremes = _sample(problem, rows, len(cols))
    allowed = np.isfinite(sample)
    weights = None
    if (height, width) == sample.shape and sample.size <= _NUMBERS:
        weights = [[weight if weight == weight else None for weight in row] for row in sample.tolist()]
    shades = np.zeros(sample.shape)
    scale = []
    if allowed.any():
        # Shades go by rank, so that one huge weight does not flatten the rest.
        levels = np.quantile(sample[allowed], np.linspace(0, 1, 17))
        levels[[0, -1]] = min(extremes), max(extremes)
        shades[allowed] = np.interp(sample[allowed], levels, np.linspace(1, 255, len(levels)))
        scale = levels[[0, 8, -1]].tolist()
    return {
        # Ids go as text, as JavaScript rounds integers past 2^53.
        "row_ids": [str(problem.rows.ids[slot]) for slot in rows],
        "col_ids": [str(problem.cols.ids[slot]) for slot in cols],
        "shades": map_view.packed(shades, "u1"),
        "weights": weights,
        "scale": scale,
        "as_table": height <= _TABLE[ROW] and width <= _TABLE[COL],
    }


def _spread(problem: Problem, axis: Axis) -> list[int]:
    """Returns the slot of the first line of each tile."""
    count = axis.ids.live
    tiles = min(count, _TILES)
    return [problem.solver.slot(axis.side, -(-tile * count // tiles)) for tile in range(tiles)]


def _sample(problem: Problem, rows: list[int], tiles: int) -> tuple[Any, list[float]]:
    """Returns a weight for each tile, and each row's lowest and highest weight. A tile shows one of its row's allowed
    pairs, so that a sparse problem does not look empty."""
    sample = np.full((len(rows), tiles), np.nan)
    extremes = []
    for shown, slot in zip(sample, rows):
        positions, packed = problem.solver.read_row(slot)
        tile = np.frombuffer(positions, np.int32).astype(int) * tiles // (problem.solver.shape[COL] or 1)
        weights = np.frombuffer(packed)
        shown[tile] = weights
        extremes += [weights.min(), weights.max()] if len(weights) else []
    return sample, extremes


def _positions(problem: Problem, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(problem.solver.position(ROW, row), problem.solver.position(COL, col)) for row, col in pairs]
