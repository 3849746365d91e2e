"""Encodes Python values as the JSON of events."""

import math
import sys
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import orjson

from stream_dap.engine.traits import TAGS, TRAITS
from stream_dap.model.settings import CONFIGURABLE
from stream_dap.protocol.producers import whole
from stream_dap.solver.capacities import MAX_CAPACITY
from stream_dap.solver.labels import frame_of
from stream_dap.solver.values import as_array, is_pandas, is_sparse, labels_of, plain_line, plain_number

Event = dict[str, Any]
Weights = Sequence[float | None] | Mapping[Any, float | None] | Any  # Any admits NumPy, SciPy and pandas.

_NUMBER_FIELDS = frozenset([*CONFIGURABLE, "time", "as_of"]).union(
    *(trait.fields for trait in TRAITS if trait.is_number)
)
_PLAIN_TYPES = frozenset((str, int, list, dict, bool))  # A trait of one of these needs no conversion.
_U, _F = b"uf"
_NUMPY = orjson.OPT_SERIALIZE_NUMPY


def plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def json_weight(weight: Any) -> Any:
    if type(weight) is int:
        return weight
    if type(weight) is not float:
        weight = plain_number(weight)
    if isinstance(weight, float) and not math.isfinite(weight):
        if math.isnan(weight):  # As JSON, NaN would turn into null and forbid the pair unnoticed.
            raise ValueError("a weight is NaN; use None for a forbidden pair")
        return None
    return weight


def quick_line(weights: Weights) -> Any:
    """Returns a row or column in a form that is fast to encode, but that only `encode` can read."""
    if is_integer_array(weights):
        return weights
    if type(weights) is not dict and type(weights) is not list:
        weights = _listed(weights)
    try:
        encoded = orjson.dumps(weights)
    except orjson.JSONEncodeError:
        return json_line(weights)
    # An infinity or NaN would have turned into null. A letter is found much sooner than a word.
    may_have_words = _U in encoded or _F in encoded
    if may_have_words and (b"null" in encoded or b"true" in encoded or b"false" in encoded):
        return json_line(weights)
    return orjson.Fragment(encoded)


def is_integer_array(weights: Any) -> bool:
    """Returns whether `weights` is a contiguous NumPy line of integers, which orjson writes as it is."""
    strides = _integer_strides(weights.__class__)
    return strides is not None and weights.strides == strides.get(weights.dtype)


@lru_cache(64)
def _integer_strides(kind: Hashable) -> dict[Any, tuple[int]] | None:
    """Returns the strides of a contiguous line for each integer dtype, or None unless `kind` is NumPy's ndarray."""
    numpy = sys.modules.get("numpy")
    if numpy is None or kind is not numpy.ndarray:
        return None
    return {numpy.dtype(f"i{size}"): (size,) for size in (1, 2, 4, 8)}


def json_line(weights: Weights) -> Any:
    weights = _listed(weights)
    if type(weights) is dict:
        return {str(whole(plain(line))): json_weight(weight) for line, weight in weights.items()}
    return list(map(json_weight, weights))


def _listed(weights: Any) -> Any:
    """Returns a row or column as a list, or as a dictionary by id."""
    if is_sparse(weights) and (weights.ndim == 1 or 1 in weights.shape):
        stored = plain_line(weights)
        return [stored.get(position) for position in range(math.prod(weights.shape))]
    found = plain_line(weights)
    return found if isinstance(found, dict | list) else list(found)


def add_weights(event: Event, weights: Any, as_json: Any) -> None:
    """Adds the weights to the event, with any Series labels: only a worker knows if those are the problem's ids."""
    if hasattr(weights, "iloc") and is_pandas(weights, "Series"):
        if event["op"].startswith("upsert"):
            weights = weights.to_dict()
        elif (labels := labels_of(weights.index)) is not None and all(
            isinstance(label, str | int | float) for label in labels
        ):
            event["labels"] = labels
    event["weights"] = as_json(weights)


def encode(event: Any) -> bytes:
    try:
        return orjson.dumps(event, _as_number, _NUMPY)
    except orjson.JSONEncodeError:  # Keys that are not strings are rare, and allowing for them is slow.
        return orjson.dumps(event, _as_number, _NUMPY | orjson.OPT_NON_STR_KEYS)


def _as_number(value: Any) -> Any:
    """Converts a number that orjson does not know, such as a Decimal."""
    number = plain_number(plain(value))
    if number is value:
        raise TypeError
    return number


def finite(fields: Mapping[str, Any]) -> Event:
    """Returns the fields that are not None. Refuses NaN and infinities, which as JSON would pass for absent fields."""
    given = {field: value for field, value in fields.items() if value is not None}
    for field in _NUMBER_FIELDS.intersection(given):
        number = plain_number(given[field])
        if isinstance(number, float) and not math.isfinite(number):
            raise ValueError(f"{field} must be finite, not {number}")
    return given


def json_traits(traits: Mapping[str, Any]) -> Mapping[str, Any]:
    if _PLAIN_TYPES.issuperset(map(type, traits.values())):
        return traits
    given = finite({**traits, "capacity": MAX_CAPACITY} if traits.get("capacity") == math.inf else traits)
    for field in TAGS.fields:
        if isinstance(given.get(field), set | frozenset):
            given[field] = sorted(given[field], key=str)
    for field in ("at", "to"):
        if (place := given.get(field)) is not None and type(place) is not dict:
            given[field] = dict(place) if isinstance(place, Mapping) else plain(place)
    return given


def cleaned(event: Event) -> Event:
    """Returns a checked copy of an event dictionary that the caller wrote, with its weights ready for JSON."""
    finite(event)
    event = dict(event)
    if "weight" in event:
        event["weight"] = json_weight(event["weight"])
    if event.get("weights") is not None and event.get("op") == "init":
        rows = event["weights"]
        if frame := frame_of(rows):
            rows = frame.ordered(*(ids if type(ids := event.get(side)) is list else None for side in ("rows", "cols")))
        elif hasattr(rows, "__array__"):
            rows = as_array(rows)
        event["weights"] = list(map(json_line, rows))
    elif event.get("weights") is not None:
        add_weights(event, event["weights"], json_line)
    return event
