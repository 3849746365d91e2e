"""Fetches the raw bytes of one topic's partitions, each from its own position. No partition waits for another.

The libraries' consumers inflate a whole batch at once, make an object of each record, and hide a gap in the offsets.
"""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.protocol.metadata import MetadataRequest
from confluent_kafka import KafkaError

from stream_dap.kafka.connection import Connection, Forbidden, Unavailable
from stream_dap.kafka.topics import Topic, partitions_added
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.broker_connection import FAILURES, Address, connect_to_broker, own_address
from stream_dap.kafka.wire.fetch_request import request_fetch

log = logging.getLogger(__name__)

_FAILURES = *FAILURES, Unavailable
_OTHER_TOPIC = KafkaError.UNKNOWN_TOPIC_ID, KafkaError.INCONSISTENT_TOPIC_ID
_METADATA_SECONDS = 1  # Metadata is requested this often.
_LAYOUT_SECONDS = 1.5  # The partition count is trusted this long. A pause or a network cut outlasts it.
_ANSWER_SECONDS = 3
_FETCH_SECONDS = 10
_SILENCE_SECONDS = 1  # After this long without a fetch, a partition's leader is in doubt.


@dataclass
class Cursor:
    """Tracks where one partition is being read."""

    position: int
    heard: float  # The partition's leader last answered at this time.
    end: int = 0  # The partition ends here, open transactions included.
    is_full: bool = False


@dataclass
class Owner:
    """Holds the cursors and callbacks of the code that a fetcher serves."""

    cursors: Mapping[int, Cursor]
    deliver: Callable[[list[Fetch]], Awaitable[None]]  # It moves the cursors on.
    verify: Callable[[], Awaitable[None]]  # It raises unless the name still means the same topic and partitions.
    out_of_range: Callable[[int, int], Awaitable[None]]  # It is given the partition and the offset.


class Fetcher:
    def __init__(self, connection: Connection, topic: Topic, wait: float, owner: Owner) -> None:
        self.is_connected = True
        self.local_address: str | None = None  # The brokers see this host at this address.
        self._connection = connection
        self._topic = topic
        self._wait = wait
        self._owner = owner
        self._brokers: list[Address] = []
        self._leaders: dict[int, Address] = {}
        self._wakes: dict[Address, asyncio.Event] = {}
        self._leaders_changed = asyncio.Event()
        self._layout_checked = 0.0  # The last answered request for the partition count was sent at this time.

    def wake(self) -> None:
        """Wakes the fetch loops. Call it when a cursor is new, or no longer full."""
        for wake in self._wakes.values():
            wake.set()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                await self._follow_leaders(tasks)
        except ExceptionGroup as group:
            raise group.exceptions[0] from None

    async def _follow_leaders(self, tasks: asyncio.TaskGroup) -> None:
        broker = None
        while True:
            self._leaders_changed.clear()
            try:
                broker = broker or await self._connect_to_any()
                asked = time.monotonic()
                self._update_leaders(
                    await broker.send(MetadataRequest([self._topic.name], allow_auto_topic_creation=False))
                )
                self._layout_checked = asked
                self._set_connected(True)
                is_stale = self._has_silent_partition()  # A broker that is cut off goes on giving old metadata.
            except _FAILURES:
                self._set_connected(broker is not None and self.is_connected)
                is_stale = True
            if is_stale and broker is not None:
                broker.close()
                broker = None
            for address in set(self._leaders.values()) - self._wakes.keys():
                self._wakes[address] = asyncio.Event()
                tasks.create_task(self._fetch_from(address))
            self.wake()
            await asyncio.sleep(0.1)
            with suppress(TimeoutError):
                async with asyncio.timeout(0.1 if is_stale else _METADATA_SECONDS):
                    await self._leaders_changed.wait()

    def _has_silent_partition(self) -> bool:
        oldest = time.monotonic() - self._wait - _SILENCE_SECONDS
        return any(cursor.heard < oldest and not cursor.is_full for cursor in self._owner.cursors.values())

    def _set_connected(self, is_connected: bool) -> None:
        if is_connected and not self.is_connected:
            log.info("the broker is back")
        if self.is_connected and not is_connected:
            log.warning("lost the broker at %s; waiting for it", self._connection.broker)
        self.is_connected = is_connected

    async def _connect_to_any(self) -> Any:
        """Connects to the first broker to answer. Tries bootstrap servers too: the cluster may have moved."""
        addresses = list({*self._brokers, *self._connection.servers()})
        random.shuffle(addresses)
        openings = [connect_to_broker(self._connection, address, _ANSWER_SECONDS) for address in addresses]
        attempts = list(map(asyncio.create_task, openings))
        broker = None
        try:
            for attempt in asyncio.as_completed(attempts):
                with suppress(*_FAILURES):
                    broker = await attempt
                    self.local_address = own_address(broker)
                    return broker
            raise Unavailable("no broker answers")
        finally:
            for task in attempts:
                if not task.cancel() and task.exception() is None and task.result() is not broker:
                    task.result().close()

    def _update_leaders(self, metadata: Any) -> None:
        brokers = {node: (host, port) for node, host, port, *_ in metadata.brokers}
        self._brokers = list(brokers.values())
        for code, name, *_, partitions in metadata.topics:
            if name != self._topic.name:
                continue
            self._check_allowed(code)
            if len(partitions) > self._topic.partitions:
                raise partitions_added(name, len(partitions))
            self._leaders = {number: brokers[leader] for _, number, leader, *_ in partitions if leader in brokers}

    def _check_allowed(self, code: int) -> None:
        if code == errors.TopicAuthorizationFailedError.errno:
            raise Forbidden(f"cannot read {self._topic.name}: not authorised; grant Read on it")

    async def _fetch_from(self, address: Address) -> None:
        wake = self._wakes[address]
        broker = None
        while address in self._leaders.values():
            cursors = self._owner.cursors.items()
            wanted = {n: cursor for n, cursor in cursors if self._leaders.get(n) == address and not cursor.is_full}
            if not wanted:
                wake.clear()
                await wake.wait()
                continue
            try:
                broker = broker or await connect_to_broker(self._connection, address, self._wait + _FETCH_SECONDS)
                await self._fetch(broker, wanted)
            except _FAILURES:
                if broker is not None:
                    broker.close()
                broker = None
                self._back_off(wanted)
        del self._wakes[address]
        if broker is not None:
            broker.close()

    def _back_off(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self._leaders.pop(number, None)
        self._leaders_changed.set()

    async def _fetch(self, broker: Any, cursors: dict[int, Cursor]) -> None:
        starts = {number: cursor.position for number, cursor in cursors.items()}
        answer = await request_fetch(broker, self._topic, starts, self._wait)
        fetches = []
        for part in answer.parts:
            start = starts[part.number]
            if part.code:
                await self._handle_error(part.code, part.number, start)
                continue
            cursor = cursors[part.number]
            cursor.heard = time.monotonic()
            cursor.end = part.end
            if part.data and (fetch := Fetch(part.number, start, part.data, part.aborted)).end > start:
                fetches.append(fetch)
        if not fetches:
            return
        now = time.monotonic()
        may_be_recreated = self._topic.id and not answer.is_by_id  # A topic can be recreated in an instant.
        may_have_grown = now > self._layout_checked + _LAYOUT_SECONDS
        if may_be_recreated or may_have_grown:
            await self._owner.verify()
            self._layout_checked = now
        await self._owner.deliver(fetches)

    async def _handle_error(self, code: int, number: int, offset: int) -> None:
        self._check_allowed(code)
        self._back_off([number])
        is_out_of_range = code == errors.OffsetOutOfRangeError.errno
        if is_out_of_range or code in _OTHER_TOPIC:
            await self._owner.verify()
        if is_out_of_range:
            await self._owner.out_of_range(number, offset)
