"""The map of a problem with positions: its lines as points on a plane, and its pairs as places in those lists."""

import base64
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stream_dap import _native
from stream_dap.model.axis import COL, ROW
from stream_dap.model.problem import Problem
from stream_dap.web.lines import Entry, Roster, plans

_POINTS = 40_000  # The map shows about this many lines of each side.
_LABELS = 40  # Up to this many lines, each is named.
_EARTH_RADIUS = 6_371_009


def packed(values: Any, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def draw(
    problem: Problem, roster: Roster, found: Sequence[Entry], selected: tuple[int, str] | None, frame: str
) -> dict[str, Any]:
    """`frame` is the origin of an earlier map, which a page that has zoomed in wants to keep, or else is empty."""
    axes = problem.rows, problem.cols
    slots, coordinates = zip(*(_read(problem.solver, side) for side in (ROW, COL)))
    points = np.concatenate(coordinates)
    is_on_earth = problem.settings.metric == "haversine"
    origin = _read_frame(frame) or _middle(points, is_on_earth)
    points = _from_above(points, *origin) if is_on_earth else points - origin
    unit = float(np.abs(points).max(initial=0)) or 1.0

    pairs = {
        "chosen": plans(problem, roster, _POINTS),
        "offers": roster.offers[:_POINTS],
        "pins": roster.pins[:_POINTS],
        "found": [
            (axes[ROW].ids.find(row), axes[COL].ids.find(col))
            for row, col, _ in found
            if row is not None and col is not None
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
        "slots": packed(np.concatenate(slots)[shown], "<u4"),
        "numbering": numbering(problem),
        "frame": ",".join(map(repr, origin)),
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


def numbering(problem: Problem) -> str:
    """Returns what changes when slots come to mean other lines."""
    return f"{id(problem.rows.ids):x}-{id(problem.cols.ids):x}"


def _read_frame(frame: str) -> tuple[float, float] | None:
    with suppress(ValueError):
        first, second = map(float, frame.split(","))
        return (first, second) if math.isfinite(first + second) else None
    return None


def _middle(points: Any, is_on_earth: bool) -> tuple[float, float]:
    if not len(points):
        return 0.0, 0.0
    if not is_on_earth:
        return tuple(((points.min(axis=0) + points.max(axis=0)) / 2).tolist())
    lat, lon = np.radians(points).T
    x, y, z = (np.cos(lat) * np.cos(lon)).sum(), (np.cos(lat) * np.sin(lon)).sum(), np.sin(lat).sum()
    return math.atan2(z, math.hypot(x, y)), math.atan2(y, x)


def _from_above(degrees: Any, middle: float, meridian: float) -> Any:
    """Returns metres east and north of a place in radians. The azimuthal equidistant projection has no seam near it."""
    lat, lon = np.radians(degrees).T
    turn = lon - meridian
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(middle) * np.sin(lat) - np.sin(middle) * np.cos(lat) * np.cos(turn)
    up = np.sin(middle) * np.sin(lat) + np.cos(middle) * np.cos(lat) * np.cos(turn)
    level = np.hypot(east, north)
    stretch = _EARTH_RADIUS * np.arctan2(level, up) / np.maximum(level, 1e-300)
    return np.stack([east * stretch, north * stretch], axis=1)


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
