"""Reads what the results topic holds for the end of one input partition. See state/told.py for why."""

from typing import Any

from aiokafka import TopicPartition

from stream_dap.engine import wire
from stream_dap.kafka.admin import Topic
from stream_dap.kafka.connection import Connection, doing
from stream_dap.kafka.reading import read_range, reader
from stream_dap.state.told import Told

_FIRST_WINDOW = 256  # records
_LARGEST_WINDOW = 16_384
_PAST_REPEATS = 2**24  # bytes: more than the one slice that a former owner can repeat late
_MOST_BYTES = 2**29  # older replies count as lost


async def read_told(connection: Connection, results: Topic, partition: int, start: int) -> Told:
    """Goes back from the end, until a long stretch has held only replies to input before `start`."""
    where = TopicPartition(results.name, partition % results.partitions)
    replies: list[tuple[int, int, bytes]] = []
    kept = 0  # bytes
    earlier = 0  # bytes of replies to earlier input, before the first of those kept
    with doing(f"read {results.name} for what an earlier release answered (a worker needs the right to read it)"):
        async with reader(connection) as consumer:
            consumer.assign([where])
            first = (await consumer.beginning_offsets([where]))[where]
            end = (await consumer.end_offsets([where]))[where]
            window = _FIRST_WINDOW
            while end > first and earlier < _PAST_REPEATS and kept < _MOST_BYTES:
                begin = max(first, end - window)
                found = [reply async for record in read_range(consumer, where, begin, end) if (reply := _reply(record))]
                for source, offset, index, value in reversed(found):
                    if source == partition and offset >= start:
                        replies.append((offset, index, value))
                        kept += len(value)
                        earlier = 0
                    elif source == partition:
                        earlier += len(value)
                end = begin
                window = min(2 * window, _LARGEST_WINDOW)
    return Told(reversed(replies), whole=earlier > 0 or start == end == 0)


def _reply(record: Any) -> tuple[int, int, int, bytes] | None:
    source = wire.read_source(record.value)
    return source and (*source, record.value)
