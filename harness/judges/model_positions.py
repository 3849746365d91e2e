"""The model's positions and distances."""

import math
from typing import Any

EARTH_RADIUS = 6_371_008.8


def distance(metric: str, a: Any, b: Any) -> float:
    if metric == "manhattan":
        return _plain_sum([abs(float(x) - y) for x, y in zip(a, b)])
    if metric == "euclidean":
        return math.sqrt(_plain_sum([(float(x) - y) * (float(x) - y) for x, y in zip(a, b)]))
    north = math.radians(a["lat"] - b["lat"])
    east = math.radians(a["lon"] - b["lon"])
    narrowing = math.cos(math.radians(a["lat"])) * math.cos(math.radians(b["lat"]))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return round(2 * EARTH_RADIUS * math.asin(min(1, math.sqrt(haversine))))


def _plain_sum(terms: list[float]) -> float:
    """`sum` compensates for rounding in later Pythons."""
    total = 0.0
    for term in terms:
        total += term
    return total


def position(at: Any) -> Any:
    if not isinstance(at, dict):
        return at
    if "coordinates" in at:
        return {"lat": at["coordinates"][1], "lon": at["coordinates"][0]}
    return {"lat": at.get("lat", at.get("latitude")), "lon": at.get("lon", at.get("lng", at.get("longitude")))}
