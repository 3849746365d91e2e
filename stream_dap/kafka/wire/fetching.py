"""Fetches the raw bytes of one topic's partitions, each from its own position. No partition waits for another.

docs/design.md says why no library's consumer does this, and tests/kafka/test_like_librdkafka.py holds it to one.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from confluent_kafka import KafkaError

from stream_dap.kafka.connection import Connection
from stream_dap.kafka.topics import Topic
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.broker_connection import FAILURES, Address, BrokerConnection
from stream_dap.kafka.wire.cursor import Cursor, Diverged
from stream_dap.kafka.wire.fetch_request import PartitionData, request_fetch
from stream_dap.kafka.wire.leaders import Leaders, check_allowed

log = logging.getLogger(__name__)

_OTHER_TOPIC = KafkaError.UNKNOWN_TOPIC_ID, KafkaError.INCONSISTENT_TOPIC_ID
_LAYOUT_SECONDS = 1.5  # The partition count is trusted this long. A pause or a network cut outlasts it.
_FETCH_SECONDS = 10
_BACKLOG_WAIT_SECONDS = 0.01
_SILENCE_SECONDS = 1  # After this long without a fetch, a partition's leader is in doubt.
_LASTING_SECONDS = 5  # An election is over sooner, so an error that lasts this long is logged.
_REMINDER_SECONDS = 60  # A lasting error, or a quota, is logged this often.


@dataclass
class Owner:
    """Holds the cursors and callbacks of the code that a fetcher serves."""

    cursors: Mapping[int, Cursor]
    deliver: Callable[[list[Fetch]], Awaitable[None]]  # It moves the cursors on.
    verify: Callable[[], Awaitable[None]]  # It raises unless the name still means the same topic and partitions.
    out_of_range: Callable[[int, int], Awaitable[None]]  # It is given the partition and the offset.
    diverged: Callable[[int, int], Exception]  # It is given the same, and returns the error that stops the fetcher.


class Fetcher:
    def __init__(self, connection: Connection, topic: Topic, wait: float, owner: Owner) -> None:
        self.leaders = Leaders(connection, topic)
        self._connection = connection
        self._topic = topic
        self._wait = wait
        self._owner = owner
        self._wakes: dict[Address, asyncio.Event] = {}
        self._served: dict[int, float] = {}  # Each partition last had records at this time.
        self._reminders: dict[str, float] = {}

    def wake(self) -> None:
        """Wakes the fetch loops. Call it when a cursor is new, or no longer full."""
        for wake in self._wakes.values():
            wake.set()

    async def run(self) -> None:
        def start_fetching() -> None:
            for address in set(self.leaders.of.values()) - self._wakes.keys():
                self._wakes[address] = asyncio.Event()
                tasks.create_task(self._fetch_from(address))
            self.wake()

        try:
            async with asyncio.TaskGroup() as tasks:
                await self.leaders.follow(start_fetching, self._has_silent_partition)
        except ExceptionGroup as group:
            raise group.exceptions[0] from None

    def _has_silent_partition(self) -> bool:
        oldest = time.monotonic() - self._wait - _SILENCE_SECONDS
        return any(cursor.heard < oldest and not cursor.is_full for cursor in self._owner.cursors.values())

    def _wanted_from(self, address: Address) -> dict[int, Cursor]:
        """Puts first the partitions that have waited longest. Only the first with records gets a batch that is
        larger than a partition's share of the fetch (KIP-74)."""
        cursors = self._owner.cursors
        led = [number for number, cursor in cursors.items() if self.leaders.of.get(number) == address]
        led.sort(key=lambda number: self._served.get(number, 0))
        return {number: cursors[number] for number in led if not cursors[number].is_full}

    async def _fetch_from(self, address: Address) -> None:
        wake = self._wakes[address]
        broker = BrokerConnection(self._connection, address, self._wait + _FETCH_SECONDS)
        try:
            while address in self.leaders.brokers:
                if not self._wanted_from(address):
                    wake.clear()
                    await wake.wait()
                    continue
                try:
                    await broker.make_ready()  # That can take long, so the cursors are looked up after it.
                    if wanted := self._wanted_from(address):
                        await self._fetch(broker, wanted)
                except FAILURES:
                    self.leaders.doubt(self._wanted_from(address))
        finally:
            del self._wakes[address]
            broker.close()

    async def _fetch(self, broker: BrokerConnection, cursors: dict[int, Cursor]) -> None:
        starts = {number: cursor.next_offset() for number, cursor in cursors.items()}
        # A partition that is full is left out, and would run dry while the broker waits for the idle ones.
        has_backlog = any(cursor.is_full for cursor in self._owner.cursors.values())
        wait = min(self._wait, _BACKLOG_WAIT_SECONDS) if has_backlog else self._wait
        answer = await request_fetch(broker, self._topic, starts, wait)
        if broker.throttled_until > time.monotonic():  # Such an answer may list no partition at all.
            self._remind(f"a quota holds up the reading of {self._topic.name}")
            for cursor in cursors.values():
                cursor.heard = broker.throttled_until
        fetches = []
        for part in answer.parts:
            cursor = cursors[part.number]
            if self._owner.cursors.get(part.number) is not cursor or cursor.next_offset() != starts[part.number]:
                continue  # The partition has been given up, or another leader has answered meanwhile.
            fetch = Fetch(part.number, cursor.position, part.data or b"", part.aborted, self._topic)
            if part.code or fetch.has_bad_length():
                await self._handle_error(part.code or KafkaError.INVALID_MSG, part.number, cursor)
                continue
            cursor.heard = max(time.monotonic(), broker.throttled_until)
            if await self._is_to_deliver(fetch, part, cursor):
                fetches.append(fetch)
        if not fetches:
            return
        now = time.monotonic()
        may_be_recreated = self._topic.id and not answer.is_by_id  # A topic can be recreated in an instant.
        may_have_grown = now > self.leaders.layout_checked + _LAYOUT_SECONDS
        if may_be_recreated or may_have_grown:
            await self._owner.verify()
            self.leaders.layout_checked = now
        await self._owner.deliver(fetches)

    async def _is_to_deliver(self, fetch: Fetch, part: PartitionData, cursor: Cursor) -> bool:
        cursor.error = None
        cursor.end = part.end
        if cursor.backlog_end is None:
            is_hidden = self._topic.is_on_redpanda and not part.data and part.stable_end == cursor.position + 1
            cursor.backlog_end = cursor.position if is_hidden else part.stable_end
        if fetch.is_empty():  # It may still have the start of a batch that did not fit.
            return False
        self._served[part.number] = time.monotonic()
        try:
            return cursor.admits(fetch)
        except Diverged:
            await self._owner.verify()  # A recreated topic has other epochs too, and an error of its own.
            raise self._owner.diverged(part.number, cursor.position) from None

    async def _handle_error(self, code: int, number: int, cursor: Cursor) -> None:
        check_allowed(code, self._topic)
        is_out_of_range = code == KafkaError.OFFSET_OUT_OF_RANGE
        if is_out_of_range and cursor.new_epoch is not None:  # Retention has taken the batch that we would compare.
            cursor.accept_new_epoch()
            return
        self.leaders.doubt([number])
        error = KafkaError(code)
        cursor.error = f"the fetch of offset {cursor.position} fails with {error.name()} ({error.str()})"
        if time.monotonic() > cursor.heard + _LASTING_SECONDS:
            self._remind(f"cannot read partition {number} of {self._topic.name}: {cursor.error}")
        if is_out_of_range or code in _OTHER_TOPIC:
            await self._owner.verify()
        if is_out_of_range:
            await self._owner.out_of_range(number, cursor.position)

    def _remind(self, trouble: str) -> None:
        now = time.monotonic()
        self._reminders = {known: due for known, due in self._reminders.items() if due > now}
        if trouble not in self._reminders:
            self._reminders[trouble] = now + _REMINDER_SECONDS
            log.warning("%s", trouble)
