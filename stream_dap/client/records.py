"""Turns result and error records into Python objects."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

from stream_dap.errors import StreamDapError
from stream_dap.protocol import serde
from stream_dap.protocol.errors import show
from stream_dap.protocol.parts import PARTS, Id, Parts, Record
from stream_dap.protocol.splitting import Joiner, list_at


class Source(NamedTuple):
    """Identifies a result by its input record and the event's place in that record's batch."""

    partition: int
    offset: int
    index: int  # type: ignore[assignment]


@dataclass(frozen=True, kw_only=True)
class _Totals:
    """Holds the fields that every result has."""

    problem: str
    version: int
    weight: float
    pairs: int
    source: Source
    id: Id | None = None
    meta: Any = None
    assumed: bool = False
    reset: bool = False
    absent: bool = False


@dataclass(frozen=True, kw_only=True)
class Result(Parts, _Totals):
    """Holds a result record. The parts that the query did not include are None."""


_FIELDS = frozenset(Result.__dataclass_fields__)
_TUPLE_LISTS = [(name, member) for name, part in PARTS.items() if part.tuples for member in part.lists]


class RefusedEvent(StreamDapError):
    """Reports an error record. `others` holds the errors that came with it, for later events.
    If a query raises it for an earlier event, `result` is that query's answer."""

    def __init__(self, record: dict[str, Any]) -> None:
        super().__init__(record)
        self.code: str = record["code"]
        self.message: str = record["message"]
        self.problem: str | None = record["problem"]
        self.id: Id | None = record.get("id")
        self.meta: Any = record.get("meta")
        self.source = Source(**record["source"])
        self.others: list[RefusedEvent] = []
        self.result: Result | None = None

    def __str__(self) -> str:
        more = f" (and {len(self.others)} more, in .others)" if self.others else ""
        return f"{self.code}: {self.message}{more}"


class UndeliveredEvent(NamedTuple):
    problem: str
    value: bytes
    cause: str


class UndeliveredEvents(StreamDapError, TimeoutError):
    """Lists in `events` those that the broker has not acknowledged, in each problem's order. It has all the others."""

    def __init__(self, events: list[UndeliveredEvent]) -> None:
        super().__init__()
        self.events = events

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.events,)

    def __str__(self) -> str:
        problems = list(dict.fromkeys(event.problem for event in self.events))
        named = ", ".join(map(show, problems[:5])) + (f" and {len(problems) - 5:,} more" if problems[5:] else "")
        return f"{len(self.events):,} events for {named} were not delivered: {self.events[0].cause}"


class Replies:
    """Parses the records of a results topic, and puts split results together again."""

    def __init__(self) -> None:
        self._joiner = Joiner()

    def add(self, value: bytes) -> Result | RefusedEvent | None:
        """Returns the parsed result or error, or None while a split result is incomplete."""
        record = serde.read_reply(value)
        if "part" in record:
            record = self._joiner.add(record)
        return None if record is None else _parse(record)


def _parse(record: Record) -> Result | RefusedEvent:
    if record["type"] == "error":
        return RefusedEvent(record)
    del record["type"]
    if not record.keys() <= _FIELDS:  # A newer worker has added fields.
        record = {name: value for name, value in record.items() if name in _FIELDS}
    source = record["source"]
    record["source"] = Source(source["partition"], source["offset"], source["index"])
    for path in _TUPLE_LISTS:
        if path[0] in record:
            items = list_at(record, path)
            items[:] = map(tuple, items)
    for alternative in record.get("alternatives", ()):
        alternative["changes"] = {kind: list(map(tuple, pairs)) for kind, pairs in alternative["changes"].items()}
    # A frozen dataclass sets each field through a call, which would take longer than the solve.
    result = object.__new__(Result)
    result.__dict__.update(record)
    return result


def refuses_change(reply: Result | RefusedEvent) -> TypeGuard[RefusedEvent]:
    """Returns whether a reply to a change says that it was not applied. It was if only its result was too large."""
    return isinstance(reply, RefusedEvent) and reply.code != "result_too_large"


def raise_first(errors: list[RefusedEvent], result: Result | None = None) -> None:
    if errors:
        errors[0].result = result
        errors[0].others = errors[1:]
        raise errors[0]
