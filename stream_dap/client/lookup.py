"""Finds out whether a worker is running, for all the watches of one client."""

import math
import threading
import time

from stream_dap.kafka.admin import Admin, no_worker
from stream_dap.kafka.connection import BrokerError, Unavailable

_PERIOD_SECONDS = 1


class WorkerLookup:
    """It asks on a thread of its own, as that takes long while the broker is away."""

    def __init__(self, admin: Admin) -> None:
        self._admin = admin
        self._busy = threading.Lock()
        self._finding: tuple[float, str | None] = -math.inf, None  # The first is when that lookup began.
        self._ended = -math.inf

    def trouble(self, since: float) -> str | None:
        """Returns what the latest lookup has found, unless it began before `since`. It may start the next."""
        if time.monotonic() > self._ended + _PERIOD_SECONDS and self._busy.acquire(blocking=False):
            threading.Thread(target=self._look, name="stream-dap lookup", daemon=True).start()
        began, trouble = self._finding
        return trouble if began > since else None

    def _look(self) -> None:
        began = time.monotonic()
        try:
            self._finding = began, None if self._admin.has_workers() else no_worker(self._admin.connection)
        except BrokerError as error:  # The client may have been closed, or lack the right to see the group.
            self._finding = began, str(error) if isinstance(error, Unavailable) else None
        finally:
            self._ended = time.monotonic()
            self._busy.release()
