"""A publisher and a feed together: it knows which replies are ours, and when all have come."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import count
from typing import Any

from stream_dap.client.feed import Feed
from stream_dap.client.publisher import Publisher
from stream_dap.kafka.admin import Admin, Topic
from stream_dap.kafka.connection import BrokerError, Connection

_HEADER = "correlation_id"
_WORKER_SECONDS = 6  # for a worker that is just starting


class Link:
    def __init__(
        self, admin: Admin, publisher: Publisher, feed: Feed, results: Topic, on_reply: Callable[[int, bytes], None]
    ) -> None:
        self.admin, self.publisher, self.feed, self.results = admin, publisher, feed, results
        self._on_reply = on_reply
        self._prefix = secrets.token_hex(8).encode() + b"-"
        self._numbers = count()
        self._reader = asyncio.create_task(self._read())

    @classmethod
    @asynccontextmanager
    async def open(
        cls, connection: Connection, on_reply: Callable[[int, bytes], None], partitions: int | None = None
    ) -> AsyncIterator["Link"]:
        """`on_reply` gets the number of the event that a result or error answers, and its bytes."""
        async with Admin.open(connection) as admin:
            events, results = await admin.prepare_for_client(partitions)
            async with Publisher.open(admin, events) as publisher, Feed.open(connection, results, None) as feed:
                self = cls(admin, publisher, feed, results, on_reply)
                try:
                    yield self
                finally:
                    self._reader.cancel()
                    await asyncio.wait([self._reader])

    def post(self, problem: str, *values: bytes) -> int:
        """Queue all of these events or none, from any thread. Returns the number of the last."""
        key, numbers = problem.encode(), [next(self._numbers) for _ in values]
        records = [(key, value, [(_HEADER, b"%s%d" % (self._prefix, n))]) for value, n in zip(values, numbers)]
        for record in records[1:]:
            self.publisher.check(record)
        for record in records:
            self.publisher.post(record)
        return numbers[-1]

    async def wait(self, reply: asyncio.Future[Any]) -> None:
        """Wait for a future that `on_reply` resolves, but raise at once if sending or reading fails."""

        def wake(_: object) -> None:
            if not reply.done():
                reply.set_result(None)

        self._reader.add_done_callback(wake)
        try:
            await self.publisher.race(reply)
        finally:
            self._reader.remove_done_callback(wake)
        self._check_reader()

    async def settle(self, ends: dict[int, int], timeout: float) -> None:
        """Wait until the events below these offsets are applied and their replies are in.
        The time-out starts again whenever the workers make progress."""
        try:
            await self._settle(ends, timeout)
        except TimeoutError:
            raise self.timed_out(timeout) from None

    def timed_out(self, timeout: float) -> TimeoutError:
        app_id = self.admin.connection.app_id
        return TimeoutError(f"no worker has answered in {timeout:g} seconds: is one running for {app_id!r}?")

    async def _settle(self, ends: dict[int, int], timeout: float) -> None:
        loop, seen = asyncio.get_running_loop(), None
        async with asyncio.timeout(timeout) as deadline:
            while ends:
                progress = await self.admin.progress(list(ends))
                if progress and progress != seen:
                    seen = progress
                    deadline.reschedule(loop.time() + timeout)
                ends = {number: end for number, end in ends.items() if progress.get(number, -1) < end}
                await asyncio.sleep(0.02 if ends else 0)
            written = await self.feed.ends()
            while not self.feed.reached(written):
                self._check_reader()
                await asyncio.sleep(0.005)

    async def require_worker(self, timeout: float) -> None:
        for _ in range(int(min(timeout, _WORKER_SECONDS) / 0.2) + 1):
            if await self.admin.has_workers():
                return
            await asyncio.sleep(0.2)
        raise BrokerError(
            f"no worker is running for {self.admin.connection.app_id!r}: start `stream-dap worker` or `stream-dap dev`"
        )

    def _check_reader(self) -> None:
        if self._reader.done():
            self._reader.result()

    async def _read(self) -> None:
        while True:
            for record in await self.feed.read():
                tag = dict(record.headers).get(_HEADER) or b""
                if tag.startswith(self._prefix):
                    self._on_reply(int(tag.removeprefix(self._prefix)), record.value)
