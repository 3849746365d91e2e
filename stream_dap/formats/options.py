"""Defines the options and the types that the file readers share."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from stream_dap.solver.capacities import FIELDS as CAPACITY_FIELDS

Events = Iterator[tuple[int, dict[str, Any]]]  # A reader yields each event with its line number.

FORMATS = "dap", "jsonl", "csv", "pairs", "sized", "choices"
SHEETS = "csv", "pairs", "sized", "choices"  # These formats hold one problem, and get one answer.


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
    hidden: str | None = None  # This is skip or read.
    row_capacity: int | None = None
    row_minimum: int | None = None
    col_capacity: int | None = None
    col_minimum: int | None = None
    capacities: str | None = None
    capacities_columns: str | None = None
    capacities_sheet: str | None = None
    capacities_side: str | None = None
    default_weight: float | None = None
    row_load_penalty: float | None = None
    col_load_penalty: float | None = None
    rank_costs: list[float] | None = None
    seed: int | None = None
    alternatives: int | None = None

    def init(self) -> dict[str, object]:
        """Returns a sheet's `init` event, without its rows and columns."""
        event: dict[str, object] = {"op": "init", "objective": "min" if self.minimize else "max"}
        fields = "threshold", *CAPACITY_FIELDS, "default_weight", "row_load_penalty", "col_load_penalty"
        return event | {field: value for field in fields if (value := getattr(self, field)) is not None}
