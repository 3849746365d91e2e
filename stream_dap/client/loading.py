"""An `init` of any size, as records that fit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

import orjson

from stream_dap.client.encoding import Event, encode, json_line
from stream_dap.engine.axis import Id
from stream_dap.solver.values import csr_arrays, is_sparse

_BATCH_EVENTS = 1000  # well within the workers' default limit
_FRAMING = 20  # bytes


def records(init: Event, weights: Any, tags: Mapping[str, Any], most_bytes: int) -> list[bytes]:
    lines = None if weights is None else _encoded_lines(init, weights)
    whole_bytes = len(encode(init)) + _FRAMING + sum(len(line) + 1 for line in lines or ())
    if whole_bytes <= most_bytes:
        return [encode(init if lines is None else {**init, "weights": list(map(orjson.Fragment, lines))})]

    if init.get("if_absent"):
        raise ValueError("an init with if_absent must fit one record")
    if lines:
        init.setdefault("rows", len(lines))
        init.setdefault("cols", len(orjson.loads(lines[0])))
    rows = _ids(init.get("rows") or 0)
    if lines is not None and len(rows) != len(lines):
        raise ValueError(f"weights has {len(lines)} rows, but rows says {len(rows)}")
    if len(encode(init)) <= most_bytes:
        written = (_change("set_row", "row", row, line) | dict(tags) for row, line in zip(rows, lines or ()))
        return [encode(init), *(_exact(encode(event)) for event in written)]

    # Even the ids are too many, so the lines arrive one by one.
    cols = (_change("add_col", "col", col, None) for col in _ids(init.get("cols", 0)))
    added = (_change("add_row", "row", row, lines[at] if lines else None) for at, row in enumerate(rows))
    return [encode(init | {"rows": 0, "cols": 0}), *_batches(chain(cols, added), tags, most_bytes)]


def _ids(side: int | list[Id]) -> Sequence[Id]:
    return range(side) if isinstance(side, int) else side


def _encoded_lines(init: Event, weights: Any) -> list[bytes]:
    """It fills in the columns, where the lines will not tell them."""
    if is_sparse(weights):
        init.setdefault("cols", weights.shape[1])
        return _sparse_lines(_ids(init["cols"]), weights)
    matrix = weights.to_numpy() if hasattr(weights, "to_numpy") else weights
    lines = [_exact(orjson.dumps(json_line(line))) for line in matrix]
    if not lines and getattr(matrix, "ndim", 0) == 2:
        init.setdefault("cols", matrix.shape[1])
    return lines


def _sparse_lines(cols: Sequence[Id], weights: Any) -> list[bytes]:
    if len(cols) != weights.shape[1]:
        raise ValueError(f"weights has {weights.shape[1]} columns, but cols says {len(cols)}")
    starts, positions, values = csr_arrays(weights)
    lines = []
    for first, end in pairwise(starts.tolist()):
        named = zip(map(cols.__getitem__, positions[first:end].tolist()), values[first:end].tolist())
        lines.append(_exact(orjson.dumps(json_line(dict(named)))))
    return lines


def _exact(encoded: bytes) -> bytes:
    """A copy without the spare room that orjson leaves, which counts when a million are kept."""
    return bytes(memoryview(encoded))


def _change(op: str, side: str, line: Id, weights: bytes | None) -> Event:
    event: Event = {"op": op, side: line}
    if weights is not None:
        event["weights"] = orjson.Fragment(weights)
    return event


def _batches(changes: Iterable[Event], tags: Mapping[str, Any], most_bytes: int) -> Iterator[bytes]:
    def record(events: list[bytes]) -> bytes:
        return encode({"op": "batch", "events": list(map(orjson.Fragment, events)), **tags})

    room = most_bytes - len(record([]))
    events: list[bytes] = []
    size = 0
    for event in map(encode, changes):
        if events and (size + len(event) >= room or len(events) == _BATCH_EVENTS):
            yield record(events)
            events = []
            size = 0
        events.append(event)
        size += len(event) + 1
    if events:
        yield record(events)
