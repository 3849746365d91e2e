"""The forms of an event's `at`, and of its `to`."""

from typing import Any

from stream_dap.model.problem import Problem
from stream_dap.model.settings import check_number
from stream_dap.protocol.errors import EventError, show

MAX_COORDINATE = 1e96
MAX_DIMENSIONS = 4096
LATITUDES = "lat", "latitude"
LONGITUDES = "lon", "lng", "longitude"


def coordinates(at: Any, problem: Problem, field: str = "at", dimensions: int = 0) -> list[float]:
    """Checks a position against the problem's metric, and returns it as the solver takes it.
    `dimensions` count while the problem has none."""
    if problem.settings.metric != "haversine":
        return _cartesian(field, at, problem.solver.dimensions or dimensions)
    if type(at) is dict and not at.keys().isdisjoint(LATITUDES) and not at.keys().isdisjoint(LONGITUDES):
        return [_degrees(field, at, LATITUDES, 90), _degrees(field, at, LONGITUDES, 180)]
    if type(at) is dict and at.get("type") == "Point":
        return _geojson(field, at.get("coordinates"))
    found = f"the fields {', '.join(map(show, list(at)[:4])) or 'none'}" if type(at) is dict else show(at)
    raise EventError("bad_field", f'under haversine, {field} must be {{"lat": ..., "lon": ...}}, not {found}')


def as_given(at: list[float], problem: Problem) -> Any:
    """Returns the solver's coordinates as an event's `at`."""
    return {"lat": at[0], "lon": at[1]} if problem.settings.metric == "haversine" else at


def _degrees(field: str, at: dict[str, Any], spellings: tuple[str, ...], most: int) -> float:
    name, *others = [name for name in spellings if at.get(name) is not None] or [
        name for name in spellings if name in at
    ]
    check_number(f"{field}.{name}", at[name], -most, most)
    for other in others:
        if at[other] != at[name]:
            raise EventError(
                "bad_field", f"{field}.{name} is {show(at[name])}, but {field}.{other} is {show(at[other])}"
            )
    degrees: float = at[name]
    return degrees


def _geojson(field: str, given: Any) -> list[float]:
    if type(given) is not list or len(given) < 2:
        raise EventError("bad_field", f"{field}.coordinates must be [longitude, latitude], not {show(given)}")
    check_number(f"{field}.coordinates[0], the longitude,", given[0], -180, 180)
    check_number(f"{field}.coordinates[1], the latitude,", given[1], -90, 90)
    return [given[1], given[0]]


def _cartesian(field: str, at: Any, dimensions: int) -> list[float]:
    if type(at) is not list:
        raise EventError("bad_field", f"under this metric, {field} must be a list of numbers, not {show(at)}")
    if not 1 <= len(at) <= MAX_DIMENSIONS:
        raise EventError("bad_field", f"{field} must have 1 to {MAX_DIMENSIONS:,} numbers, not {len(at):,}")
    if dimensions and len(at) != dimensions:
        message = f"{field} has {len(at)} numbers, but this problem's positions have {dimensions}"
        raise EventError("wrong_length", message)
    if set(map(type, at)) == {float} and sum(map(abs, at)) <= MAX_COORDINATE:  # It spares a loop over an embedding.
        return at
    for place, number in enumerate(at):
        if type(number) not in (float, int) or not -MAX_COORDINATE <= number <= MAX_COORDINATE:
            check_number(f"{field}[{place}]", number, -MAX_COORDINATE, MAX_COORDINATE)
    return at
