"""Couriers and orders on the map of `cluster.osrm`, and the road times of all their pairs."""

import urllib.request
from typing import Any

import numpy as np
import orjson
from scipy.optimize import linear_sum_assignment

from harness.cluster.osrm import NORTH_EAST, SOUTH_WEST
from harness.workloads import crowds


def table(url: str, starts: Any, ends: Any) -> Any:
    """Returns whole seconds, with NaN for no route. It shares no code with the router."""
    places = ";".join(f"{lon:.6f},{lat:.6f}" for lat, lon in [*starts, *ends])
    numbers = [str(number) for number in range(len(starts) + len(ends))]
    sides = f"sources={';'.join(numbers[: len(starts)])}&destinations={';'.join(numbers[len(starts) :])}"
    with urllib.request.urlopen(f"{url}/table/v1/any/{places}?{sides}") as reply:
        return np.floor(np.array(orjson.loads(reply.read())["durations"], dtype=float) + 0.5)


def connected_places(rng: np.random.Generator, url: str, count: int) -> Any:
    """The map is cut out of a larger one, so some streets lead nowhere. These places can reach the rest, and back."""
    places = rng.uniform(SOUTH_WEST, NORTH_EAST, (3 * count, 2)).round(6)
    hubs = places[:15]
    shares = np.isfinite(table(url, places, hubs)).mean(1), np.isfinite(table(url, hubs, places)).mean(0)
    return places[np.minimum(*shares) > 0.5][:count]


def typical_speed(seconds: Any, starts: Any, ends: Any) -> float:
    """Returns the median speed along the straight line from each end's eight nearest starts, as the guide advises."""
    metres = crowds.metres_between(starts, ends)
    is_near = (seconds > 0) & (metres <= np.sort(metres, axis=0)[7])
    return float(np.median(metres[is_near] / seconds[is_near]))


def least_riding(seconds: Any) -> float:
    return float(seconds[linear_sum_assignment(np.nan_to_num(seconds, nan=1e9))].sum())
