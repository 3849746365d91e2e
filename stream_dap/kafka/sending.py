"""Sending in order, one acknowledged batch at a time."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from aiokafka import AIOKafkaProducer

from stream_dap.kafka.admin import Topic
from stream_dap.kafka.connection import Connection, doing

Headers = Sequence[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]  # key, value, headers

_FRAMING = 200  # bytes that a batch and its one record add


class Sink(Protocol):
    async def __call__(self, topic: Topic, partition: int, records: list[Outgoing]) -> int:
        """Returns the offset after the last record, once the broker has acknowledged them all."""


def size(record: Outgoing) -> int:
    key, value, headers = record
    extra = sum([len(name.encode()) + len(text or b"") + 10 for name, text in headers])
    return _FRAMING + len(key or b"") + len(value or b"") + extra


def new_producer(connection: Connection, topics: Iterable[Topic], idempotent: bool) -> AIOKafkaProducer:
    batch = min(512 * 1024, *(topic.record_bytes for topic in topics))
    return AIOKafkaProducer(**connection.options(), acks="all", enable_idempotence=idempotent, max_batch_size=batch)


async def send(producer: AIOKafkaProducer, topic: str, partition: int, records: Iterable[Outgoing]) -> int:
    """Returns the offset after the last record, once the broker has them all."""
    batch = producer.create_batch()

    async def ship() -> int:
        count = batch.record_count()
        with doing(f"write to {topic}"):
            return int((await (await producer.send_batch(batch, topic, partition=partition))).offset + count)

    for key, value, headers in records:
        if batch.append(timestamp=None, key=key, value=value, headers=list(headers)) is None:
            await ship()
            batch = producer.create_batch()
            batch.append(timestamp=None, key=key, value=value, headers=list(headers))
    return await ship()
