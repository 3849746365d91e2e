"""What `init` says about a problem."""

import math
from typing import Any, NamedTuple

from stream_dap.engine.clock import LATEST, microseconds
from stream_dap.engine.errors import EventError, show
from stream_dap.solver.values import MAX_FLOAT

_CHOICES = {
    "objective": ("max", "min"),
    "emit": ("on_query", "on_change"),
    "metric": ("haversine", "euclidean", "manhattan"),
    "clock": ("record", "event"),
}
_SHORTEST_PERIOD = 0.001  # A record's timestamp can tell no less than this many seconds.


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

    def emits_by_itself(self) -> bool:
        return self.emit == "on_change" or self.emit_every is not None

    def geometry(self, dimensions: int = 0) -> tuple[str, float, int] | None:
        """Returns what a solver must know to derive weights from positions, or None if weights are given."""
        radius = math.inf if self.radius is None else self.radius
        return None if self.metric is None else (self.metric, radius, dimensions)

    def period(self) -> int | None:
        return None if self.emit_every is None else microseconds(self.emit_every)


def read(event: dict[str, Any]) -> Settings:
    """Returns the settings of an `init`. The threshold and the penalty are checked later, with the weights."""
    given = {name: event[name] for name in Settings._fields if name in event}
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            listed = " or ".join(map(repr, choices))
            raise EventError("bad_field", f"{name} must be {listed}, not {show(given[name])}")
    if "metric" in given:
        given.setdefault("objective", "min")
    if "radius" in given:
        check_number("radius", given["radius"], 0, MAX_FLOAT)
        if "metric" not in given:
            raise EventError("bad_field", "radius needs a metric")
    if "emit_every" in given:
        check_number("emit_every", given["emit_every"], _SHORTEST_PERIOD, LATEST)
        given.setdefault("split", True)
    return Settings(**given)


def check_number(field: str, given: Any, lowest: float, highest: float, unit: str = "") -> None:
    if (type(given) is not float and type(given) is not int) or not lowest <= given <= highest:
        message = f"{field} must be a number{unit} from {lowest:g} to {highest:g}, not {show(given)}"
        raise EventError("bad_field", message)
