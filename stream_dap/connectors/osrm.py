"""Asks OSRM's table service for road times."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Iterator, Sequence
from typing import Any

import orjson

from stream_dap.protocol.errors import show
from stream_dap.protocol.parts import Record

_TIMEOUT = 5
_LONGEST_REPLY = 2**24
_FARTHEST_ROAD = (
    500  # OSRM moves a place to the nearest road, however far that is. Beyond these metres it is off the map.
)


class RoutingError(Exception):
    """A service has failed, or its answer makes no sense."""


def _coordinates(place: Any) -> str:
    if not isinstance(place, dict):
        raise RoutingError("OSRM needs a problem with the metric haversine")
    return f"{place['lon']:.6f},{place['lat']:.6f}"


def in_tables(routes: Sequence[Record], most_places: int) -> Iterator[list[Record]]:
    """Cuts the routes, in their order, into runs with at most so many starts and ends together."""
    table: list[Record] = []
    places: set[tuple[str, Any]] = set()
    for route in routes:
        own = {(side, route[side]) for side in ("row", "col")}
        if len(places) + len(own - places) > most_places:
            yield table
            table, places = [], set()
        table.append(route)
        places |= own
    if table:
        yield table


class Osrm:
    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")

    def __call__(self, routes: Sequence[Record]) -> list[float | None]:
        starts: dict[str, int] = {}
        ends: dict[str, int] = {}
        cells = [
            (
                starts.setdefault(_coordinates(one["from"]), len(starts)),
                ends.setdefault(_coordinates(one["to"]), len(ends)),
            )
            for one in routes
        ]
        numbers = list(map(str, range(len(starts) + len(ends))))
        sides = f"sources={';'.join(numbers[: len(starts)])}&destinations={';'.join(numbers[len(starts) :])}"
        # A server has one profile, and ignores the one in the path.
        reply = self._get(f"/table/v1/driving/{';'.join([*starts, *ends])}?{sides}&generate_hints=false")
        try:
            table = orjson.loads(reply)
            is_off_map = [
                [place.get("distance", 0) > _FARTHEST_ROAD for place in table[side]]
                for side in ("sources", "destinations")
            ]
            return [None if is_off_map[0][i] or is_off_map[1][j] else table["durations"][i][j] for i, j in cells]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise RoutingError(f"OSRM's answer is no table: {show(reply[:200].decode(errors='replace'))}") from None

    def _get(self, path: str) -> bytes:
        try:
            with urllib.request.urlopen(self._url + path, timeout=_TIMEOUT) as reply:
                return bytes(reply.read(_LONGEST_REPLY))
        except urllib.error.HTTPError as error:
            advice = "; --table-size must be at most its --max-table-size" if error.code == 400 else ""
            raise RoutingError(f"OSRM has answered with the status {error.code}{advice}") from None
        except (OSError, http.client.HTTPException) as error:
            raise RoutingError(f"OSRM does not answer: {error}") from None
