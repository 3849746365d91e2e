"""Provides the asyncio client. Whatever blocks runs on another thread."""

import asyncio
import inspect
import time
from collections.abc import AsyncGenerator, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Literal, Self, overload

from stream_dap.client.events import Handle, checked_name
from stream_dap.client.following import Assignment
from stream_dap.client.happenings import Happening
from stream_dap.client.loading import Init
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.client.refusals import OnRefusal
from stream_dap.client.session import WAKE_SECONDS, Request, Session
from stream_dap.client.watching import OfferWatch, Source, Subscription, Watch
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection
from stream_dap.protocol.parts import Pair

_IDLE_SECONDS = 0.25  # A subscription that hears nothing looks for faults this often.


class AsyncClient:
    """Connects in `async with`. `security` takes the TLS and SASL flags, spelled with underscores.
    A setting that is not given comes from its STREAM_DAP_* variable. `on_refusal`, which may be a coroutine function,
    gets each refusal that no call is waiting for, in order, on the event loop."""

    def __init__(
        self,
        broker: str | None = None,
        app_id: str | None = None,
        *,
        timeout: float = 30,
        on_refusal: OnRefusal | None = None,
        **security: Any,
    ) -> None:
        self._connection = Connection.from_environment(broker=broker, app_id=app_id, **security)
        self._timeout = timeout
        self._on_refusal = on_refusal
        self._open: Session | None = None
        self._send_lock = asyncio.Lock()  # An event that has to wait must not be passed by a later one.

    async def __aenter__(self) -> Self:
        on_refusal = None if self._on_refusal is None else _on_this_loop(self._on_refusal)
        self._open = await asyncio.to_thread(Session, self._connection, self._timeout, on_refusal)
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Waits until the broker has every event, and for a running worker's verdict on them."""
        try:
            if self._open is not None:  # It stays open meanwhile, as `on_refusal` may still use the client.
                await asyncio.to_thread(self._open.close, kind is not None)
        finally:
            self._open = None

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
        return follow(Subscription(self._session, problem, from_beginning))

    @overload
    def watch(
        self, problem: str, *, latest: bool = False, pairs: Literal[False] = False
    ) -> AsyncGenerator[Assignment, None]: ...

    @overload
    def watch(self, problem: str, *, latest: bool = False, pairs: Literal[True]) -> AsyncGenerator[set[Pair], None]: ...

    def watch(self, problem: str, *, latest: bool = False, pairs: bool = False) -> AsyncGenerator[Any, None]:
        """Yields the problem's whole assignment, by row: at once, and then whenever it changes.
        `latest` skips those that are already out of date. With `pairs` it yields sets of (row, col)."""
        return follow(Watch(self._session, checked_name(problem), latest, pairs, None))

    def offers(self, problem: str) -> AsyncGenerator[Happening, None]:
        """Yields the open offers and pins, and then all that happens to offers and pins, once and in order."""
        return follow(OfferWatch(self._session, checked_name(problem), None))

    async def _post(self, key: bytes, value: bytes) -> None:
        async with self._send_lock:
            await self._queue(key, value)

    async def _load(self, key: bytes, init: Init) -> None:
        async with self._send_lock:
            for value in await self._records(init):
                await self._queue(key, value)

    async def _records(self, init: Init) -> Iterable[bytes]:
        record_bytes = 0 if init.is_small() else await asyncio.to_thread(self._session.channel.record_bytes)
        return init.records(lambda: record_bytes)

    async def _queue(self, key: bytes, value: bytes, number: int = 0, timeout: float | None = None) -> None:
        channel = self._session.channel
        headers = channel.headers(number) if number else channel.unnumbered
        try:
            channel.publisher.post(headers, 0, key, value)
        except TimeoutError:  # The queue is full, and the event loop must not wait for it.
            await asyncio.to_thread(
                channel.publisher.post, headers, self._session.timeout if timeout is None else timeout, key, value
            )

    async def _confirm(self, key: bytes, change: bytes | Init) -> None:
        session = self._session
        request = session.begin_request(is_query=False)
        try:
            async with self._send_lock:
                for value in [change] if isinstance(change, bytes) else await self._records(change):
                    await self._queue(key, value, request.number)
            await asyncio.to_thread(session.post_probe, key, request)
            await self._wait(request, time.monotonic() + session.timeout, session.timeout)
            session.take_verdict(request)
        finally:
            session.end_request(request)

    async def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Result:
        session = self._session
        timeout = session.timeout if timeout is None else timeout
        deadline = time.monotonic() + timeout
        request = session.begin_request(is_query=True)
        try:
            async with self._send_lock:
                await self._queue(key, value, request.number, timeout)
            await self._wait(request, deadline, timeout)
            return session.take_result(request)
        finally:
            session.end_request(request)

    async def _wait(self, request: Request, deadline: float, timeout: float) -> None:
        session = self._session
        await asyncio.to_thread(session.channel.publisher.send_now)
        waiting = asyncio.wrap_future(request.answered)
        while not (await asyncio.wait([waiting], timeout=min(WAKE_SECONDS, timeout)))[0]:
            session.check_waiting(deadline, timeout)


def _on_this_loop(on_refusal: OnRefusal) -> OnRefusal:
    """Returns a function for another thread, which runs `on_refusal` on the present event loop and waits for it."""
    loop = asyncio.get_running_loop()

    async def handle(error: RefusedEvent) -> None:
        outcome = on_refusal(error)
        if inspect.isawaitable(outcome):
            await outcome

    return lambda error: asyncio.run_coroutine_threadsafe(handle(error), loop).result()


async def follow(source: Source) -> AsyncGenerator[Any, None]:
    """Only a source that reads for itself can block, so only that gets a thread."""
    loop = asyncio.get_running_loop()
    thread = ThreadPoolExecutor(1)  # On the loop's own pool, a few subscriptions would take every thread.
    woken = asyncio.Event()

    def wake() -> None:
        with suppress(RuntimeError):  # The loop has been closed.
            loop.call_soon_threadsafe(woken.set)

    source.tap.on_wake = wake
    try:
        while await loop.run_in_executor(thread, source.step) if source.reads_alone() else source.step(0):
            while source.ready:
                yield source.ready.popleft()
            timer = loop.call_later(0 if source.has_work() else _IDLE_SECONDS, woken.set)
            await woken.wait()
            woken.clear()
            timer.cancel()
    finally:
        source.close()
        thread.shutdown(wait=False)


class AsyncProblem(Handle[Coroutine[Any, Any, None], Coroutine[Any, Any, Result]]):
    """Sends one problem's events through methods that are awaited."""
