"""Hands the records of one reader of the results topic to many subscriptions."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

_MOST_BYTES = 16 * 2**20
_RECORD_OVERHEAD = 300


class Tap:
    """Queues one problem's records, or with None for `key` all. One that is not emptied in time is cut off."""

    def __init__(self, key: bytes | None) -> None:
        self.key = key
        self.cut_at: dict[int, int] | None = None  # What it has missed lies at or after these offsets.
        self.on_wake: Callable[[], object] = lambda: None
        self._records: deque[Any] = deque()
        self._bytes_in = 0  # Each count has one thread that writes it.
        self._bytes_out = 0
        self._arrival = threading.Event()

    def is_empty(self) -> bool:
        return not self._records

    def put(self, record: Any) -> bool:
        """Returns whether it had room."""
        if self._bytes_in - self._bytes_out > _MOST_BYTES:
            return False
        self._bytes_in += len(record) + _RECORD_OVERHEAD
        self._records.append(record)
        return True

    def wake(self) -> None:
        self._arrival.set()
        self.on_wake()

    def take(self, timeout: float) -> list[Any]:
        self._arrival.clear()
        if timeout and not self._records:
            self._arrival.wait(timeout)
        records = [self._records.popleft() for _ in range(len(self._records))]
        self._bytes_out += sum(map(len, records)) + _RECORD_OVERHEAD * len(records)
        return records


class Taps:
    def __init__(self) -> None:
        self._by_key: dict[bytes | None, set[Tap]] = {}
        self._lock = threading.RLock()  # The garbage collector may close a subscription on any thread, at any time.

    def add(self, key: bytes | None) -> Tap:
        tap = Tap(key)
        with self._lock:
            self._by_key.setdefault(key, set()).add(tap)
        return tap

    def remove(self, tap: Tap) -> None:
        with self._lock:
            taps = self._by_key.get(tap.key, set())
            taps.discard(tap)
            if not taps:
                self._by_key.pop(tap.key, None)

    def deliver(self, records: list[Any], starts: dict[int, int]) -> None:
        """`starts` are the reader's offsets before these records."""
        woken = set()
        with self._lock:
            for record in records if self._by_key else ():
                for tap in [*self._by_key.get(record.key() or b"", ()), *self._by_key.get(None, ())]:
                    woken.add(tap)
                    if not tap.put(record):
                        tap.cut_at = starts
                        self.remove(tap)
        for tap in woken:
            tap.wake()
