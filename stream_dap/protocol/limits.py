"""Bounds on what events may ask for. They refuse events, and never stored state."""

from typing import NamedTuple

from stream_dap._native import LINE_CHARGE as LINE_CHARGE


class Limits(NamedTuple):
    cells: int = 50_000_000
    lines: int = 2_000_000
    partition_cells: int = 100_000_000
    partition_problems: int = 100_000
    record_bytes: int = 16 * 2**20
    result_bytes: int = 1_000_000
    nesting: int = 64
    batch_events: int = 10_000
    id_length: int = 256


MEANING = {
    "cells": "allowed pairs in a problem",
    "lines": "rows, or columns, in a problem",
    "partition_cells": f"allowed pairs in a partition, where each row and column counts as {LINE_CHARGE}",
    "partition_problems": "problems in a partition",
    "record_bytes": "bytes in a record, and in all the results of one batch",
    "result_bytes": "bytes in a result",
    "nesting": "levels of nesting in an event",
    "batch_events": "events in a batch or an assume",
    "id_length": "characters in an id",
}

# What the kernel and the JSON encoder can take.
HIGHEST = Limits(2**30, 2**24, 2**50, 2**30, 2**30, 2**30, 200, 2**24, 4096)


def beyond(limits: Limits, name: str) -> str:
    """Returns the end of a message, which names a limit and its flag."""
    return f"the limit is {getattr(limits, name):,} {MEANING[name]} (--max-{name.replace('_', '-')})"
