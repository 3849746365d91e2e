"""Encodes an `init` of any size: as one record if it fits, and else as the steps of a `load`."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import Any

import orjson

from stream_dap.client.encoding import Event, encode, json_line, plain, quick_line
from stream_dap.engine.capacities import given_to
from stream_dap.protocol.parts import Id
from stream_dap.solver import capacities
from stream_dap.solver.values import as_array, csr_arrays, is_pandas, is_sparse, labels_of

_SMALL = 1000  # Any worker takes this many bytes, so its limit need not be looked up.
_FRAMING = 64  # A step's field names take this many bytes.
_CAPACITY_BYTES = 22  # A line's capacity and minimum take no more.
_MOST_LINES = 20_000  # A step with more lines would hold its partition up for long.


class Init:
    def __init__(self, event: Event, weights: Any) -> None:
        """Checks and encodes every weight, so that nothing is sent if one is bad."""
        self._event = event
        _check_capacities(event)
        self._lines = None if weights is None else _encoded_lines(event, weights)
        self._size = len(encode(event)) + _FRAMING + sum(len(line) + 1 for line in self._lines or ())

    def is_small(self) -> bool:
        return self._size <= _SMALL

    def records(self, record_bytes: Callable[[], int]) -> Iterator[bytes]:
        if self.is_small() or self._size <= (most_bytes := record_bytes()):
            weights = {} if self._lines is None else {"weights": list(map(orjson.Fragment, self._lines))}
            return iter([encode(self._event | weights)])
        lines = self._lines
        rows = _ids(self._event.get("rows", len(lines or ())))
        cols = _ids(self._event.get("cols", len(orjson.loads(lines[0])) if lines else 0))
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


def _check_capacities(init: Event) -> None:
    """Makes plain numbers and lists of them. As JSON, NaN would pass for a field that was left out."""
    for field, side in zip(capacities.FIELDS, ("rows", "rows", "cols", "cols")):
        if field not in init:
            continue
        given = plain(_in_order(init[field], init.get(side)))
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
    if is_pandas(weights, "DataFrame"):
        frame = weights.iloc[_order(weights.index, init.get("rows")), _order(weights.columns, init.get("cols"))]
        weights = frame.to_numpy()
    elif hasattr(weights, "__array__"):
        weights = as_array(weights)
    lines = [_encoded(quick_line(_in_order(line, init.get("cols")))) for line in weights]
    if not lines and getattr(weights, "ndim", 0) == 2:
        init.setdefault("cols", weights.shape[1])
    return lines


def _in_order(line: Any, cols: Any) -> Any:
    return line.iloc[_order(line.index, cols)] if is_pandas(line, "Series") else line


def _order(index: Any, ids: Any) -> list[int] | slice:
    """Returns the position of each id among the labels, or a whole slice if the labels are not these ids."""
    labels = labels_of(index)
    if labels is None or not isinstance(ids, list):
        return slice(None)
    places = {str(label): at for at, label in enumerate(labels)}
    missing = [line for line in ids if str(line) not in places]
    if not missing and len(places) == len(labels):
        return [places[str(line)] for line in ids]
    if len(missing) == len(ids) or not any(isinstance(label, str) for label in labels):
        return slice(None)
    raise ValueError(
        f"some of the labels are ids, but {f'{missing[0]!r} is missing' if missing else 'one comes twice'}"
    )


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
