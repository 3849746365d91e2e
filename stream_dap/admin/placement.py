"""Puts each problem on the partition that its key leads to."""

import zlib
from collections.abc import Callable

from stream_dap.client.publisher import partition_of
from stream_dap.engine import Engine

PARTITIONERS: dict[str, Callable[[bytes, int], int]] = {
    "murmur2": partition_of,
    "crc32": lambda key, partitions: zlib.crc32(key) % partitions,
}


def _strays(engines: list[Engine], partitioner: str) -> list[tuple[str, Engine, Engine]]:
    """Returns each problem that belongs elsewhere, with the engine that has it and the one that should."""
    place = PARTITIONERS[partitioner]
    found = [(name, one, engines[place(name.encode(), len(engines))]) for one in engines for name in one.problems]
    return [(name, source, target) for name, source, target in found if source is not target]


def copy_problems(engines: list[Engine], partitioner: str) -> int:
    """Returns how many problems it copies. One already at its target came from an earlier run, or was made there."""
    copied = 0
    for name, source, target in _strays(engines, partitioner):
        if name not in target.problems:
            problem = source.problems[name]
            problem.reset_due = True  # A replay may read its old and new partitions' results in any order.
            target.put(name, problem)
            copied += 1
    return copied


def drop_originals(engines: list[Engine], partitioner: str) -> None:
    for name, source, _ in _strays(engines, partitioner):
        source.put(name, None)
