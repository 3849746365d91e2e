"""What a user can tell the file readers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

Events = Iterator[tuple[int, dict[str, Any]]]  # A reader yields each event with its line number.

FORMATS = "dap", "jsonl", "csv", "pairs", "sized"
SHEETS = "csv", "pairs", "sized"  # those that hold one problem, and get one answer


class Options(NamedTuple):
    problem: str | None = None
    format: str | None = None
    encoding: str | None = None
    minimize: bool = False
    threshold: float | None = None
    names: str | None = None  # none, rows, cols or both
    decimal: str | None = None
    columns: str | None = None
    skip_columns: str | None = None
    sheet: str | None = None

    def init(self) -> dict[str, object]:
        """The start of a sheet's first event."""
        event: dict[str, object] = {"op": "init", "objective": "min" if self.minimize else "max"}
        return event if self.threshold is None else event | {"threshold": self.threshold}


QUERY = {"op": "query", "include": ["assignment", "unassigned"], "split": True}
