"""What each event does. An op is one function, whose decorator gives its fields and where it may stand."""

from stream_dap.engine.ops import batches, lifecycle, lines, loading, pairs, queries, removals, routes, upserts
from stream_dap.engine.ops.table import OPS, Place, run

__all__ = [
    "OPS",
    "Place",
    "batches",
    "lifecycle",
    "lines",
    "loading",
    "pairs",
    "queries",
    "removals",
    "routes",
    "run",
    "upserts",
]
