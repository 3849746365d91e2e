"""The live problems of this worker, by partition: the store behind the Faust table. It belongs to the event loop."""

import asyncio
import logging
import time
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from stream_dap.engine import Limits
from stream_dap.engine.problem import Problem
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.cursor import Cursor
from stream_dap.worker.activity import Summary
from stream_dap.worker.partition import Outputs, Partition
from stream_dap.worker.runner import Listener, Runner

log = logging.getLogger(__name__)
T = TypeVar("T")

_QUEUED_BYTES = 3 * 2**20  # A partition stops fetching while this much input waits for its thread.


class ProblemStore(Mapping[str, Problem]):
    def __init__(self, admin: Admin, outputs: Outputs, limits: Limits, fail: Callable[[BaseException], None]) -> None:
        self.topics = outputs.topics
        self.runners: dict[int, Runner] = {}
        self.partitions: dict[int, Partition] = {}  # It has only those that are restored, as has `cursors`.
        self.cursors: dict[int, Cursor] = {}
        self.on_room: Callable[[], None] = lambda: None
        self.uncommitted = asyncio.Event()
        self.assignments = 0
        on_loop = asyncio.get_running_loop().call_soon_threadsafe
        listener = Listener(*(partial(on_loop, call) for call in (self._restored, self._moved, fail)))  # type: ignore[arg-type]
        self._new_runner = partial(Runner, admin=admin, outputs=outputs, limits=limits, listener=listener)
        self._generation = -1

    def __getitem__(self, name: str) -> Problem:
        return ChainMap(*[partition.engine.problems for partition in self.partitions.values()])[name]

    def __iter__(self) -> Iterator[str]:
        return iter([name for partition in self.partitions.values() for name in list(partition.engine.problems)])

    def __len__(self) -> int:
        return sum(len(partition.engine.problems) for partition in self.partitions.values())

    def summaries(self) -> ChainMap[str, Summary]:
        """Returns what any thread may read of each problem, even during a solve."""
        return ChainMap(*[partition.activity.summaries for partition in self.partitions.values()])

    def positions(self) -> dict[int, int]:
        """Returns, for each restored partition, the offset up to which results and state are durable."""
        return {number: partition.changelog.position for number, partition in self.partitions.items()}

    def recovering(self) -> int:
        return len(self.runners) - len(self.partitions)

    def lag(self) -> int:
        return sum(max(0, self.cursors[number].end - position) for number, position in self.positions().items())

    def assign(self, numbers: set[int], generation: int) -> None:
        # After a generation that we missed, another worker may have moved any partition on.
        self.release(keep=numbers if generation == self._generation + 1 else set())
        self._generation = generation
        for number in sorted(numbers - self.runners.keys()):
            self.runners[number] = self._new_runner(number)
        self.assignments += 1
        self.uncommitted.set()
        log.info("assigned partitions %s", sorted(numbers))

    def release(self, keep: set[int]) -> None:
        for number in self.runners.keys() - keep:
            self.runners.pop(number).close()
            self.partitions.pop(number, None)
            self.cursors.pop(number, None)

    def feed(self, fetch: Fetch) -> None:
        cursor = self.cursors.get(fetch.partition)
        if cursor is None or cursor.position != fetch.start:  # It was asked for under an earlier assignment.
            return
        runner = self.runners[fetch.partition]
        runner.feed(fetch)
        cursor.advance(fetch)
        cursor.is_full = runner.fed_bytes - runner.taken_bytes >= _QUEUED_BYTES

    def inspect(self, name: str, work: Callable[[Problem], T]) -> Future[T | None]:
        if (summary := self.summaries().get(name)) is not None:
            return self.runners[summary.partition].inspect(name, work)
        gone: Future[T | None] = Future()
        gone.set_result(None)
        return gone

    def _restored(self, runner: Runner) -> None:
        if self.runners.get(runner.number) is runner and runner.partition is not None:
            self.partitions[runner.number] = runner.partition
            changelog = runner.partition.changelog
            self.cursors[runner.number] = Cursor(changelog.position, changelog.epoch, time.monotonic())
            self.uncommitted.set()
            self.on_room()

    def _moved(self, runner: Runner) -> None:
        self.uncommitted.set()
        cursor = self.cursors.get(runner.number)
        has_room = runner.fed_bytes - runner.taken_bytes < _QUEUED_BYTES
        if cursor is not None and cursor.is_full and has_room and self.runners[runner.number] is runner:
            cursor.is_full = False
            cursor.heard = time.monotonic()
            self.on_room()
