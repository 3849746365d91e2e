"""Defines the options and the types that the file readers share."""

from collections.abc import Iterator
from typing import Any, NamedTuple

Events = Iterator[tuple[int, dict[str, Any]]]  # A reader yields each event with its line number.

FORMATS = "dap", "jsonl", "csv", "pairs", "sized"
SHEETS = "csv", "pairs", "sized"  # These formats hold one problem, and get one answer.


class Options(NamedTuple):
    problem: str | None = None
    format: str | None = None
    encoding: str | None = None
    minimize: bool = False
    threshold: float | None = None
    names: str | None = None  # This is none, rows, cols or both.
    decimal: str | None = None
    columns: str | None = None
    skip_columns: str | None = None
    sheet: str | None = None

    def init(self) -> dict[str, object]:
        """Returns a sheet's `init` event, without its rows and columns."""
        event: dict[str, object] = {"op": "init", "objective": "min" if self.minimize else "max"}
        return event if self.threshold is None else event | {"threshold": self.threshold}


QUERY = {"op": "query", "include": ["assignment", "unassigned"], "split": True}
