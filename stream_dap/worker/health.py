"""Whether a worker is doing its job, and what holds it up if not."""

import logging
import time
from typing import Any

from stream_dap.protocol.errors import show
from stream_dap.worker.activity import SLOW_SECONDS
from stream_dap.worker.store import ProblemStore

log = logging.getLogger(__name__)


def slow_solves(store: ProblemStore) -> list[dict[str, Any]]:
    """Returns the slow solves that are going on now."""
    found = []
    for number, partition in store.restored.items():
        solving = partition.engine.solving
        if solving and (seconds := solving[1]) > SLOW_SECONDS:
            found.append({"problem": solving[0], "partition": number, "seconds": round(seconds, 1)})
    return found


def stalls(store: ProblemStore, timeout: float) -> dict[str, str]:
    """Returns why each partition that has failed, or has made no progress for `timeout` seconds, is held up."""
    oldest = time.monotonic() - timeout
    found = {str(number): failure for number, failure in store.failures().items()}
    for number, partition in store.restored.items():
        cursor = store.cursors[number]
        solving = partition.engine.solving
        if store.runners[number].is_busy and partition.activity.last_progress < oldest:
            found[str(number)] = f"solving {show(solving[0])}" if solving else "the broker does not take its writes"
        elif cursor.heard < oldest and not cursor.is_full:
            found[str(number)] = cursor.error or "its input has no leader that answers"
    return found


class SlowLog:
    """Names a slow solve once while it lasts. Its end is logged where it is timed."""

    def __init__(self) -> None:
        self._named: set[str] = set()

    def update(self, store: ProblemStore) -> None:
        slow = {one["problem"]: one["partition"] for one in slow_solves(store)}
        for name in slow.keys() - self._named:
            log.warning("problem %s is slow to solve, and holds up partition %d", show(name), slow[name])
        self._named = set(slow)
