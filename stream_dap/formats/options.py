"""What a user can tell the file readers."""

from typing import NamedTuple


class Options(NamedTuple):
    problem: str | None = None
    format: str | None = None  # dap, jsonl or csv
    encoding: str | None = None
    minimize: bool = False
    names: str | None = None  # none, rows, cols or both
    decimal: str | None = None
