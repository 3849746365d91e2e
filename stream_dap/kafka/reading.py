"""Reading a stretch of one partition, outside any group."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream_dap.kafka.connection import Connection


@asynccontextmanager
async def reader(connection: Connection) -> AsyncIterator[Any]:
    consumer = AIOKafkaConsumer(
        **connection.options(), auto_offset_reset="earliest", fetch_max_wait_ms=20, max_partition_fetch_bytes=8 * 2**20
    )
    try:
        await consumer.start()
        yield consumer
    finally:
        await consumer.stop()


async def read_range(consumer: Any, where: TopicPartition, begin: int, end: int) -> AsyncIterator[Any]:
    consumer.seek(where, begin)
    while await consumer.position(where) < end:
        for record in (await consumer.getmany(timeout_ms=200)).get(where, ()):
            if record.offset < end:
                yield record
