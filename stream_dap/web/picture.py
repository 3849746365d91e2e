"""A problem as the page draws it. Everything is sampled, so that its size stays flat however large the problem."""

import base64
from typing import Any

import numpy as np

from stream_dap.engine import Engine
from stream_dap.engine.answer import Answer
from stream_dap.engine.axis import COL, ROW, Axis
from stream_dap.engine.problem import Problem
from stream_dap.solver import _native

_TILES = 400  # along each side of the heat map
_MARKS = 4000  # chosen pairs, and pins
_LISTED = 200  # unassigned ids
_NUMBERS = 20_000  # tiles whose weights are sent too


def draw(engine: Engine, name: str) -> dict[str, Any] | None:
    if (problem := engine.problems.get(name)) is None:
        return None
    height, width = problem.core.shape
    rows = _spread(problem, problem.rows)
    cols = _spread(problem, problem.cols)
    sample = _sample(problem, rows, len(cols))
    allowed = np.isfinite(sample)
    # Percentiles, so that one huge weight does not flatten the rest.
    low, high = np.percentile(sample[allowed], [2, 98]).tolist() if allowed.any() else (0, 0)
    shades = np.where(allowed, 1 + 254 * ((np.clip(sample, low, high) - low) / (high - low or 1)), 0)
    weights = None
    if (height, width) == sample.shape and sample.size <= _NUMBERS:
        weights = [[weight if weight == weight else None for weight in row] for row in sample.tolist()]
    pins = problem.core.pins()
    return {
        "rows": height,
        "cols": width,
        # As text: JavaScript rounds integers past 2^53.
        "row_ids": [str(problem.rows.ids[slot]) for slot in rows],
        "col_ids": [str(problem.cols.ids[slot]) for slot in cols],
        "shades": base64.b64encode(shades.astype(np.uint8).tobytes()).decode(),
        "weights": weights,
        "scale": [low, high],
        "pinned": len(pins),
        "pins": _positions(problem, pins[:: len(pins) // _MARKS + 1]),
        **_answer(problem, problem.last),
    }


def _spread(problem: Problem, axis: Axis) -> list[int]:
    """The slots of the first line of each tile."""
    count = len(axis.index)
    tiles = min(count, _TILES)
    return [problem.core.slot(axis.side, -(-tile * count // tiles)) for tile in range(tiles)]


def _sample(problem: Problem, rows: list[int], tiles: int) -> Any:
    """A tile shows one of its row's allowed pairs, so that a sparse problem does not look empty."""
    sample = np.full((len(rows), tiles), np.nan)
    for shown, slot in zip(sample, rows):
        positions, weights = _native.read_row(problem.core, slot)
        tile = np.frombuffer(positions, np.int32).astype(int) * tiles // (problem.core.shape[COL] or 1)
        shown[tile] = np.frombuffer(weights)
    return sample


def _positions(problem: Problem, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(problem.core.position(ROW, row), problem.core.position(COL, col)) for row, col in pairs]


def _answer(problem: Problem, last: Answer | None) -> dict[str, Any]:
    if last is None:
        return {"chosen": [], "unassigned": {side: {"count": 0, "ids": []} for side in ("rows", "cols")}}
    some, *sizes = _native.some_pairs(last.solution, _MARKS)
    now = [(problem.rows.index.find(last.rows[row]), problem.cols.index.find(last.cols[col])) for row, col in some]
    unassigned = {
        side: {"count": size - last.solution.pairs, "ids": list(map(str, ids))}
        for (side, ids), size in zip(last.unassigned(_LISTED).items(), sizes)
    }
    return {"chosen": _positions(problem, [pair for pair in now if min(pair) >= 0]), "unassigned": unassigned}
