"""What becomes of a refusal that no call is waiting for."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar

from stream_dap.client.records import RefusedEvent
from stream_dap.protocol.errors import show

OnRefusal = Callable[[RefusedEvent], object]

log = logging.getLogger("stream_dap.client")
_PATIENCE_SECONDS = 1  # A query or a flush that follows at once collects a refusal before it is logged.
_MOST_LOGGED = 10  # Of the refusals that are due to be logged together, the rest are only counted.

_is_in_callback = ContextVar("is_in_callback", default=False)


class Refusals:
    """Gives each to `on_refusal`, or else keeps it until a query, a flush or the close raises it."""

    def __init__(self, on_refusal: OnRefusal | None) -> None:
        self._on_refusal = on_refusal
        self._lock = threading.Lock()
        self._kept: list[RefusedEvent] = []
        self._unlogged: dict[RefusedEvent, float] = {}  # It says when each came.

    def add(self, error: RefusedEvent) -> None:
        if self._on_refusal is not None:
            self._on_refusal(error)
            return
        with self._lock:
            self._kept.append(error)
            self._unlogged[error] = time.monotonic()

    def take(self, is_wanted: Callable[[RefusedEvent], bool] = lambda _: True) -> list[RefusedEvent]:
        if not self._kept:
            return []
        with self._lock:
            taken = list(filter(is_wanted, self._kept))
            self._kept = [error for error in self._kept if not is_wanted(error)]
            for error in taken:
                self._unlogged.pop(error, None)
        return taken

    def log_uncollected(self, patience: float = _PATIENCE_SECONDS) -> None:
        """Logs all that have not been logged, once the oldest has waited for this many seconds."""
        with self._lock:
            if not self._unlogged or time.monotonic() < next(iter(self._unlogged.values())) + patience:
                return
            errors, self._unlogged = list(self._unlogged), {}
        for error in errors[:_MOST_LOGGED]:
            log.warning("An event for %s was refused: %s", show(error.problem), error)
        if len(errors) > _MOST_LOGGED:
            log.warning(
                "%d more events were refused. Give the client on_refusal to get each.", len(errors) - _MOST_LOGGED
            )


class CallbackThread:
    """Calls `on_refusal` in order, away from the thread that reads replies, so that it may use the client."""

    def __init__(self, on_refusal: OnRefusal) -> None:
        self._on_refusal = on_refusal
        self._queue: queue.SimpleQueue[RefusedEvent | threading.Event | None] = queue.SimpleQueue()
        self._handled = 0
        self._thread = threading.Thread(target=self._run, name="stream-dap refusals", daemon=True)
        self._thread.start()

    def submit(self, error: RefusedEvent) -> None:
        self._queue.put(error)

    def wait(self, timeout: float) -> None:
        """Blocks until it has handled every refusal so far. Called by `on_refusal` itself, it returns at once."""
        if _is_in_callback.get() or not self._thread.is_alive():
            return
        reached = threading.Event()
        self._queue.put(reached)
        handled = None
        while handled != self._handled:  # The time-out starts again with each refusal.
            handled = self._handled
            if reached.wait(timeout):
                return
        raise TimeoutError(f"on_refusal has not returned in {timeout:g} seconds")

    def stop(self) -> None:
        self._queue.put(None)

    def _run(self) -> None:
        _is_in_callback.set(True)
        while (item := self._queue.get()) is not None:
            if isinstance(item, threading.Event):
                item.set()
                continue
            try:
                self._on_refusal(item)
            except BaseException:  # Even after `sys.exit` the later refusals must be handled.
                log.exception("on_refusal failed for this refusal: %s", item)
            self._handled += 1
