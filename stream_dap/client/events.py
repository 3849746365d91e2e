"""A method for each event, shared by every kind of handle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, Generic, Literal, TypedDict, TypeVar, Unpack

from stream_dap.client import loading
from stream_dap.client.encoding import Event, Weights, cleaned, encode, json_line, json_weight, plain, quick_line
from stream_dap.engine.axis import Id

Include = Literal["assignment", "unassigned", "changes", "prices"]
Done = TypeVar("Done")
Answered = TypeVar("Answered")


class Tags(TypedDict, total=False):
    """Echoed by the event's result or error."""

    id: Id
    meta: Any


class _Changing(ABC, Generic[Done]):
    _line = staticmethod(json_line)

    @abstractmethod
    def _send(self, event: Event) -> Done: ...

    def set_cell(self, row: Id, col: Id, weight: float | None, **tags: Unpack[Tags]) -> Done:
        """Set one weight. None, or an infinity, forbids the pair."""
        return self._send({"op": "set_cell", "row": row, "col": col, "weight": json_weight(weight), **tags})

    def set_row(self, row: Id, weights: Weights, *, ignore_unknown: bool = False, **tags: Unpack[Tags]) -> Done:
        """Replace a row: one weight for each column, or a mapping by id that forbids the rest."""
        return self._send_line({"op": "set_row", "row": row, **tags}, weights, ignore_unknown)

    def set_col(self, col: Id, weights: Weights, *, ignore_unknown: bool = False, **tags: Unpack[Tags]) -> Done:
        """Replace a column."""
        return self._send_line({"op": "set_col", "col": col, **tags}, weights, ignore_unknown)

    def add_row(self, row: Id, weights: Weights = None, *, ignore_unknown: bool = False, **tags: Unpack[Tags]) -> Done:
        """A worker arrives. Without weights its pairs start forbidden."""
        return self._send_line({"op": "add_row", "row": row, **tags}, weights, ignore_unknown)

    def add_col(self, col: Id, weights: Weights = None, *, ignore_unknown: bool = False, **tags: Unpack[Tags]) -> Done:
        """A job arrives."""
        return self._send_line({"op": "add_col", "col": col, **tags}, weights, ignore_unknown)

    def add_vertex(self, **tags: Unpack[Tags]) -> Done:
        """Add a row and a column of zeros."""
        return self._send({"op": "add_vertex", **tags})

    def remove_row(self, row: Id, **tags: Unpack[Tags]) -> Done:
        return self._send({"op": "remove_row", "row": row, **tags})

    def remove_col(self, col: Id, **tags: Unpack[Tags]) -> Done:
        return self._send({"op": "remove_col", "col": col, **tags})

    def pin(self, row: Id, col: Id, **tags: Unpack[Tags]) -> Done:
        """Lock an allowed pair into every answer."""
        return self._send({"op": "pin", "row": row, "col": col, **tags})

    def unpin(self, row: Id, **tags: Unpack[Tags]) -> Done:
        return self._send({"op": "unpin", "row": row, **tags})

    def _send_line(self, event: Event, weights: Weights, ignore_unknown: bool) -> Done:
        if weights is not None:
            event["weights"] = self._line(weights)
        if ignore_unknown:
            event["ignore_unknown"] = True
        return self._send(event)


class Changes(_Changing["Changes"]):
    """Collects events for `batch` or `assume`. Its methods chain."""

    def __init__(self) -> None:
        self._events: list[Event] = []

    def _send(self, event: Event) -> "Changes":
        self._events.append(event)
        return self

    def __iter__(self) -> Iterator[Event]:
        return iter(self._events)


class Handle(_Changing[Done], Generic[Done, Answered]):
    """One problem. Changes are sent in order, and do not wait for the worker."""

    _line = staticmethod(quick_line)

    def __init__(self, name: str, record_bytes: int) -> None:
        if not isinstance(name, str) or not name:
            raise ValueError("a problem's id must be a string that is not empty")
        self.name = name
        self._record_bytes = record_bytes

    def _send(self, event: Event) -> Done:
        return self._post([encode(event)])

    @abstractmethod
    def _post(self, values: list[bytes]) -> Done: ...

    @abstractmethod
    def _ask(self, value: bytes, timeout: float | None) -> Answered: ...

    def init(
        self,
        weights: Iterable[Weights] | None = None,
        *,
        rows: int | Iterable[Id] | None = None,
        cols: int | Iterable[Id] | None = None,
        objective: Literal["max", "min"] = "max",
        threshold: float | None = None,
        switch_penalty: float = 0,
        emit: Literal["on_query", "on_change"] = "on_query",
        **tags: Unpack[Tags],
    ) -> Done:
        """Create or replace the problem. What is too big for one record follows line by line."""
        if not math.isfinite((threshold or 0) + switch_penalty):
            raise ValueError("threshold and switch_penalty must be finite")
        event: Event = {"op": "init", "objective": objective, "threshold": threshold}
        event |= {"switch_penalty": switch_penalty, "emit": emit, **tags}
        for field, given in (("rows", plain(rows)), ("cols", plain(cols))):
            if given is not None:
                event[field] = given if isinstance(given, int) else list(given)
        if emit == "on_change":
            event["split"] = True
        return self._post(loading.records(event, weights, tags, self._record_bytes))

    def batch(self, events: Iterable[Event], **tags: Unpack[Tags]) -> Done:
        """Apply these `Changes`, or event dictionaries, all or none."""
        return self._send({"op": "batch", "events": list(map(cleaned, events)), **tags})

    def drop(self, **tags: Unpack[Tags]) -> Done:
        """Delete the problem."""
        return self._send({"op": "drop", **tags})

    def query(
        self,
        include: Include | Iterable[Include] = (),
        *,
        assume: Iterable[Event] | None = None,
        timeout: float | None = None,
        **tags: Unpack[Tags],
    ) -> Answered:
        """Return the answer. Raises RefusedEvent if this, or an earlier event of this client for
        this problem, was refused; TimeoutError if no worker answers in time."""
        event: Event = {"op": "query", **tags}
        if include:
            event["include"] = [include] if isinstance(include, str) else list(include)
            event["split"] = True
        if assume is not None:
            event["assume"] = list(map(cleaned, assume))
        return self._ask(encode(event), timeout)
