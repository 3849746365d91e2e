"""Long lists in batches. Python lets other threads run only between its calls, so no call may take a whole list."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

_SIZE = 4096


def batches(items: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(items)
    while batch := list(islice(rest, _SIZE)):
        yield batch


def ascending(items: Iterable[Any]) -> list[Any]:
    """Does what `sorted` does."""
    runs = [sorted(batch) for batch in batches(items)]
    return runs[0] if len(runs) == 1 else list(heapq.merge(*runs))
