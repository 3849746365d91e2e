"""The model's cost in time. It is the formula of docs/time.md, for one pair at a time."""

import math
from typing import Any, NamedTuple

from harness.judges.model_pins import Event, is_trip, microseconds
from harness.judges.model_positions import distance

DEFAULTS = {"speed": 5, "detour": 1, "pickup_weight": 2, "trip_weight": 2, "time_step": 30}
ROUTE_DEFAULTS = {"route_drift": 200, "route_ttl": 120, "route_wait": 2}


class Route(NamedTuple):
    seconds: float | None
    stamp: int
    ends: tuple[Any, Any]


class Journey(NamedTuple):
    weight: int | None  # It is None if either end has no position.
    leave: int  # Both moments are in microseconds.
    arrival: int


def start_of(row: Event, pinned: list[Event]) -> tuple[Any, int]:
    """Returns from where and when a row is free. `pinned` are its columns' traits, oldest column first."""
    trips = sorted(filter(is_trip, pinned), key=lambda col: microseconds(col["done_at"]))
    return (trips[-1]["to"], microseconds(trips[-1]["done_at"])) if trips else (row.get("at"), 0)


def journey(init: Event, clock: int, row: Event, start: tuple[Any, int], col: Event, route: Route | None) -> Journey:
    settings = DEFAULTS | init
    now = clock - clock % microseconds(settings["time_step"])
    place, free = start

    def seconds(first: Any, second: Any) -> int:
        if first is None or second is None:
            return 0
        speed = row.get("speed", settings["speed"])
        return int(settings["detour"] * distance(init["metric"], first, second) / speed + 0.5)

    ride = seconds(place, col.get("at")) if route is None or route.seconds is None else int(route.seconds + 0.5)
    ready = microseconds(col.get("ready_at", 0))
    arrival = max(free - now, 0) / 10**6 + ride
    weight = arrival + settings["pickup_weight"] * max(arrival, (ready - now) / 10**6)
    weight += settings["trip_weight"] * seconds(col.get("at"), col.get("to"))
    has_places = place is not None and "at" in col
    leave = max(free, now, ready - ride * 10**6)
    return Journey(math.floor(weight + 0.5) if has_places else None, leave, max(free, now) + ride * 10**6)


def holds(route: Route, init: Event, clock: int, ends: tuple[Any, Any]) -> bool:
    settings = ROUTE_DEFAULTS | init
    if None in ends or route.stamp + microseconds(settings["route_ttl"]) <= clock:
        return False
    drifts = [distance(init["metric"], then, now) for then, now in zip(route.ends, ends)]
    return all(drift < settings["route_drift"] or drift == 0 for drift in drifts)


def end_of_wait(init: Event, since: int) -> int:
    end = since + microseconds((ROUTE_DEFAULTS | init)["route_wait"])
    period = microseconds(init.get("emit_every", 0)) if init.get("emit") != "on_change" else 0
    return end // period * period if period else end
