"""Sends events in order. `post` may be called from any thread and never waits."""

import asyncio
from collections import defaultdict, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import lru_cache
from typing import Any

from aiokafka.partitioner import murmur2

from stream_dap.errors import StreamDapError
from stream_dap.kafka import sending
from stream_dap.kafka.admin import Admin, Topic
from stream_dap.kafka.connection import doing

_BACKLOG_BYTES = 16 * 2**20


@lru_cache(2**16)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


def partition_of(key: bytes, partitions: int) -> int:
    return _hash(key) % partitions


class Publisher:
    def __init__(self, producer: Any, topic: Topic) -> None:
        self.topic = topic
        self.ends: dict[int, int] = {}  # by partition, the offset after our last acknowledged record
        self._producer = producer
        self._loop = asyncio.get_running_loop()
        # A future in the queue is resolved when all before it is acknowledged.
        self._queue: deque[sending.Outgoing | asyncio.Future[None]] = deque()
        self._wake = asyncio.Event()
        self._asleep = False
        self._unflushed = 0
        self._pump = asyncio.create_task(self._run())

    @classmethod
    @asynccontextmanager
    async def open(cls, admin: Admin, topic: Topic) -> AsyncIterator["Publisher"]:
        # Idempotent, because an event that a retry repeats would be applied twice.
        producer = sending.new_producer(admin.connection, [topic], await admin.offers_idempotence())
        self = cls(producer, topic)
        try:
            with doing(f"connect to {topic.name}"):
                async with asyncio.timeout(30):
                    await producer.start()
            yield self
        finally:
            self._pump.cancel()
            await asyncio.wait([asyncio.create_task(producer.stop()), self._pump], timeout=2)

    def check(self, record: sending.Outgoing) -> int:
        if (size := sending.size(record)) > self.topic.record_bytes:
            raise StreamDapError(
                f"the event needs {size:,} bytes, and {self.topic.name} takes {self.topic.record_bytes:,}: "
                "send a big matrix as init without weights, then set_row events"
            )
        return size

    def post(self, record: sending.Outgoing) -> None:
        self._unflushed += self.check(record)
        self._enqueue(record)

    @property
    def full(self) -> bool:
        """The caller should flush before it posts more."""
        return self._unflushed > _BACKLOG_BYTES or self._pump.done()

    async def flush(self) -> None:
        """Wait until the broker has all that was posted."""
        self._unflushed = 0
        self._enqueue(done := self._loop.create_future())
        await self.race(done)

    async def race(self, awaited: asyncio.Future[Any]) -> None:
        """Wait for a future, but raise at once if sending fails."""
        await asyncio.wait([awaited, self._pump], return_when=asyncio.FIRST_COMPLETED)
        if self._pump.done():
            self._pump.result()

    def _enqueue(self, item: sending.Outgoing | asyncio.Future[None]) -> None:
        self._queue.append(item)
        if self._asleep:
            self._asleep = False
            self._loop.call_soon_threadsafe(self._wake.set)

    async def _run(self) -> None:
        while True:
            self._wake.clear()
            self._asleep = True
            if not self._queue:
                await self._wake.wait()
            self._asleep = False
            items = [self._queue.popleft() for _ in range(len(self._queue))]
            by_partition = defaultdict(list)
            for item in items:
                if isinstance(item, tuple):
                    by_partition[partition_of(item[0] or b"", self.topic.partitions)].append(item)
            sends = (sending.send(self._producer, self.topic.name, *share) for share in by_partition.items())
            self.ends.update(zip(by_partition, await asyncio.gather(*sends)))
            for item in items:
                if not isinstance(item, tuple):
                    item.set_result(None)
