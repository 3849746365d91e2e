"""A partition's own thread: it restores the partition and then applies its input, so that none waits for another."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Unavailable
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.cursor import Diverged
from stream_dap.kafka.wire.records import Gap, Unreadable
from stream_dap.model.problem import Problem
from stream_dap.protocol.limits import Limits
from stream_dap.state.changelog import Changelog
from stream_dap.worker import lost_input, metrics, recovery
from stream_dap.worker.partition import Outputs, Partition, Revoked
from stream_dap.worker.replica import Replica

log = logging.getLogger(__name__)
T = TypeVar("T")

_RESTORING = threading.Semaphore(4)  # Only so many partitions are restored at once, which bounds their memory.


class Listener(NamedTuple):
    """The store's callbacks, which a runner calls on its own thread."""

    restored: Callable[["Runner"], None]
    moved: Callable[["Runner"], None]  # The runner has taken a fetch, or stored more.
    stalled: Callable[["Runner"], None]  # Only this partition cannot go on.
    failed: Callable[[BaseException], None]


class Runner:
    def __init__(
        self, number: int, replica: Replica, admin: Admin, outputs: Outputs, limits: Limits, listener: Listener
    ) -> None:
        self.number = number
        self.replica = replica
        self.partition: Partition | None = None  # It is None until it has been restored.
        self.fed_bytes = 0  # Only the event loop writes this, and only the runner's thread `taken_bytes`.
        self.taken_bytes = 0
        self.is_busy = False
        self.failure: str | None = None  # It says why the partition cannot go on.
        self._admin = admin
        self._outputs = outputs
        self._limits = limits
        self._listener = listener
        self._fetches: queue.SimpleQueue[Fetch | None] = queue.SimpleQueue()  # None only wakes the thread.
        self._lookups: queue.SimpleQueue[tuple[str, Callable[[Problem], Any], Future[Any]]] = queue.SimpleQueue()
        self._is_open = True
        self._is_finishing = False
        replica.on_news = self._wake
        self._thread = threading.Thread(target=self._run, name=f"partition-{number}", daemon=True)
        self._thread.start()

    def feed(self, fetch: Fetch) -> None:
        self.fed_bytes += len(fetch.data)
        self._fetches.put(fetch)

    def inspect(self, name: str, work: Callable[[Problem], T]) -> Future[T | None]:
        lookup: Future[T | None] = Future()
        self._lookups.put((name, work, lookup))
        self._wake()
        return lookup

    def finish(self) -> None:
        """Asks the thread to store what it has applied, and to end."""
        self._is_finishing = True
        self._wake()

    def close(self) -> None:
        """Asks the thread to end at once. That is safe, and only repeats results."""
        self._is_open = False
        if self.partition is not None:
            self.partition.open = False
        self._wake()

    def is_running(self) -> bool:
        return self._thread.is_alive()

    def _wake(self) -> None:
        self._fetches.put(None)

    def _run(self) -> None:
        try:
            self._serve(self._restore())
        except Revoked:
            pass
        except Gap as gap:
            self._listener.failed(lost_input.compacted(self._admin.connection, self.number, gap.offset))
        except Diverged as other:
            self._listener.failed(lost_input.diverged(self._admin.connection, self.number, other.offset))
        except Unreadable as batch:
            self._listener.failed(lost_input.damaged(self._admin.connection, self.number, batch))
        except (StreamDapError, MemoryError) as error:
            if self._is_open:
                self._listener.failed(error)
        except Exception as error:
            self._stall(error)
        self._refuse_lookups()
        while self.failure and self._is_open:  # What other workers write is still announced here.
            self._fetches.get()
            self._refuse_lookups()
            while not self.replica.changelog_keys.empty():
                self.replica.changelog_keys.get()

    def _stall(self, error: Exception) -> None:
        """A restart or another worker would meet the same fault, so stopping would only take other partitions down."""
        if not self._is_open:
            return
        self.failure = lost_input.failed(self.number, error)
        log.error("PARTITION %d IS STALLED: %s", self.number, self.failure, exc_info=error)
        self.partition = None
        self._listener.stalled(self)

    def _refuse_lookups(self) -> None:
        while not self._lookups.empty():
            *_, lookup = self._lookups.get()
            if lookup.set_running_or_notify_cancel():
                lookup.set_result(None)

    def _restore(self) -> Partition:
        start = time.monotonic()
        while (changelog := self._read_changelog()) is None:
            time.sleep(0.2)
        partition = self.partition = Partition(changelog, self._outputs, self._wake, self.replica)
        partition.open = self._is_open
        partition.take_over()
        seconds = time.monotonic() - start
        metrics.RECOVERY_SECONDS.observe(seconds)
        facts = self.number, seconds, len(changelog.engine.problems), changelog.position
        log.info("restored partition %d in %.2f s: %d problems, offset %d", *facts)
        self._listener.restored(self)
        return partition

    def _read_changelog(self) -> Changelog | None:
        """Returns None if it must be tried again. Only the owner takes over from another release."""
        if not self._is_open or self._is_finishing:
            raise Revoked
        with _RESTORING, suppress(Unavailable):
            changelog = recovery.restore(self._admin, self._outputs.topics, self.number, self._limits)
            lost_input.check_origin(changelog, self._outputs.topics.events, self._admin.connection)
            return changelog if self.replica.is_owner or not changelog.must_take_over else None
        return None

    def _serve(self, partition: Partition) -> None:
        reported = partition.changelog.position
        while self._is_open and not self._is_finishing:
            self._run_lookups(partition)
            next_store = partition.store()
            if partition.changelog.position > reported:
                reported = partition.changelog.position
                self._listener.moved(self)
            pause = partition.ticker.send_due(partition.applied, self.replica.tick_delay())
            if next_store is not None:
                pause = min(pause, next_store - time.monotonic())
            self.is_busy = partition.is_waiting()
            with suppress(queue.Empty):
                if fetch := self._fetches.get(timeout=max(0, pause)):
                    self._take(partition, fetch)
        if self._is_open:
            partition.store(wait=True)

    def _take(self, partition: Partition, fetch: Fetch) -> None:
        if not self.is_busy:
            partition.activity.last_progress = time.monotonic()  # Idle time is no stall.
        self.is_busy = True
        self.taken_bytes += len(fetch.data)
        if self.fed_bytes > self.taken_bytes or len(fetch.data) > 2**18:  # The fetcher may be waiting for room.
            self._listener.moved(self)
        for _ in partition.take(fetch):
            if not self._is_open or self._is_finishing:
                return
            self._run_lookups(partition)

    def _run_lookups(self, partition: Partition) -> None:
        while not self._lookups.empty():
            name, work, lookup = self._lookups.get()
            if lookup.set_running_or_notify_cancel():
                try:
                    problem = partition.engine.problems.get(name)
                    lookup.set_result(problem and work(problem))
                except Exception as error:  # A look-up must not stop a partition.
                    lookup.set_exception(error)
