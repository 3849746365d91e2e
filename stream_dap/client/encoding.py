"""Python values as the JSON of events."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import orjson

Event = dict[str, Any]
Weights = Sequence[float | None] | Mapping[Any, float | None] | Any  # the last for NumPy arrays

_NUMBER_FIELDS = frozenset(["threshold", "switch_penalty", "radius", "emit_every", "priority", "ttl", "time"])
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS


def plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def json_weight(weight: Any) -> Any:
    weight = plain(weight)
    if isinstance(weight, float) and not math.isfinite(weight):
        if math.isnan(weight):  # as JSON it would turn into null, and forbid the pair unnoticed
            raise ValueError("a weight is NaN; use None for a forbidden pair")
        return None
    return weight


def quick_line(weights: Weights) -> Any:
    """`json_line`, for an event that is only going to be encoded."""
    if type(weights) is dict or type(weights) is list:
        try:
            encoded = orjson.dumps(weights)
        except orjson.JSONEncodeError:
            return json_line(weights)
        if b"null" not in encoded:  # which is what an infinity or NaN would turn into
            return orjson.Fragment(encoded)
    return json_line(weights)


def json_line(weights: Weights) -> Any:
    if type(weights) is dict or isinstance(weights, Mapping):
        return {str(line): weight if type(weight) is int else json_weight(weight) for line, weight in weights.items()}
    return [weight if type(weight) is int else json_weight(weight) for weight in plain(weights)]


def encode(event: Any) -> bytes:
    return orjson.dumps(event, option=_OPTIONS)


def finite(fields: Mapping[str, Any]) -> Event:
    """Without those that are None. As JSON, NaN would pass for a field that is not given."""
    given = {field: value for field, value in fields.items() if value is not None}
    for field in _NUMBER_FIELDS.intersection(given):
        number = plain(given[field])
        if isinstance(number, float) and not math.isfinite(number):
            raise ValueError(f"{field} must be finite, not {number}")
    return given


def json_traits(traits: Mapping[str, Any]) -> Event:
    given = finite(traits)
    for field in ("tags", "needs"):
        if isinstance(given.get(field), set | frozenset):
            given[field] = sorted(given[field])
    at = given.get("at")
    if at is not None and type(at) is not dict:
        given["at"] = dict(at) if isinstance(at, Mapping) else plain(at)
    return given


def cleaned(event: Event) -> Event:
    """For events that the caller has spelled out."""
    finite(event)
    if "weight" in event:
        return {**event, "weight": json_weight(event["weight"])}
    if "weights" in event:
        weights = event["weights"]
        return {**event, "weights": list(map(json_line, weights)) if event.get("op") == "init" else json_line(weights)}
    return event
