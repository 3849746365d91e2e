"""Reads the results topic without repeats."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream_dap.engine import wire
from stream_dap.kafka.admin import Topic
from stream_dap.kafka.connection import Connection, doing

log = logging.getLogger(__name__)


class Feed:
    def __init__(self, consumer: Any, partitions: list[TopicPartition], positions: dict[int, int]) -> None:
        self.positions = positions  # of what `read` has returned
        self._consumer, self._partitions = consumer, partitions
        # A repeat never passes its original, so one mark for each input partition finds them all.
        self._marks: dict[int, tuple[int, int]] = {}

    @classmethod
    @asynccontextmanager
    async def open(
        cls, connection: Connection, topic: Topic, start: dict[int, int] | None, wait: float = 0.1
    ) -> AsyncIterator["Feed"]:
        """`start` gives offsets by partition, the rest starting at their beginning; None is the end."""
        consumer = AIOKafkaConsumer(
            **connection.options(), auto_offset_reset="earliest", fetch_max_wait_ms=int(1000 * wait)
        )
        partitions = [TopicPartition(topic.name, number) for number in range(topic.partitions)]
        try:
            with doing(f"read {topic.name}"):
                await consumer.start()
                consumer.assign(partitions)
                offsets = await (consumer.end_offsets if start is None else consumer.beginning_offsets)(partitions)
            positions = {where.partition: offset for where, offset in offsets.items()} | (start or {})
            for where in partitions:
                consumer.seek(where, positions[where.partition])
            yield cls(consumer, partitions, positions)
        finally:
            await consumer.stop()

    async def ends(self) -> dict[int, int]:
        with doing("read the results"):
            return {where.partition: end for where, end in (await self._consumer.end_offsets(self._partitions)).items()}

    def reached(self, ends: dict[int, int]) -> bool:
        return all(self.positions[number] >= end for number, end in ends.items())

    async def read(self) -> list[Any]:
        """The Kafka records that have come, or none after a short wait."""
        with doing("read the results"):
            found = await self._consumer.getmany(timeout_ms=200)
        self.positions.update({where.partition: records[-1].offset + 1 for where, records in found.items()})
        return [record for records in found.values() for record in records if self._is_new(record)]

    def _is_new(self, record: Any) -> bool:
        source = wire.read_source(record.value)
        if source is None:
            log.warning("skipped a record at offset %d of the results topic: it is not a result", record.offset)
            return False
        partition, place = source[0], source[1:]
        if place <= self._marks.get(partition, (-1, 0)):
            return False
        self._marks[partition] = place
        return True
