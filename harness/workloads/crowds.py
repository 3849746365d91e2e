"""Makes up crowded cities for tests and benchmarks, and judges their answers without the solver's code."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from harness.judges.model_positions import EARTH_RADIUS

ISLAND = np.array([3000.0, 12000.0])  # It has about Manhattan's size, in metres.
_CORNER = np.array([40.70, -74.02])
_ORDERS_A_HOT_SPOT = 500
_HOT_SPOT_METRES = 300
_PAST_THE_RADIUS = 1e9  # One pair more is worth any distance.


def anywhere(rng: np.random.Generator, count: int) -> Any:
    return rng.random((count, 2)) * ISLAND


def with_hot_spots(rng: np.random.Generator, count: int, share: float) -> Any:
    """Returns places in metres, of which about that share lie around a few spots."""
    spots = anywhere(rng, max(2, count // _ORDERS_A_HOT_SPOT))
    places = anywhere(rng, count)
    is_near = rng.random(count) < share
    near = int(is_near.sum())
    places[is_near] = rng.choice(spots, near) + rng.normal(0, _HOT_SPOT_METRES, (near, 2))
    return places


def degrees(metres: Any) -> Any:
    """Returns latitudes and longitudes, rounded as a phone gives them."""
    a_degree = EARTH_RADIUS * math.pi / 180 * np.array([1, math.cos(math.radians(_CORNER[0]))])
    return np.round(_CORNER + metres[..., ::-1] / a_degree, 6)


def upserts(side: str, places: Any) -> Iterator[dict[str, Any]]:
    for line, (lat, lon) in enumerate(places.tolist()):
        yield {"op": f"upsert_{side}", side: line, "at": {"lat": lat, "lon": lon}}


def on_sphere(places: Any) -> Any:
    lat, lon = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def to_metres(chords: Any) -> Any:
    """It works in place, as the array may be large."""
    chords *= 0.5
    np.arcsin(chords, out=chords)
    chords *= 2 * EARTH_RADIUS
    return np.rint(chords, out=chords)


def metres_between(rows: Any, cols: Any) -> Any:
    return to_metres(cdist(on_sphere(rows), on_sphere(cols)))


def best_by_scipy(rows: Any, cols: Any, radius: float | None = None) -> tuple[int, int]:
    """Returns the number of pairs and their metres."""
    matrix = metres_between(*sorted((rows, cols), key=len))  # SciPy would copy a tall matrix.
    if radius is not None:
        matrix[matrix > radius] = _PAST_THE_RADIUS
    chosen = matrix[linear_sum_assignment(matrix)]
    chosen = chosen[chosen < _PAST_THE_RADIUS]
    return len(chosen), int(chosen.sum())


def is_proved(rows: Any, cols: Any, assignment: Any, prices: Any) -> bool:
    """Returns whether a result's prices prove it best among all pairs. There must be no radius and rows to spare."""
    chosen_rows, chosen_cols, weights = np.array(assignment).T
    row_prices, col_prices = (np.array(prices[side])[:, 1] for side in ("rows", "cols"))
    row_points, col_points = on_sphere(rows), on_sphere(cols)
    metres = to_metres(np.linalg.norm(row_points[chosen_rows] - col_points[chosen_cols], axis=1))
    top = row_prices.max()
    checks = [
        len(set(chosen_rows)) == len(set(chosen_cols)) == len(weights) == len(cols),
        (metres == weights).all(),
        (row_prices[chosen_rows] + col_prices[chosen_cols] == weights).all(),
        (np.delete(row_prices, chosen_rows) == top).all(),
    ]
    # No row further from a column than its price and the highest of the rows' can break the inequality.
    tree = KDTree(row_points)
    for first in range(0, len(cols), 1000):
        some = np.arange(first, min(first + 1000, len(cols)))
        near = tree.query_ball_point(col_points[some], (col_prices[some] + top + 1) / EARTH_RADIUS)
        near_rows = np.concatenate(near).astype(int)
        near_cols = np.repeat(some, [len(found) for found in near])
        metres = to_metres(np.linalg.norm(row_points[near_rows] - col_points[near_cols], axis=1))
        checks.append((row_prices[near_rows] + col_prices[near_cols] <= metres).all())
    return all(checks)
