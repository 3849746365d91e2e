"""Finds the faults of an event that no state of its problem could excuse. It is for publishers, who have no state."""

from typing import Any

from stream_dap.engine import Engine, Limits, Rejection
from stream_dap.engine.traits import METRIC_FIELDS, TIME_FIELDS
from stream_dap.model.settings import Settings
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.producers import whole
from stream_dap.solver.capacities import MAX_CAPACITY

_DEPEND_ON_STATE = "unknown_problem", "unknown_row", "unknown_col", "pin_conflict", "limit_exceeded", "load_incomplete"
_LARGEST_INIT = 100_000  # An init of more lines would take a publisher too long to try.


def screen(name: str, event: Any, limits: Limits) -> None:
    """Tries the event on a problem that is made to suit it, and raises the EventError if even that refuses it."""
    is_batch = type(event) is dict and event.get("op") == "batch" and type(event.get("events")) is list
    inner = event.get("events") if is_batch else event.get("assume") if type(event) is dict else None
    if type(inner) is not list:
        return _try(name, event, limits)
    _try(name, event | {"events" if is_batch else "assume": []}, limits)
    for one in inner:
        _try(name, one, limits)


def _try(name: str, event: Any, limits: Limits) -> None:
    engine = Engine(limits._replace(lines=min(limits.lines, _LARGEST_INIT)))
    try:
        if type(event) is dict and event.get("op") not in ("init", "load"):
            engine.apply(name, _suited_init(event), 0)
        engine.apply(name, event, 0)
    except Rejection as rejection:
        if rejection.code not in _DEPEND_ON_STATE:
            raise EventError(rejection.code, rejection.message.removeprefix("init: ")) from None


def _has_degrees(routes: Any) -> bool:
    return type(routes) is list and any(type(route) is dict and type(route.get("from")) is dict for route in routes)


def _suited_init(event: dict[str, Any]) -> dict[str, Any]:
    init: dict[str, Any] = {"op": "init", "clock": "event", "switch_penalty": 0.0}  # Floats have the widest range.
    init |= {"row_capacity": MAX_CAPACITY, "col_capacity": MAX_CAPACITY}
    op = str(event.get("op"))
    for side in ("row", "col"):
        line = whole(event.get(side))
        if line is not None and not op.startswith("add"):
            init[f"{side}s"] = [line]
    if op == "set_routes":
        return init | {"cost": "time", "metric": "haversine" if _has_degrees(event.get("routes")) else "euclidean"}
    weights = event.get("weights")
    other = "cols" if "row" in event else "rows"
    if type(weights) is list or type(weights) is dict:
        init[other] = len(weights) if type(weights) is list else list(weights)
    if event.get("default_weight") is not None:
        return init | {"default_weight": 0}
    if any(event.get(field) is not None for field in (*TIME_FIELDS, *Settings().of_time(), "routes")):
        init["cost"] = "time"
    if "cost" in init or any(event.get(field) is not None for field in (*METRIC_FIELDS, "radius")):
        init["metric"] = "haversine" if type(event.get("at") or event.get("to")) is dict else "euclidean"
    return init
