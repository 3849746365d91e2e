"""Encodes an `init` of any size: as one record if it fits, and else as the steps of a `load`."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import Any

import orjson

from stream_dap.client.encoding import Event, encode, json_line, quick_line
from stream_dap.engine.capacities import given_to
from stream_dap.protocol.parts import Id
from stream_dap.solver import capacities, labels
from stream_dap.solver.values import as_array, csr_arrays, is_sparse, plain_line

_SIDES = "rows", "cols"
_SMALL = 1000  # Any worker takes this many bytes, so its limit need not be looked up.
_FRAMING = 64  # A step's field names take this many bytes.
_CAPACITY_BYTES = 22  # A line's capacity and minimum take no more.
_MOST_LINES = 20_000  # A step with more lines would hold its partition up for long.


class Init:
    def __init__(self, event: Event, weights: Any) -> None:
        """Checks and encodes every weight, so that nothing is sent if one is bad."""
        self._event = event
        frame = labels.frame_of(weights)
        if frame is not None:
            weights = frame.ordered(*(_listed_ids(event, side) for side in _SIDES))
        self._lines = None if weights is None else _encoded_lines(event, weights)
        if not event.keys().isdisjoint(capacities.FIELDS):
            _check_capacities(event, self._shape(), frame.labels if frame else (None, None))
        self._size = len(encode(event)) + _FRAMING + sum(len(line) + 1 for line in self._lines or ())

    def _shape(self) -> tuple[Sequence[Id], Sequence[Id]]:
        lines = self._lines
        rows = _ids(self._event.get("rows", len(lines or ())))
        return rows, _ids(self._event.get("cols", len(orjson.loads(lines[0])) if lines else 0))

    def is_small(self) -> bool:
        return self._size <= _SMALL

    def records(self, record_bytes: Callable[[], int]) -> Iterator[bytes]:
        if self.is_small() or self._size <= (most_bytes := record_bytes()):
            weights = {} if self._lines is None else {"weights": list(map(orjson.Fragment, self._lines))}
            return iter([encode(self._event | weights)])
        lines = self._lines
        rows, cols = self._shape()
        if lines is not None and len(rows) != len(lines):
            raise ValueError(f"weights has {len(lines)} rows, but rows says {len(rows)}")
        return _Steps(self._event, most_bytes).records(rows, cols, lines)


class _Steps:
    def __init__(self, init: Event, most_bytes: int) -> None:
        self._common = {"op": "load", "load": secrets.token_hex(8)}
        self._common |= {field: init[field] for field in ("id", "meta") if field in init}
        self._init = {
            field: value for field, value in init.items() if field not in ("op", "id", "meta", "rows", "cols")
        }
        self._lists = {field: init[field] for field in capacities.FIELDS if type(init.get(field)) is list}
        self._room = most_bytes - len(encode(self._common)) - _FRAMING * (2 if self._lists else 1)
        self._numbers = count()
        if self._room < _FRAMING:
            raise ValueError(f"meta leaves no room for the weights in a record of {most_bytes:,} bytes")

    def records(self, rows: Sequence[Id], cols: Sequence[Id], lines: list[bytes] | None) -> Iterator[bytes]:
        counted = isinstance(cols, range) and not self._lists
        init = self._init | ({"cols": len(cols)} if counted else {})
        if self._lists:
            usual = [
                capacities.of_side(side, len(ids), *given_to(side, init))[0] for side, ids in enumerate((rows, cols))
            ]
            init |= dict(zip(capacities.FIELDS, (*usual[0], *usual[1])))
        yield self._record(init=init)
        extra = _CAPACITY_BYTES if self._lists else 0
        for part in () if counted else self._parts([len(encode(col)) + 1 + extra for col in cols]):
            yield self._record(cols=list(cols[part]), **self._capacities("col", part))
        sizes = [len(encode(row)) + 2 + extra + (len(lines[at]) if lines else 0) for at, row in enumerate(rows)]
        for part in self._parts(sizes):
            fields = {"rows": list(rows[part]), **self._capacities("row", part)}
            if not lines:
                yield self._record(**fields)
            elif sizes[part.start] <= self._room:
                yield self._record(**fields, weights=list(map(orjson.Fragment, lines[part])))
            else:
                yield self._record(**fields)
                yield from self._long_row(rows[part.start], cols, orjson.loads(lines[part.start]))
        yield self._record(last=True, quiet=True)  # The publisher itself reports any step that is lost.

    def _capacities(self, side: str, part: slice) -> Event:
        return {field: numbers[part] for field, numbers in self._lists.items() if field.startswith(side)}

    def _long_row(self, row: Id, cols: Sequence[Id], line: Any) -> Iterator[bytes]:
        if isinstance(line, list) and len(line) != len(cols):
            raise ValueError(f"row {row!r} has {len(line)} weights, not {len(cols)}")
        pairs = list(line.items() if isinstance(line, dict) else zip(map(str, cols), line))
        for part in self._parts([len(encode(pair)) for pair in pairs]):
            yield self._record(more=dict(pairs[part]))

    def _parts(self, sizes: list[int]) -> Iterator[slice]:
        """Yields slices of items that fit in one record together. An item that is too big gets a slice of its own."""
        start = 0
        used = 0
        for at, size in enumerate(sizes):
            if at > start and (used + size > self._room or at - start == _MOST_LINES):
                yield slice(start, at)
                start = at
                used = 0
            used += size
        if sizes:
            yield slice(start, len(sizes))

    def _record(self, **fields: Any) -> bytes:
        return encode({**self._common, "step": next(self._numbers), **fields})


def _check_capacities(init: Event, ids: tuple[Sequence[Id], ...], names: tuple[labels.Labels, ...]) -> None:
    """Makes plain numbers and lists of them. As JSON, NaN would pass for a field that was left out."""
    for field, side in zip(capacities.FIELDS, (0, 0, 1, 1)):
        if field not in init:
            continue
        given = labels.counts(field, init[field], len(ids[side]), _listed_ids(init, _SIDES[side]), names[side])
        given = plain_line(given)
        if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
            init[field] = [capacities.whole_number(f"{field}[{at}]", number) for at, number in enumerate(given)]
        else:
            init[field] = capacities.whole_number(field, given)


def _ids(side: int | list[Id]) -> Sequence[Id]:
    return range(side) if isinstance(side, int) else side


def _encoded_lines(init: Event, weights: Any) -> list[bytes]:
    """Returns each row as JSON. Sets `cols` in `init` if the rows will not show how many columns there are."""
    if is_sparse(weights):
        init.setdefault("cols", weights.shape[1])
        return _sparse_lines(_ids(init["cols"]), weights)
    if hasattr(weights, "__array__"):
        weights = as_array(weights)
    lines = [_encoded(quick_line(labels.in_order(line, _listed_ids(init, "cols")))) for line in weights]
    if not lines and getattr(weights, "ndim", 0) == 2:
        init.setdefault("cols", weights.shape[1])
    return lines


def _listed_ids(init: Event, side: str) -> list[Id] | None:
    return init[side] if isinstance(init.get(side), list) else None


def _sparse_lines(cols: Sequence[Id], weights: Any) -> list[bytes]:
    if len(cols) != weights.shape[1]:
        raise ValueError(f"weights has {weights.shape[1]} columns, but cols says {len(cols)}")
    starts, positions, values = csr_arrays(weights)
    lines = []
    for first, end in pairwise(starts.tolist()):
        named = zip(map(cols.__getitem__, positions[first:end].tolist()), values[first:end].tolist())
        lines.append(_encoded(json_line(dict(named))))
    return lines


def _encoded(line: Any) -> bytes:
    """Returns the line's JSON without the spare room that orjson leaves, which counts when a million are kept."""
    return bytes(memoryview(encode(line)))
