"""Provides the asyncio client. Whatever blocks runs on another thread."""

import asyncio
import time
from collections.abc import AsyncGenerator, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

from stream_dap.client.events import Handle, checked_name
from stream_dap.client.following import Assignment
from stream_dap.client.loading import Init
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.client.session import WAKE_SECONDS, Session, Subscription, Watch
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection


class AsyncClient:
    """Connects in `async with`. `security` takes the TLS and SASL flags, spelled with underscores.
    A setting that is not given comes from its STREAM_DAP_* variable."""

    def __init__(
        self, broker: str | None = None, app_id: str | None = None, *, timeout: float = 30, **security: Any
    ) -> None:
        self._connection = Connection.from_environment(broker=broker, app_id=app_id, **security)
        self._timeout = timeout
        self._open: Session | None = None
        self._send_lock = asyncio.Lock()  # An event that has to wait must not be passed by a later one.

    async def __aenter__(self) -> Self:
        self._open = await asyncio.to_thread(Session, self._connection, self._timeout)
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Waits until the broker has every event, and for a running worker's verdict on them."""
        session, self._open = self._open, None
        if session is not None:
            await asyncio.to_thread(session.close, kind is not None)

    @property
    def _session(self) -> Session:
        if self._open is None:
            raise StreamDapError("the client is not connected: use it inside its `with` block")
        return self._open

    def problem(self, name: str) -> "AsyncProblem":
        """Returns a handle on a problem, whether it exists yet or not."""
        self._session.channel.check()
        return AsyncProblem(self, name)

    async def flush(self, timeout: float | None = None) -> None:
        """Waits until a worker has handled every event sent so far. Raises RefusedEvent if it refused any."""
        await asyncio.to_thread(self._session.flush, timeout)

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False
    ) -> AsyncGenerator[Result | RefusedEvent, None]:
        """Yields every result and error from this call on, once each, for one problem or for all."""
        return _follow(Subscription(self._session, problem, from_beginning))

    def watch(self, problem: str) -> AsyncGenerator[Assignment, None]:
        """Yields the problem's whole assignment, by row: at once, and then whenever it changes."""
        return _follow(Watch(self._session, checked_name(problem)))

    async def _post(self, key: bytes, value: bytes) -> None:
        async with self._send_lock:
            await self._queue(key, value)

    async def _load(self, key: bytes, init: Init) -> None:
        async with self._send_lock:
            record_bytes = 0 if init.is_small() else await asyncio.to_thread(self._session.channel.record_bytes)
            for value in init.records(lambda: record_bytes):
                await self._queue(key, value)

    async def _queue(self, key: bytes, value: bytes) -> None:
        if not self._session.offer(key, value):
            await asyncio.to_thread(self._session.post, key, value)

    async def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Result:
        session = self._session
        timeout = session.timeout if timeout is None else timeout
        deadline = time.monotonic() + timeout
        number, answered = session.begin_request()
        headers = session.channel.headers(number)
        try:
            async with self._send_lock:
                if not session.channel.publisher.offer(key, value, headers):
                    await asyncio.to_thread(session.channel.publisher.post, key, value, headers, timeout)
            await asyncio.to_thread(session.channel.publisher.send_now)
            waiting = asyncio.wrap_future(answered)
            while not (await asyncio.wait([waiting], timeout=min(WAKE_SECONDS, timeout)))[0]:
                session.check_waiting(deadline, timeout)
            return session.take_result(number)
        finally:
            session.end_request(number)


async def _follow(source: Subscription | Watch) -> AsyncGenerator[Any, None]:
    thread = ThreadPoolExecutor(1)  # On the loop's own pool, a few subscriptions would take every thread.
    try:
        while await asyncio.get_running_loop().run_in_executor(thread, source.step):
            while source.ready:
                yield source.ready.popleft()
    finally:
        source.close()
        thread.shutdown(wait=False)


class AsyncProblem(Handle[Coroutine[Any, Any, None], Coroutine[Any, Any, Result]]):
    """Sends one problem's events through methods that are awaited."""
