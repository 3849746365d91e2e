"""Reads a partition's changelog, and gives an operator the ways out when that is not enough."""

import asyncio
import logging
from concurrent.futures import Executor

from aiokafka import TopicPartition

from stream_dap.engine import Limits
from stream_dap.engine.errors import show
from stream_dap.errors import StreamDapError
from stream_dap.kafka import sending
from stream_dap.kafka.admin import Admin, Topics
from stream_dap.kafka.connection import Connection, doing
from stream_dap.kafka.reading import reader
from stream_dap.state import restoring
from stream_dap.state.changelog import Changelog
from stream_dap.state.records import MARK, CorruptState, UnknownFormat, Write, seal
from stream_dap.state.told import Told
from stream_dap.worker.told import read_told

log = logging.getLogger(__name__)


async def read_changelog(connection: Connection, partition: int) -> dict[bytes, bytes]:
    """The records that no tombstone has removed."""
    where = TopicPartition(connection.changelog, partition)
    live: dict[bytes, bytes] = {}
    with doing(f"read partition {partition} of {where.topic}"):
        async with reader(connection) as consumer:
            consumer.assign([where])
            # The end is asked for again: a former owner may have replaced what we were reading.
            while await consumer.position(where) < (end := (await consumer.end_offsets([where]))[where]):
                while await consumer.position(where) < end:
                    for record in (await consumer.getmany(timeout_ms=200)).get(where, ()):
                        if record.value is None:
                            live.pop(record.key, None)
                        else:
                            live[record.key or b""] = record.value
    return live


async def restore(
    connection: Connection, topics: Topics, partition: int, limits: Limits, executor: Executor | None = None
) -> Changelog:
    records = await read_changelog(connection, partition)
    loop = asyncio.get_running_loop()

    def ask(start: int) -> Told:
        return asyncio.run_coroutine_threadsafe(read_told(connection, topics.results, partition, start), loop).result()

    place = f"partition {partition} of {connection.changelog}"
    try:
        changelog = await loop.run_in_executor(executor, restoring.restore, records, limits, partition, ask)
    except UnknownFormat as error:
        raise UnknownFormat(f"cannot load {place}: {error}. Run the release that wrote it, or a later one") from None
    except CorruptState as error:
        raise CorruptState(
            f"{place} is corrupt: {error}. To rebuild it from the input, stop the workers and run: "
            f"stream-dap repair --partition {partition} --discard-state"
        ) from None
    if doubted := [name for name, problem in changelog.engine.problems.items() if problem.reset_due]:
        log.warning(
            "%s no longer shows what an earlier release answered for %d problems of partition %d, among them %s: "
            "their next changes will have reset",
            *(connection.results, len(doubted), partition, show(doubted[0])),
        )
    return changelog


def misplaced(connection: Connection, partition: int, position: int, first: int) -> StreamDapError:
    """The stored position is outside the input topic, whose first offset is `first`."""
    place, repair = (f"partition {partition} of {connection.events}", f"stream-dap repair --partition {partition}")
    if position < first:
        return StreamDapError(
            f"input was lost: offsets {position} to {first - 1} of {place} were deleted, by retention or by hand, "
            f"before they were applied. To go on without them, stop the workers and run: {repair} --skip-lost-input"
        )
    return StreamDapError(
        f"the stored state is at offset {position}, past the end of {place}: the topic was recreated or cut back. "
        f"To start again from the input that is there, stop the workers, delete {connection.results} (or new results "
        f"will pass for repeats), and run: {repair} --discard-state"
    )


async def repair(connection: Connection, partition: int, discard_state: bool, skip_lost_input: bool) -> list[str]:
    """Returns what was done, in words."""
    async with Admin.open(connection) as admin:
        if await admin.has_workers():
            raise StreamDapError("stop every worker first; one that was killed leaves at its session timeout")
        topics = await admin.prepare_for_worker(None, None)
    if partition >= topics.changelog.partitions:
        raise StreamDapError(f"there is no partition {partition}: the topics have {topics.changelog.partitions}")
    done = []
    async with sending.new_producer(connection, [topics.changelog], idempotent=False) as producer:

        async def write(writes: list[Write]) -> None:
            await sending.send(producer, connection.changelog, partition, [(key, value, ()) for key, value in writes])

        if discard_state:
            records = await read_changelog(connection, partition)
            await write([*((key, None) for key in records), seal(MARK, b"")])
            done.append(f"discarded the stored state of partition {partition}")
        if skip_lost_input:
            changelog = await restore(connection, topics, partition, Limits())
            first = await _first_input(connection, partition)
            if changelog.position < first:
                skipped = f"skipped offsets {changelog.position} to {first - 1}"
                done.append(f"{skipped}; send init again for the problems there")
                for writes in changelog.store([], first, 0):
                    await write(writes)
    return done or ["no input is lost; nothing was changed"]


async def _first_input(connection: Connection, partition: int) -> int:
    where = TopicPartition(connection.events, partition)
    with doing(f"read {where.topic}"):
        async with reader(connection) as consumer:
            return int((await consumer.beginning_offsets([where]))[where])
