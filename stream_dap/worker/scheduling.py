"""Lets busy partitions take turns. Python runs one thread at a time anyway, and switching often costs a third."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from stream_dap.engine import Engine

_LOOK_SECONDS = 0.01
_LONGEST_TURN = 0.05  # After this many seconds with the lock, its holder counts as slow.
_LONG_SOLVE = 0.002  # A solve runs outside Python, so one this long leaves room for another thread.


class SchedulingLock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._next = threading.Lock()  # Only one waiter watches the holder, as each look interrupts it.
        self._holder: tuple[Engine, float] | None = None  # It has held the lock since that time.

    @contextmanager
    def turn(self, engine: Engine) -> Iterator[None]:
        """Holds the lock for a slice, or goes ahead without it whenever the holder is slow."""
        with self._next:
            is_held = self._lock.acquire(blocking=False)
            while not is_held and not self._holder_is_slow():
                is_held = self._lock.acquire(timeout=_LOOK_SECONDS)
            if is_held:
                self._holder = engine, perf_counter()
        try:
            yield
        finally:
            if is_held:
                self._holder = None
                self._lock.release()

    def _holder_is_slow(self) -> bool:
        if (holder := self._holder) is None:
            return False
        engine, since = holder
        solving = engine.solving
        now = perf_counter()
        return now > since + _LONGEST_TURN or (solving is not None and now > solving[1] + _LONG_SOLVE)
