"""Results and errors as Python objects."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from stream_dap.engine import wire
from stream_dap.engine.axis import Id
from stream_dap.errors import StreamDapError


class Source(NamedTuple):
    """The input record and the place in its batch. It identifies a result."""

    partition: int
    offset: int
    index: int  # type: ignore[assignment]


@dataclass(frozen=True, kw_only=True)
class Result:
    """A result record. The parts that the query did not include are None."""

    problem: str
    version: int
    weight: float
    pairs: int
    source: Source
    id: Id | None = None
    meta: Any = None
    assumed: bool = False
    assignment: list[tuple[Id, Id, float]] | None = None
    unassigned: dict[str, list[Id]] | None = None
    changes: dict[str, list[tuple[Id, Id]]] | None = None
    prices: dict[str, list[tuple[Id, float]]] | None = None


class RefusedEvent(StreamDapError):
    """An error record. `others` holds the errors that came with it, for later events."""

    def __init__(self, record: dict[str, Any]) -> None:
        super().__init__(record)
        self.code: str = record["code"]
        self.message: str = record["message"]
        self.problem: str | None = record["problem"]
        self.id: Id | None = record.get("id")
        self.meta: Any = record.get("meta")
        self.source = Source(**record["source"])
        self.others: list[RefusedEvent] = []

    def __str__(self) -> str:
        more = f" (and {len(self.others)} more, in .others)" if self.others else ""
        return f"{self.code}: {self.message}{more}"


def parse(value: bytes) -> Result | RefusedEvent:
    record = wire.read_reply(value)
    if record["type"] == "error":
        return RefusedEvent(record)
    # Fields that a later worker adds are left out.
    known = {name: record[name] for name in Result.__dataclass_fields__ if name in record}
    known["source"] = Source(**record["source"])
    if "assignment" in known:
        known["assignment"] = list(map(tuple, known["assignment"]))
    for part in {"changes", "prices"} & known.keys():
        known[part] = {name: list(map(tuple, pairs)) for name, pairs in known[part].items()}
    return Result(**known)


def raise_first(errors: list[RefusedEvent]) -> None:
    if errors:
        errors[0].others = errors[1:]
        raise errors[0]
