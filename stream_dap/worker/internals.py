"""Every use of the private parts of Faust and aiokafka. tests/worker/test_internals.py fails when they move.

Stock Faust makes four tasks for each record, reads aborted transactions, commits past unfinished
work and replays changelogs into a live table. Here it keeps the group, the assignor, the agent and
the table, while a whole fetch travels as one message and the store says where to read and commit.
"""

import asyncio
import logging
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

import aiokafka
import faust
from aiokafka import TopicPartition, errors
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from stream_dap.kafka.connection import doing
from stream_dap.state import release
from stream_dap.worker import recovery
from stream_dap.worker.partition import Fetch
from stream_dap.worker.settings import Settings
from stream_dap.worker.store import ProblemStore

log = logging.getLogger(__name__)
T = TypeVar("T")

_MOST_RECORDS = 50_000  # in one fetch


class _ForgivingBytes(bytearray):
    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        return found if isinstance(found, int) else _ForgivingBytes(found)

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _ForgivingBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    def __iter__(self) -> Any:
        self._maybe_uncompress()
        self._buffer: bytearray = _ForgivingBytes(self._buffer)
        return self


class _ForgivingRecords:
    """Kafka takes header names that are not UTF-8, and aiokafka's own reader never gets past one."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def _end(self) -> int:
        return self._at + 12 + int.from_bytes(self._data[self._at + 8 : self._at + 12])

    def size_in_bytes(self) -> int:
        return len(self._data)

    def has_next(self) -> bool:
        return self._end() <= len(self._data)

    def next_batch(self) -> _ForgivingBatch:
        start, self._at = self._at, self._end()
        return _ForgivingBatch(self._data[start : self._at])


class _OfThisRelease:
    """Faust's assignor, under a name that only this release has. Kafka lets no member into a group whose others
    go by another name. So two releases, which may break ties differently, never answer side by side."""

    def __init__(self, assignor: Any) -> None:
        self._assignor = assignor
        self.name = f"stream-dap-{release.stamp().hex()}"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._assignor, name)


class _Thread(driver.AIOKafkaConsumerThread):
    """Heartbeats run on this thread's own loop, so no solve can cause an eviction."""

    app: "App"
    _forgive_until = -1.0

    def _create_worker_consumer(self, transport: Any) -> Any:
        settings = self.app.settings
        # Wrapping each record costs more than applying a cell change.
        fetcher.PartitionRecords._consumer_record = lambda _self, _partition, record: record
        fetcher.MemoryRecords = self._records
        return aiokafka.AIOKafkaConsumer(
            **settings.connection.options(),
            group_id=settings.connection.app_id,
            partition_assignment_strategy=[_OfThisRelease(self.app.assignor)],
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=int(1000 * settings.fetch_wait),
            session_timeout_ms=int(1000 * settings.session_timeout),
            heartbeat_interval_ms=int(1000 * min(1, settings.session_timeout / 4)),
            request_timeout_ms=int(1000 * max(30, settings.session_timeout + 10)),
            max_poll_interval_ms=2**31 - 1,  # /health reports a stall; another worker would stall too
        )

    def _records(self, data: bytes) -> Any:
        return _ForgivingRecords(data) if time.monotonic() < self._forgive_until else MemoryRecords(data)

    async def ask(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    def _assignment(self) -> Any:
        subscription = self._ensure_consumer()._subscription.subscription
        return subscription and subscription.assignment

    async def fetch(self, positions: dict[int, int]) -> list[Fetch]:
        """Reads from exactly these positions, whatever a rebalance or an error has done to the consumer's."""
        consumer, assignment = self._ensure_consumer(), self._assignment()
        if not assignment or not assignment.active:
            await self._check_joining(consumer)
            await asyncio.sleep(0.02)
            return []
        states = {where: assignment.state_value(where) for where in assignment.tps}
        for where, state in states.items():
            if not state.has_valid_position or state.position != positions.get(where.partition, 0):
                consumer.seek(where, positions.get(where.partition, 0))
            (consumer.resume if where.partition in positions else consumer.pause)(where)
        states = {where: state for where, state in states.items() if where.partition in positions}
        found = await self._poll(positions)
        if found is None or self._assignment() is not assignment or not assignment.active:
            return []
        self.app.ends = {where.partition: state.lso or 0 for where, state in states.items()}
        self.app.heard = min(
            (state.timestamp / 1000 for state in states.values() if state.timestamp), default=time.time()
        )
        return [
            Fetch(where.partition, positions[where.partition], state.position, found.get(where, ()))
            for where, state in states.items()
            if state.position > positions[where.partition]
        ]

    async def _check_joining(self, consumer: Any) -> None:
        with doing("join the workers' group (is --session-timeout one that the broker allows?)"):
            try:
                consumer._coordinator.check_errors()  # aiokafka parks them until someone asks
            except errors.InconsistentGroupProtocolError:
                if not self.app.outranked:
                    log.info("waiting for the workers of another release to leave the group")
                self.app.outranked = True
                await asyncio.sleep(0.5)

    async def _poll(self, positions: dict[int, int]) -> Any:
        consumer, connection = self._ensure_consumer(), self.app.settings.connection
        with doing(f"read {connection.events}"):
            try:
                return await consumer.getmany(timeout_ms=100, max_records=_MOST_RECORDS)
            except errors.NoOffsetForPartitionError:  # a partition that is still being restored
                return None
            except UnicodeDecodeError:
                self._forgive_until = time.monotonic() + 1
                for where in consumer.assignment():  # drops what the strict reader has half read
                    consumer.seek(where, positions.get(where.partition, 0))
                return None
            except errors.OffsetOutOfRangeError as error:
                ((where, offset),) = error.args[0].items()
                first = (await consumer.beginning_offsets([where]))[where]
                end = (await consumer.end_offsets([where]))[where]
                if offset != positions.get(where.partition) or first <= offset <= end:
                    return None
                raise recovery.misplaced(connection, where.partition, offset, first) from None

    async def commit_positions(self, positions: dict[int, int]) -> bool:
        """For clients and lag monitors. Recovery never reads these, so a failure is harmless."""
        topic, consumer = self.app.settings.connection.events, self._ensure_consumer()
        try:
            async with asyncio.timeout(2):
                await consumer.commit({TopicPartition(topic, number): offset for number, offset in positions.items()})
        except (errors.KafkaError, TimeoutError) as error:
            log.debug("offsets were not committed: %r", error)
            return False
        return True


class _Consumer(driver.Consumer):
    app: "App"
    _thread: _Thread
    _committed: dict[int, int] | None = None

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        """Work in hand goes on: whoever owns the partition next writes the same bytes."""

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        await self.app.topics.on_partitions_assigned(assigned)
        self.app.store.assign({where.partition for where in assigned}, generation_id)
        self._committed, self.app.joined, self.app.heard = None, True, time.time()
        self.app.outranked = False
        self.app.on_rebalance_return()
        self.app.on_rebalance_end()

    async def _drain_messages(self, fetcher: Any) -> None:
        app = self.app
        try:
            while not app.draining:
                fetches = await self._thread.ask(self._thread.fetch(app.store.positions()))
                if fetches and not app.draining and not app.rebalancing:
                    app.idle.clear()
                    first = fetches[0]
                    where = TP(app.settings.connection.events, first.partition)
                    message: Any = ConsumerMessage(
                        *where, first.start, time.time(), 0, None, None, None, None, tp=where
                    )
                    message.value, message.generation_id = fetches, app.consumer_generation_id
                    await self.callback(message)
                    await app.idle.wait()
        except Exception as error:
            app.fail(error)

    def track_message(self, message: Any) -> None:
        """Nothing is acked: `commit` takes its offsets from the store."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's stall warnings rely on acks."""

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        positions = self.app.store.positions()
        if not positions or positions == self._committed or self.app.rebalancing or self._thread.should_stop:
            return False
        if done := await self._thread.ask(self._thread.commit_positions(positions)):
            self._committed = positions
        return done


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Tables(TableManager):
    """Leaves recovery to the store, which restores a partition before anything is read from it."""

    async def on_start(self) -> None:
        self._tables_registered.set()
        self.app.flow_control.resume()
        await self.app._fetcher.start()  # type: ignore[attr-defined]

    def on_partitions_revoked(self, revoked: set[TP]) -> None:
        pass


class _Table(faust.Table):  # type: ignore[type-arg]
    def _new_store(self) -> Any:
        return self.app.store  # type: ignore[attr-defined]


class _Boot(BootStrategy):
    enable_kafka_producer = False  # Faust's does not tell when a send has failed


class App(faust.App):
    BootStrategy = _Boot

    def __init__(self, settings: Settings, store: ProblemStore, url: str, fail: Any) -> None:
        self.settings, self.store, self.fail = settings, store, fail
        self.idle = asyncio.Event()
        self.idle.set()
        self.draining = self.joined = False
        self.outranked = False  # the group is another release's
        self.ends: dict[int, int] = {}  # of the input, as of the last fetch
        self.heard = time.time()  # when the broker last answered for every partition
        super().__init__(
            settings.connection.app_id,
            canonical_url=url,
            web_enabled=False,
            topic_disable_leader=True,
            topic_allow_declare=False,
            table_standby_replicas=0,
            stream_wait_empty=False,
            broker_commit_interval=0.1,
            Table=_Table,
            TableManager=_Tables,
            loop=asyncio.get_running_loop(),
        )

    def _create_directories(self) -> None:
        """A worker needs no disk."""

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    async def leave(self) -> None:
        """Leaves the group at once, so that the others need not wait for the session to time out."""
        thread = self.consumer._thread  # type: ignore[attr-defined]
        if thread._consumer is not None:
            await thread.ask(thread._consumer._coordinator.close())

    def lag(self) -> int:
        return sum(max(0, self.ends.get(number, 0) - at) for number, at in self.store.positions().items())

    def peers(self) -> list[str]:
        """The addresses of the other workers that hold partitions."""
        assignor: Any = self.assignor
        spread = assignor.external_topic_distribution
        return [url for url, topics in spread.items() if any(topics.values()) and url != str(self.conf.canonical_url)]
