"""The live problems of this worker, by partition: the store behind the Faust table."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from stream_dap.engine import Limits
from stream_dap.kafka.admin import Topics
from stream_dap.kafka.connection import BrokerError, Connection
from stream_dap.kafka.sending import Sink
from stream_dap.worker import metrics, recovery
from stream_dap.worker.activity import View
from stream_dap.worker.partition import Fetch, Partition

log = logging.getLogger(__name__)


class ProblemStore(Mapping[str, View]):
    def __init__(
        self, connection: Connection, topics: Topics, limits: Limits, sink: Sink, fail: Callable[[BaseException], None]
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self.recovering: dict[int, asyncio.Task[None]] = {}
        self._connection, self.topics, self._limits, self._sink, self._fail = (connection, topics, limits, sink, fail)
        self._executor = ThreadPoolExecutor(1, "engine")
        # Apart from the engine's, so that restoring one partition does not stop the others.
        self._restorer = ThreadPoolExecutor(1, "restore")
        self._reading = asyncio.Semaphore(4)
        self._generation = -1
        self._beside: set[asyncio.Task[None]] = set()

    def __getitem__(self, name: str) -> View:
        if (partition := self.find(name)) is None:
            raise KeyError(name)
        return partition.activity.views[name]

    def __iter__(self) -> Iterator[str]:
        return iter([name for partition in self.partitions.values() for name in list(partition.activity.views)])

    def __len__(self) -> int:
        return sum(len(partition.activity.views) for partition in self.partitions.values())

    def find(self, name: str) -> Partition | None:
        return next((partition for partition in self.partitions.values() if name in partition.activity.views), None)

    def positions(self) -> dict[int, int]:
        """For each restored partition, the offset up to which results and state are durable."""
        return {number: partition.changelog.position for number, partition in self.partitions.items()}

    def assign(self, numbers: set[int], generation: int) -> None:
        # After a generation that we missed, another worker may have moved any partition on.
        self.release(keep=numbers if generation == self._generation + 1 else set())
        self._generation = generation
        for number in sorted(numbers - self.partitions.keys() - self.recovering.keys()):
            self.recovering[number] = asyncio.create_task(self._recover(number))
        log.info("assigned partitions %s", sorted(numbers))

    def release(self, keep: set[int]) -> None:
        for number in self.partitions.keys() - keep:
            self.partitions.pop(number).open = False
        for number in self.recovering.keys() - keep:
            self.recovering.pop(number).cancel()

    async def handle(self, fetches: list[Fetch]) -> None:
        held = [(self.partitions[fetch.partition], fetch) for fetch in fetches if fetch.partition in self.partitions]
        before = sum(partition.changelog.snapshots for partition, _ in held)
        await asyncio.gather(*(partition.handle(fetch) for partition, fetch in held))
        metrics.SNAPSHOTS.inc(sum(partition.changelog.snapshots for partition, _ in held) - before)

    def _run_beside(self, work: Coroutine[Any, Any, None]) -> None:
        def ended(task: asyncio.Task[None]) -> None:
            self._beside.remove(task)
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        task = asyncio.create_task(work)
        self._beside.add(task)
        task.add_done_callback(ended)

    async def _recover(self, number: int) -> None:
        try:
            if number >= self.topics.changelog.partitions:
                raise BrokerError(f"partitions were added to {self.topics.events.name}; restart to check the topics")
            async with self._reading:
                start = time.monotonic()
                changelog = await recovery.restore(self._connection, self.topics, number, self._limits, self._restorer)
            partition = Partition(changelog, self.topics, self._sink, self._executor)
            await partition.take_over()
        except Exception as error:
            self._fail(error)
            return
        del self.recovering[number]
        self.partitions[number] = partition
        self._run_beside(partition.keep_time())
        metrics.RECOVERY_SECONDS.observe(seconds := time.monotonic() - start)
        problems = len(changelog.engine.problems)
        log.info(
            "restored partition %d in %.2f s: %d problems, offset %d", number, seconds, problems, changelog.position
        )
