"""What `init` and `configure` say about a problem."""

import math
from typing import Any, NamedTuple

from stream_dap._native import LATEST, microseconds
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.producers import whole
from stream_dap.solver.values import MAX_FLOAT

_CHOICES = {
    "objective": ("max", "min"),
    "emit": ("on_query", "on_change"),
    "metric": ("haversine", "euclidean", "manhattan"),
    "clock": ("record", "event"),
    "cost": ("distance", "time"),
    "ties": ("rotate",),
    "tombstones": ("drop", "ignore"),
}
_SHORTEST_PERIOD = 0.001  # A record's timestamp can tell no less than this many seconds.
_USUAL_MEMORY = 3600  # A line is remembered for this many seconds, unless `remember` says otherwise.
_USUAL_COOLDOWN = 300
_LONGEST_NAME = 40
_NAMES = "row_name", "col_name"
_SPLITTING = "emit_every", "include", "table"
_LEAST_SECONDS = {"remember": 0, "offer_ttl": _SHORTEST_PERIOD, "offer_cooldown": 0}
SPEEDS = 1e-12, 1e12
# Each setting of a cost in time has its default, its lowest value and its highest.
OF_TIME: dict[str, tuple[float, float, float]] = {
    "speed": (5, *SPEEDS),
    "detour": (1, 0.001, 1000),
    "pickup_weight": (2, 0, 1000),
    "trip_weight": (2, 0, 1000),
    "time_step": (30, _SHORTEST_PERIOD, LATEST),
    "route_drift": (200, 0, MAX_FLOAT),
    "route_ttl": (120, _SHORTEST_PERIOD, LATEST),
    "route_wait": (2, 0, LATEST),
}
_MOST_ROUTES = 100
CONFIGURABLE = (
    *("radius", "threshold", "switch_penalty", "emit", "emit_every", "include", "remember", "split", *_NAMES),
    *("offer_ttl", "offer_cooldown", "routes", *OF_TIME),
    *("default_weight", "row_load_penalty", "col_load_penalty", "ties", "table", "tombstones"),
)


class Settings(NamedTuple):
    objective: str = "max"
    threshold: float | None = None
    switch_penalty: float = 0
    emit: str = "on_query"
    split: bool = False
    metric: str | None = None
    radius: float | None = None
    clock: str = "record"
    emit_every: float | None = None
    include: list[str] | None = None
    remember: float | None = None
    row_name: str | None = None
    col_name: str | None = None
    offer_ttl: float | None = None
    offer_cooldown: float | None = None
    cost: str | None = None
    speed: float | None = None
    detour: float | None = None
    pickup_weight: float | None = None
    trip_weight: float | None = None
    time_step: float | None = None
    routes: int | None = None
    route_drift: float | None = None
    route_ttl: float | None = None
    route_wait: float | None = None
    default_weight: float | None = None
    row_load_penalty: float | None = None
    col_load_penalty: float | None = None
    ties: str | None = None
    table: bool | None = None
    tombstones: str | None = None

    def shown(self) -> dict[str, Any]:
        """Returns a result's `settings`. A reader may take the first nine for all, so others show only if set."""
        values = self._asdict() | ({"offer_cooldown": self.cooldown()} if self.offer_ttl else {})
        for name, value in self.of_time().items() if self.cost == "time" else ():
            if self.routes is not None or not name.startswith("route_"):
                values[name] = value
        return {name: value for name, value in values.items() if value is not None or name in _ALWAYS_SHOWN}

    def of_time(self) -> dict[str, float]:
        """Returns the settings of a cost in time, with their defaults."""
        given = {name: getattr(self, name) for name in OF_TIME}
        return {name: OF_TIME[name][0] if value is None else value for name, value in given.items()}

    def cooldown(self) -> float:
        return _USUAL_COOLDOWN if self.offer_cooldown is None else self.offer_cooldown

    def tells_of_pins(self) -> bool:
        return self.offer_ttl is not None or bool(self.table) or "pins" in (self.include or ())

    def emits_by_itself(self) -> bool:
        return self.emit == "on_change" or self.emit_every is not None

    def geometry(self, dimensions: int = 0) -> tuple[str, float, int] | None:
        """Returns what a solver must know to derive weights from positions, or None if weights are given."""
        radius = math.inf if self.radius is None else self.radius
        return (self.metric or "uniform", radius, dimensions) if self.derives_weights() else None

    def derives_weights(self) -> bool:
        """Returns whether a pair has a weight without being given one. A given one is then an override."""
        return self.metric is not None or self.default_weight is not None

    def weights(self) -> dict[str, Any]:
        """Returns the settings that are weights, and so may turn the problem to floats."""
        names = "threshold", "switch_penalty", "default_weight", "row_load_penalty", "col_load_penalty"
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def period(self) -> int | None:
        return None if self.emit_every is None else microseconds(self.emit_every)

    def memory_span(self) -> int:
        return microseconds(_USUAL_MEMORY if self.remember is None else self.remember)


_ALWAYS_SHOWN = Settings._fields[:9]


def read(event: dict[str, Any]) -> Settings:
    """Returns the settings of an `init`. The threshold and the penalty are checked later, with the weights."""
    settings = _amended(Settings(objective="min" if "metric" in event else "max"), event)
    if settings.cost is not None and settings.metric is None:
        raise EventError("bad_field", "cost needs a metric")
    if settings.metric is not None and settings.default_weight is not None:
        raise EventError("bad_field", "default_weight is for a problem without a metric")
    if settings.cost == "time" and settings.objective != "min":
        raise EventError("bad_field", 'a cost in time needs the objective "min"')
    return settings


def reconfigured(settings: Settings, event: dict[str, Any]) -> Settings:
    """Returns the settings after a `configure`. The threshold and the penalty are checked later."""
    unset = event.get("unset", [])
    if type(unset) is not list:
        raise EventError("bad_field", f"unset must be a list, not {show(unset)}")
    for name in unset:
        if name not in CONFIGURABLE:
            raise EventError("bad_field", f"unset takes {', '.join(CONFIGURABLE)}; not {show(name)}")
        if name in event:
            raise EventError("bad_field", f"{name} is both given and in unset")
    chosen = _amended(settings._replace(**{name: Settings._field_defaults[name] for name in unset}), event)
    if (chosen.default_weight is None) != (settings.default_weight is None):
        raise EventError("bad_field", "default_weight can be changed, but only an init can add or remove it")
    return chosen


def restored(stored: dict[str, Any]) -> Settings:
    """Returns the settings of a snapshot. It raises ValueError for those that no event could have given."""
    settings = Settings(**stored)
    try:
        _amended(settings, {name: value for name, value in stored.items() if value is not None})
    except EventError as error:
        raise ValueError(error.message) from None
    return settings


def _amended(settings: Settings, event: dict[str, Any]) -> Settings:
    given = {name: event[name] for name in Settings._fields if name in event}
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            listed = " or ".join(map(repr, choices))
            raise EventError("bad_field", f"{name} must be {listed}, not {show(given[name])}")
    if "radius" in given:
        check_number("radius", given["radius"], 0, MAX_FLOAT)
        if given.get("metric", settings.metric) is None:
            raise EventError("bad_field", "radius needs a metric")
    if "emit_every" in given:
        check_number("emit_every", given["emit_every"], _SHORTEST_PERIOD, LATEST)
    for name, least in _LEAST_SECONDS.items():
        if name in given:
            check_number(name, given[name], least, LATEST, " of seconds")
    for name in filter(given.__contains__, OF_TIME):
        check_number(name, given[name], *OF_TIME[name][1:])
        if given.get("cost", settings.cost) != "time":
            raise needs_time(name)
    if "routes" in given:
        given["routes"] = whole(given["routes"])
        if type(given["routes"]) is not int or not 0 <= given["routes"] <= _MOST_ROUTES:
            message = f"routes must be a whole number from 0 to {_MOST_ROUTES}, not {show(given['routes'])}"
            raise EventError("bad_field", message)
        if given.get("cost", settings.cost) != "time":
            raise needs_time("routes")
    for name in _NAMES:
        if name in given and (type(given[name]) is not str or not 0 < len(given[name]) <= _LONGEST_NAME):
            message = f"{name} must be a string of 1 to {_LONGEST_NAME} characters, not {show(given[name])}"
            raise EventError("bad_field", message)
    if "include" in given:
        given["include"] = list(dict.fromkeys(given["include"]))
    starts_on_change = given.get("emit") == "on_change" != settings.emit
    if "table" in given:
        given["table"] = given["table"] or None
    started = (given.get(name) is not None and getattr(settings, name) is None for name in _SPLITTING)
    if starts_on_change or any(started):
        given.setdefault("split", True)  # Such results are often large, and no query can ask for them in parts.
    chosen = settings._replace(**given)
    if chosen.table and not (chosen.emits_by_itself() and chosen.split):
        raise EventError("bad_field", 'table needs "emit": "on_change" or emit_every, and split must stay on')
    return chosen


def needs_time(field: str) -> EventError:
    return EventError("bad_field", f'{field} needs a problem whose init has a metric and "cost": "time"')


def check_number(field: str, given: Any, lowest: float, highest: float, unit: str = "") -> None:
    if (type(given) is not float and type(given) is not int) or not lowest <= given <= highest:
        message = f"{field} must be a number{unit} from {lowest:g} to {highest:g}, not {show(given)}"
        raise EventError("bad_field", message)
