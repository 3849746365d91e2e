"""The map of a problem with positions: its lines as points on a plane, and its pairs as places in those lists."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_dap import _native
from stream_dap.model.axis import COL, ROW
from stream_dap.model.problem import Problem
from stream_dap.web.lines import Entry, Roster

_POINTS = 40_000  # The map shows about this many lines of each side.
_LABELS = 40  # Up to this many lines, each is named.
_EARTH_RADIUS = 6_371_009


def packed(values: Any, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def draw(problem: Problem, roster: Roster, found: Sequence[Entry], selected: tuple[int, str] | None) -> dict[str, Any]:
    axes = problem.rows, problem.cols
    slots, coordinates = zip(*(_read(problem.solver, side) for side in (ROW, COL)))
    points = np.concatenate(coordinates)
    points = _from_above(points) if problem.settings.metric == "haversine" else points
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2 if len(points) else points
    unit = float(np.abs(points).max(initial=0)) or 1.0

    pairs = {
        "chosen": still_there(problem, _native.some_pairs(problem.last.solution, _POINTS)[0] if problem.last else []),
        "pins": problem.solver.pins()[:_POINTS],
        "found": [
            (axes[ROW].ids.find(row), axes[COL].ids.find(col)) for row, col, weight in found if weight is not None
        ],
    }
    ends = {kind: _places(np.array(some, int).reshape(-1, 2), slots) for kind, some in pairs.items()}
    place = selected and _place(axes[selected[0]].ids.find(selected[1]), selected[0], slots)
    shown = _shown([*ends.values(), [] if place is None else [place]], len(points))
    waiting = np.concatenate([flags[some] for flags, some in zip(roster.waiting, slots)])
    labels = [str(axis.ids[slot]) for axis, some in zip(axes, slots) for slot in some] if len(points) <= _LABELS else []
    return {
        "points": packed(points[shown] / unit, "<f4"),
        "waiting": packed(waiting[shown], "u1"),
        "selected": None if place is None else int(np.searchsorted(shown, place)),
        "unit": unit,
        "row_count": int(np.searchsorted(shown, len(slots[ROW]))),
        "sampled": len(shown) < len(points),
        "labels": labels,
        **{kind: packed(np.searchsorted(shown, places), "<u4") for kind, places in ends.items()},
    }


def _read(solver: _native.ProblemSolver, side: int) -> tuple[Any, Any]:
    """Returns the slots of the lines that have a position, and its first two coordinates."""
    slots, numbers = solver.points(side)
    given = np.frombuffer(numbers).reshape(-1, solver.dimensions or 1)[:, :2]
    return np.frombuffer(slots, np.int32), np.pad(given, ((0, 0), (0, 2 - given.shape[1])))


def _from_above(degrees: Any) -> Any:
    """Returns metres east and north of the middle. The azimuthal equidistant projection has no seam near that."""
    lat, lon = np.radians(degrees).T
    x, y, z = (np.cos(lat) * np.cos(lon)).sum(), (np.cos(lat) * np.sin(lon)).sum(), np.sin(lat).sum()
    middle = np.arctan2(z, np.hypot(x, y))
    turn = lon - np.arctan2(y, x)
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(middle) * np.sin(lat) - np.sin(middle) * np.cos(lat) * np.cos(turn)
    up = np.sin(middle) * np.sin(lat) + np.cos(middle) * np.cos(lat) * np.cos(turn)
    level = np.hypot(east, north)
    stretch = _EARTH_RADIUS * np.arctan2(level, up) / np.maximum(level, 1e-300)
    return np.stack([east * stretch, north * stretch], axis=1)


def still_there(problem: Problem, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Returns pairs of the last answer by today's slots, without those whose lines have left."""
    if (last := problem.last) is None:
        return []
    now = [(problem.rows.ids.find(last.ids[ROW][row]), problem.cols.ids.find(last.ids[COL][col])) for row, col in pairs]
    return [pair for pair in now if min(pair) >= 0]


def _place(slot: int, side: int, slots: Sequence[Any]) -> int | None:
    """Returns a line's place in the list of all points, if it has one."""
    found = np.flatnonzero(slots[side] == slot)
    return int(found[0]) + side * len(slots[ROW]) if len(found) else None


def _places(pairs: Any, slots: Sequence[Any]) -> Any:
    """Returns the pairs as places in the list of all points, but for those with a line that has no point."""
    known = np.isin(pairs[:, ROW], slots[ROW]) & np.isin(pairs[:, COL], slots[COL])
    rows = np.searchsorted(slots[ROW], pairs[known, ROW])
    cols = np.searchsorted(slots[COL], pairs[known, COL])
    return np.stack([rows, len(slots[ROW]) + cols], axis=1)


def _shown(ends: list[Any], count: int) -> Any:
    wanted = np.zeros(count, bool)
    wanted[:: count // (2 * _POINTS) + 1] = True
    for places in ends:
        wanted[places] = True
    return np.flatnonzero(wanted)
