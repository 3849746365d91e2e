"""The types of a result, and its optional parts. Each is declared once, as a field of `Parts`.

From that field `splitting` learns how to cut it, and the client's `Result` gets its attribute.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, get_args

Id = int | str
Pair = tuple[Id, Id]
Triple = tuple[Id, Id, float]
Record = dict[str, Any]

_ITSELF = (None,)
SIDES = "rows", "cols"
HAPPENINGS = "offers_ended", "pinned", "released", "offered"


class Part(NamedTuple):
    lists: tuple[str | None, ...] = ()  # A split result cuts these members. None means that the part is a list itself.
    tuples: bool = False  # The client turns the items of those lists into tuples.
    incremental: bool = False  # A reader may use each slice alone, so it stays outside a split result's `part`.


def _declare(*arguments: Any, **options: Any) -> Any:
    return field(default=None, metadata={"part": Part(*arguments, **options)})


Include = Literal[
    "assignment",
    "unassigned",
    "changes",
    "prices",
    "pins",
    "overrides",
    "lines",
    "settings",
    "problems",
    "shortfalls",
    "offers",
    "schedule",
    "wanted_routes",
    "published",
    "table",
]


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The parts of a result, in the order in which a record has them. One that was not included is None."""

    assignment: list[Triple] | None = _declare(_ITSELF, tuples=True)
    unassigned: dict[str, list[Id]] | None = _declare(SIDES)
    changes: dict[str, list[Pair]] | None = _declare(("removed", "added"), tuples=True, incremental=True)
    prices: dict[str, list[tuple[Id, float]]] | None = _declare(SIDES, tuples=True)
    expired: dict[str, list[Id]] | None = _declare(SIDES, incremental=True)
    expired_omitted: int = 0
    overdue: dict[str, list[Id]] | None = _declare(SIDES, incremental=True)
    offers_ended: list[tuple[Id, Id, str]] | None = _declare(_ITSELF, tuples=True, incremental=True)
    pinned: list[Pair] | None = _declare(_ITSELF, tuples=True, incremental=True)
    released: list[tuple[Id, Id, str]] | None = _declare(_ITSELF, tuples=True, incremental=True)
    happenings_omitted: int = 0
    offered: list[Triple] | None = _declare(_ITSELF, tuples=True, incremental=True)
    offers: list[Triple] | None = _declare(_ITSELF, tuples=True)
    schedule: list[tuple[Id, Id, float, float]] | None = _declare(_ITSELF, tuples=True)
    routed: int | None = None
    wanted_routes: list[dict[str, Any]] | None = _declare(_ITSELF)
    pins: list[Pair] | None = _declare(_ITSELF, tuples=True)
    overrides: list[tuple[Id, Id, float | None]] | None = _declare(_ITSELF, tuples=True)
    lines: dict[str, list[dict[str, Any]]] | None = _declare(SIDES)
    settings: dict[str, Any] | None = _declare()
    problems: list[dict[str, Any]] | None = _declare(_ITSELF)
    shortfalls: dict[str, list[tuple[Id, int]]] | None = _declare(SIDES, tuples=True)
    published: list[Pair] | None = _declare(_ITSELF, tuples=True)
    table: dict[str, list[tuple[Any, ...]]] | None = _declare((*SIDES, "states"), tuples=True)
    # A query asks for these two by fields of their own.
    explanation: dict[str, Any] | None = _declare()
    alternatives: list[dict[str, Any]] | None = _declare(_ITSELF)


PARTS: dict[str, Part] = {one.name: one.metadata["part"] for one in fields(Parts) if one.metadata}
INCLUDES: tuple[str, ...] = get_args(Include)
