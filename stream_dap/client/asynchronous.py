"""The asyncio client."""

import asyncio
from collections.abc import AsyncGenerator, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from stream_dap.client.events import Handle, checked_name
from stream_dap.client.feed import Feed
from stream_dap.client.following import Assignment, Follower
from stream_dap.client.link import Link
from stream_dap.client.records import RefusedEvent, Replies, Result, raise_first
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection

_POLL_SECONDS = 1  # for a watched problem that does not emit by itself


class AsyncClient:
    """Use it with `async with`. `security` takes the TLS and SASL flags, spelled with underscores.
    What is not given comes from the STREAM_DAP_* variables."""

    def __init__(
        self, broker: str | None = None, app_id: str | None = None, *, timeout: float = 30, **security: Any
    ) -> None:
        self._connection = Connection.from_environment(broker=broker, app_id=app_id, **security)
        self._timeout = timeout
        self._exits = AsyncExitStack()
        self._open: Link | None = None
        self._waiting: dict[int, asyncio.Future[Result | RefusedEvent]] = {}
        self._replies = Replies()
        self._refused: list[tuple[int, RefusedEvent]] = []

    async def __aenter__(self) -> Self:
        self._open = await self._exits.enter_async_context(Link.open(self._connection, self._on_reply))
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Waits until the broker has every event, and for a running worker's verdict on them."""
        try:
            if self._open and kind is None:
                await self._sent(self._timeout)
                if await self._link.admin.has_workers():
                    await self.flush()
                self._raise_refusals()
            elif self._open:  # the caller's own exception matters more
                with suppress(TimeoutError, StreamDapError):
                    await self._sent(2)
        finally:
            self._open = None
            await self._exits.aclose()

    @property
    def _link(self) -> Link:
        if self._open is None:
            raise StreamDapError("the client is not connected: use it inside its `with` block")
        return self._open

    def problem(self, name: str) -> "AsyncProblem":
        """A handle on a problem, whether it exists yet or not."""
        return AsyncProblem(self, name)

    async def flush(self, timeout: float | None = None) -> None:
        """Wait until a worker has handled every event sent so far. Raises RefusedEvent if it refused any."""
        timeout = self._timeout if timeout is None else timeout
        await self._sent(timeout)
        await self._link.settle(dict(self._link.publisher.ends), timeout)
        self._raise_refusals()

    def _raise_refusals(self) -> None:
        refused, self._refused = self._refused, []
        raise_first([error for _, error in refused])

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False
    ) -> AsyncGenerator[Result | RefusedEvent, None]:
        """Every result and error from this call on, once each, for one problem or for all."""
        return self._follow(problem, {} if from_beginning else dict(self._link.feed.positions))

    async def _follow(self, problem: str | None, start: dict[int, int]) -> AsyncGenerator[Result | RefusedEvent, None]:
        key = problem and problem.encode()
        replies = Replies()
        async with Feed.open(self._connection, self._link.results, start) as feed:
            while self._open:
                for record in await feed.read():
                    if (key is None or record.key == key) and (reply := replies.add(record.value)):
                        yield reply

    async def watch(self, problem: str) -> AsyncGenerator[Assignment, None]:
        """The problem's whole assignment, by row: at once, and then whenever it changes."""
        key = checked_name(problem).encode()
        follower = Follower()
        replies = Replies()
        loop = asyncio.get_running_loop()
        async with Feed.open(self._connection, self._link.results, dict(self._link.feed.positions)) as feed:
            started = asked = loop.time()
            while self._open:
                if (follower.urgent or loop.time() > asked + _POLL_SECONDS) and follower.has_question():
                    asked = loop.time()
                    self._link.publisher.post((key, follower.question(), ()))
                    await self._sent(self._timeout)
                for record in await feed.read():
                    if record.key == key and (reply := replies.add(record.value)) and follower.hear(reply):
                        yield dict(follower.current or {})
                if follower.current is None and loop.time() > started + self._timeout:
                    raise self._link.timed_out(self._timeout)

    def _record_bytes(self) -> int:
        return self._link.publisher.topic.record_bytes - 2048  # room for the key and our header

    def _on_reply(self, number: int, value: bytes) -> None:
        reply = self._replies.add(value)
        if isinstance(reply, RefusedEvent):
            self._refused.append((number, reply))
        if reply and (waiting := self._waiting.get(number)) and not waiting.done():
            waiting.set_result(reply)

    async def _sent(self, timeout: float) -> None:
        try:
            await asyncio.wait_for(self._link.publisher.flush(), timeout)
        except TimeoutError:
            raise TimeoutError(f"the broker has not taken the events in {timeout:g} seconds") from None

    async def _post(self, problem: str, values: list[bytes]) -> None:
        self._link.post(problem, *values)
        if self._link.publisher.full:
            await self._sent(self._timeout)

    async def _ask(self, problem: str, value: bytes, timeout: float | None) -> Result:
        timeout = self._timeout if timeout is None else timeout
        number = self._link.post(problem, value)
        reply = self._waiting[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(timeout):
                await self._link.wait(reply)
        except TimeoutError:
            raise self._link.timed_out(timeout) from None
        finally:
            del self._waiting[number]
        # A problem's replies come in order, so every earlier refusal is in by now.
        due = [
            entry
            for entry in self._refused
            if entry[0] == number or (entry[0] < number and entry[1].problem == problem)
        ]
        numbers = {at for at, _ in due}
        self._refused = [entry for entry in self._refused if entry[0] not in numbers]
        raise_first([error for _, error in due])
        result = reply.result()
        assert isinstance(result, Result)
        return result


class AsyncProblem(Handle[Coroutine[Any, Any, None], Coroutine[Any, Any, Result]]):
    """A problem whose methods are awaited."""

    def __init__(self, client: AsyncClient, name: str) -> None:
        super().__init__(name, client._record_bytes())
        self._client = client

    async def _post(self, values: list[bytes]) -> None:
        await self._client._post(self.name, values)

    async def _ask(self, value: bytes, timeout: float | None) -> Result:
        return await self._client._ask(self.name, value, timeout)
