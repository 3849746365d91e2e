"""Defines a method for each event, shared by every kind of handle."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Generic, Literal, Protocol, TypedDict, TypeVar, Unpack

from stream_dap.client.encoding import (
    Event,
    Weights,
    add_weights,
    cleaned,
    encode,
    finite,
    is_integer_array,
    json_line,
    json_traits,
    json_weight,
    plain,
    quick_line,
)
from stream_dap.client.loading import Init
from stream_dap.engine.traits import ColKeywords, RowKeywords
from stream_dap.protocol.parts import Id, Include
from stream_dap.protocol.producers import whole
from stream_dap.solver.capacities import FIELDS as CAPACITY_FIELDS

Counts = float | Iterable[float] | Mapping[Any, float]  # It is one number for all of a side's lines, or one for each.
Done = TypeVar("Done", covariant=True)
Answered = TypeVar("Answered", covariant=True)


class Common(TypedDict, total=False):
    """Lists the keywords that any event may have. Its result or error echoes `id` and `meta`."""

    id: Id
    meta: Any
    time: float


class Change(Common, total=False):
    """Lists the keywords of any change. With `wait` it returns once it is applied, and raises its own refusal."""

    wait: bool


class RowTraits(Change, RowKeywords):
    """Lists the keywords of an event that adds a row."""


class ColTraits(Change, ColKeywords):
    """Lists the keywords of an event that adds a column."""


class _Upsert(TypedDict, total=False):
    as_of: float | None
    if_exists: bool


class RowUpsert(RowTraits, _Upsert):
    """Lists the keywords of `upsert_row`."""


class ColUpsert(ColTraits, _Upsert):
    """Lists the keywords of `upsert_col`."""


class Removal(Change, total=False):
    """Lists the keywords of a removal."""

    as_of: float | None
    final: bool


class Settings(Change, total=False):
    """Lists the later keywords of both `init` and `configure`."""

    offer_ttl: float | None
    offer_cooldown: float | None
    speed: float | None
    detour: float | None
    pickup_weight: float | None
    trip_weight: float | None
    time_step: float | None
    routes: int | None
    route_drift: float | None
    route_ttl: float | None
    route_wait: float | None
    default_weight: float | None
    row_load_penalty: float | None
    col_load_penalty: float | None
    ties: Literal["rotate"] | None
    table: bool | None
    tombstones: Literal["drop", "ignore"] | None


def checked_name(name: str) -> str:
    if not isinstance(name, str) or not name:
        raise ValueError("a problem's id must be a string that is not empty")
    return name


def _names(given: str | Iterable[str] | None) -> list[str] | None:
    if given is None:
        return None
    return [given] if isinstance(given, str) else list(given)


class _Changing(ABC, Generic[Done]):
    _line = staticmethod(json_line)

    @abstractmethod
    def _send(self, event: Event) -> Done: ...

    def set_cell(
        self, row: Id, col: Id, weight: float | None, *, ignore_unknown: bool = False, **common: Unpack[Change]
    ) -> Done:
        """Sets one weight. None, or an infinity, forbids the pair."""
        event = {"op": "set_cell", "row": row, "col": col, "weight": json_weight(weight), **common}
        if ignore_unknown:
            event["ignore_unknown"] = True
        return self._send(event)

    def set_row(self, row: Id, weights: Weights, *, ignore_unknown: bool = False, **common: Unpack[Change]) -> Done:
        """Replaces a row with one weight for each column, or a mapping by id that forbids the rest."""
        return self._send_line({"op": "set_row", "row": row, **common}, weights, ignore_unknown)

    def set_col(self, col: Id, weights: Weights, *, ignore_unknown: bool = False, **common: Unpack[Change]) -> Done:
        """Replaces a column with one weight for each row, or a mapping by id that forbids the rest."""
        return self._send_line({"op": "set_col", "col": col, **common}, weights, ignore_unknown)

    def add_row(
        self, row: Id, weights: Weights = None, *, ignore_unknown: bool = False, **traits: Unpack[RowTraits]
    ) -> Done:
        """Adds a row, such as a courier. Without weights or a position its pairs start forbidden."""
        return self._send_line({"op": "add_row", "row": row, **json_traits(traits)}, weights, ignore_unknown)

    def add_col(
        self, col: Id, weights: Weights = None, *, ignore_unknown: bool = False, **traits: Unpack[ColTraits]
    ) -> Done:
        """Adds a column, such as an order. Without weights or a position its pairs start forbidden."""
        return self._send_line({"op": "add_col", "col": col, **json_traits(traits)}, weights, ignore_unknown)

    def upsert_row(self, row: Id, weights: Weights = None, **traits: Unpack[RowUpsert]) -> Done:
        """Creates the row if it is missing, and changes only what is given. `weights` go by id, and are merged."""
        return self._send_line({"op": "upsert_row", "row": row, **json_traits(traits)}, weights, False)

    def upsert_col(self, col: Id, weights: Weights = None, **traits: Unpack[ColUpsert]) -> Done:
        """Creates the column if it is missing, and changes only what is given. `weights` go by id, and are merged."""
        return self._send_line({"op": "upsert_col", "col": col, **json_traits(traits)}, weights, False)

    def add_vertex(self, **common: Unpack[Change]) -> Done:
        """Adds a row and a column of zeros."""
        return self._send({"op": "add_vertex", **common})

    def remove_row(self, row: Id, *, ignore_unknown: bool = False, **common: Unpack[Removal]) -> Done:
        return self._send_line({"op": "remove_row", "row": row, **finite(common)}, None, ignore_unknown)

    def remove_col(self, col: Id, *, ignore_unknown: bool = False, **common: Unpack[Removal]) -> Done:
        return self._send_line({"op": "remove_col", "col": col, **finite(common)}, None, ignore_unknown)

    def pin(
        self, row: Id, col: Id, *, force: bool = False, as_of: float | None = None, **common: Unpack[Change]
    ) -> Done:
        """Locks an offered or allowed pair into every answer. With `force` it may be past the radius, or lack tags."""
        given = finite({"force": True if force else None, "as_of": as_of})
        return self._send({"op": "pin", "row": row, "col": col, **given, **common})

    def unpin(self, row: Id, col: Id | None = None, *, ignore_unknown: bool = False, **common: Unpack[Change]) -> Done:
        """Releases the row's pins. With `col` it releases only that pair, and else does nothing."""
        return self._send_line({"op": "unpin", "row": row, **finite({"col": col}), **common}, None, ignore_unknown)

    def set_routes(
        self, routes: Iterable[Mapping[str, Any]], *, as_of: float | None = None, **common: Unpack[Change]
    ) -> Done:
        """Gives road times. Each is an entry of `wanted_routes` with its `seconds`, which are None for no route."""
        given = [{**route, **finite({"seconds": route.get("seconds")})} for route in routes]
        return self._send({"op": "set_routes", "routes": given, **finite({"as_of": as_of}), **common})

    def configure(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        switch_penalty: float | None = None,
        emit: Literal["on_query", "on_change"] | None = None,
        emit_every: float | None = None,
        include: Include | Iterable[Include] | None = None,
        remember: float | None = None,
        row_name: str | None = None,
        col_name: str | None = None,
        unset: str | Iterable[str] | None = None,
        **common: Unpack[Settings],
    ) -> Done:
        """Changes the settings that are given, clears those in `unset`, and keeps all lines, overrides and pins."""
        settings: Event = {"radius": radius, "threshold": threshold, "switch_penalty": switch_penalty, "emit": emit}
        settings |= {"emit_every": emit_every, "include": _names(include), "remember": remember, "unset": _names(unset)}
        settings |= {"row_name": row_name, "col_name": col_name}
        if emit == "on_change":
            settings["split"] = True
        return self._send({"op": "configure", **finite(settings), **finite(common)})

    def tick(self, time: float | None = None, *, id: Id | None = None, meta: Any = None, wait: bool = False) -> Done:
        """Moves the problem's clock without any other change."""
        return self._send(finite({"op": "tick", "time": time, "id": id, "meta": meta, "wait": wait or None}))

    def _send_line(self, event: Event, weights: Weights, ignore_unknown: bool) -> Done:
        if weights is not None:
            add_weights(event, weights, self._line)
        if ignore_unknown:
            event["ignore_unknown"] = True
        return self._send(event)


class Changes(_Changing["Changes"]):
    """Collects events for `batch` or `assume`. Its methods chain."""

    def __init__(self) -> None:
        self._events: list[Event] = []

    def _send(self, event: Event) -> "Changes":
        if event.pop("wait", False):
            raise TypeError("wait belongs on the batch, and not on one of its changes")
        self._events.append(event)
        return self

    def __iter__(self) -> Iterator[Event]:
        return iter(self._events)


class _Transport(Protocol[Done, Answered]):
    @property
    def _post(self) -> Callable[[bytes, bytes], Done]: ...
    def _load(self, key: bytes, init: Init) -> Done: ...
    def _confirm(self, key: bytes, change: bytes | Init) -> Done: ...
    def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Answered: ...


class Handle(_Changing[Done], Generic[Done, Answered]):
    """Sends one problem's changes in order. Only a change with `wait=True` waits for the worker."""

    _line = staticmethod(quick_line)

    def __init__(self, client: _Transport[Done, Answered], name: str) -> None:
        self.name = checked_name(name)
        self._key = name.encode()
        self._client = client
        self._post = client._post

    def _send(self, event: Event) -> Done:
        if "time" in event:
            finite(event)
        if "wait" in event and event.pop("wait"):
            return self._client._confirm(self._key, encode(event))
        return self._post(self._key, encode(event))

    def _send_line(self, event: Event, weights: Weights, ignore_unknown: bool) -> Done:
        if len(event) > 2 or ignore_unknown or not is_integer_array(weights):
            return super()._send_line(event, weights, ignore_unknown)
        event["weights"] = weights
        return self._post(self._key, encode(event))

    def init(
        self,
        weights: Iterable[Weights] | None = None,
        *,
        rows: int | Iterable[Id] | None = None,
        cols: int | Iterable[Id] | None = None,
        objective: Literal["max", "min"] | None = None,
        threshold: float | None = None,
        switch_penalty: float = 0,
        emit: Literal["on_query", "on_change"] = "on_query",
        emit_every: float | None = None,
        metric: Literal["haversine", "euclidean", "manhattan"] | None = None,
        radius: float | None = None,
        clock: Literal["record", "event"] | None = None,
        if_absent: bool = False,
        include: Include | Iterable[Include] | None = None,
        remember: float | None = None,
        row_capacity: Counts | None = None,
        col_capacity: Counts | None = None,
        row_minimum: Counts | None = None,
        col_minimum: Counts | None = None,
        row_name: str | None = None,
        col_name: str | None = None,
        cost: Literal["distance", "time"] | None = None,
        **common: Unpack[Settings],
    ) -> Done:
        """Creates or replaces the problem, atomically at any size. The objective is "max" unless it has a metric."""
        settings: Event = {
            "objective": objective,
            "threshold": threshold,
            "switch_penalty": switch_penalty,
            "emit": emit,
        }
        settings |= {"emit_every": emit_every, "metric": metric, "radius": radius, "clock": clock, "cost": cost}
        settings |= {"include": _names(include), "remember": remember, "row_name": row_name, "col_name": col_name}
        event: Event = {"op": "init", **finite(settings), **finite(common)}
        counts = zip(CAPACITY_FIELDS, (row_capacity, row_minimum, col_capacity, col_minimum))
        event |= {field: given for field, given in counts if given is not None}
        if if_absent:
            event["if_absent"] = True
        for field, given in (("rows", plain(rows)), ("cols", plain(cols))):
            if given is not None:
                event[field] = whole(given) if isinstance(given, int | float) else list(map(plain, given))
        if emit == "on_change":
            event["split"] = True
        send = self._client._confirm if event.pop("wait", False) else self._client._load
        return send(self._key, Init(event, weights))

    def batch(self, events: Iterable[Event], **common: Unpack[Change]) -> Done:
        """Applies these `Changes`, or event dictionaries, all or none."""
        return self._send({"op": "batch", "events": list(map(cleaned, events)), **common})

    def drop(self, **common: Unpack[Change]) -> Done:
        """Deletes the problem."""
        return self._send({"op": "drop", **common})

    def query(
        self,
        include: Include | Iterable[Include] = (),
        *,
        assume: Iterable[Event] | None = None,
        explain: Mapping[str, Id] | None = None,
        alternatives: int | None = None,
        timeout: float | None = None,
        **common: Unpack[Common],
    ) -> Answered:
        """Returns the answer. Raises RefusedEvent if this, or an earlier event of this client for
        this problem, was refused; TimeoutError if no worker answers in time."""
        finite(common)
        event: Event = {"op": "query", **common}
        if include:
            event["include"] = _names(include)
            event["split"] = True
        if assume is not None:
            event["assume"] = list(map(cleaned, assume))
        if explain is not None:
            event["explain"] = {field: plain(given) for field, given in explain.items()}
        if alternatives is not None:
            event |= {"alternatives": plain(alternatives), "split": True}
        return self._client._ask(self._key, encode(event), timeout)
