"""What an event can say of a line besides its weights: `at`, `tags` or `needs`, `priority` and `ttl`."""

from array import array
from typing import Any

from stream_dap import _native
from stream_dap.engine.axis import Axis
from stream_dap.engine.clock import LATEST, SECOND
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import Limits, beyond
from stream_dap.engine.problem import Problem
from stream_dap.engine.producers import FAUST_MARK
from stream_dap.engine.settings import check_number
from stream_dap.solver.values import MAX_FLOAT

MAX_COORDINATE = 1e96
MAX_DIMENSIONS = 4096
MAX_TAGS = 256
TAG_FIELDS = "tags", "needs"  # by side

_NUMBERS = float, int


def read_place(at: Any, metric: str | None, space: _native.Space) -> list[float]:
    if metric != "haversine":
        return _read_coordinates(at, space.dimensions)
    if type(at) is dict and len(at) == 2:
        lat = at.get("lat")
        lon = at.get("lon")
        if type(lat) is float and type(lon) is float and -90.0 <= lat <= 90.0 and -180.0 <= lon <= 180.0:
            return [lat, lon]
    if type(at) is not dict or at.keys() - {FAUST_MARK} != {"lat", "lon"}:
        found = f"the fields {', '.join(map(show, list(at)[:4])) or 'none'}" if type(at) is dict else show(at)
        raise EventError("bad_field", f'under haversine, at must be {{"lat": ..., "lon": ...}}, not {found}')
    check_number("at.lat", at["lat"], -90, 90)
    check_number("at.lon", at["lon"], -180, 180)
    return [at["lat"], at["lon"]]


def _read_coordinates(at: Any, dimensions: int) -> list[float]:
    if type(at) is not list:
        raise EventError("bad_field", f"under this metric, at must be a list of numbers, not {show(at)}")
    if not 1 <= len(at) <= MAX_DIMENSIONS:
        raise EventError("bad_field", f"at must have 1 to {MAX_DIMENSIONS:,} numbers, not {len(at):,}")
    if dimensions and len(at) != dimensions:
        raise EventError("wrong_length", f"at has {len(at)} numbers, but this problem's positions have {dimensions}")
    for place, number in enumerate(at):
        if type(number) not in _NUMBERS or not -MAX_COORDINATE <= number <= MAX_COORDINATE:
            check_number(f"at[{place}]", number, -MAX_COORDINATE, MAX_COORDINATE)
    return at


def check_tags(field: str, tags: Any, limits: Limits) -> None:
    if type(tags) is not list or len(tags) > MAX_TAGS:
        found = f"{len(tags):,}" if type(tags) is list else show(tags)
        raise EventError("bad_field", f"{field} must be a list of up to {MAX_TAGS} strings, not {found}")
    for tag in tags:
        if type(tag) is not str:
            raise EventError("bad_field", f"{field} must hold strings, not {show(tag)}")
        if len(tag) > limits.id_length:
            raise EventError("limit_exceeded", f"{field}: {show(tag)} is too long; {beyond(limits, 'id_length')}")


def check_priority(priority: Any) -> None:
    check_number("priority", priority, -MAX_FLOAT, MAX_FLOAT)
    if float(priority) != priority:
        raise EventError("bad_field", f"priority {show(priority)} has more digits than a double can hold")


def check_seconds(field: str, seconds: Any) -> None:
    check_number(field, seconds, 0, LATEST, " of seconds")


def positions(space: _native.Space, side: int) -> dict[int, list[float]]:
    """By slot."""
    slots, numbers = space.points(side)
    coordinates = array("d", numbers).tolist()
    count = space.dimensions
    return {slot: coordinates[at * count : (at + 1) * count] for at, slot in enumerate(array("i", slots))}


def describe(problem: Problem, axis: Axis) -> list[dict[str, Any]]:
    """Each live line of a side: its id, and the traits that it has."""
    side = axis.side
    alive = problem.core.alive()[side]
    found: dict[int, dict[str, Any]] = {slot: {"id": line} for slot, line in enumerate(axis.ids) if alive[slot]}
    if problem.space is not None:
        degrees = problem.settings.metric == "haversine"
        for slot, at in positions(problem.space, side).items():
            found[slot]["at"] = {"lat": at[0], "lon": at[1]} if degrees else at
        for slot, tags in problem.space.tags(side):
            found[slot][TAG_FIELDS[side]] = tags
    for slot, line in found.items():
        if priority := problem.core.priority(side, slot):
            line["priority"] = _plain(priority)
        if (ttl := problem.clock.ttls.get(2 * slot + side)) is not None:
            line["ttl"] = _plain(ttl / SECOND)
    return list(found.values())


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
