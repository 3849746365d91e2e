"""The blocking client."""

import asyncio
import atexit
from collections.abc import AsyncGenerator, Iterator
from contextlib import closing
from typing import Any, Protocol, Self, TypeVar

from stream_dap.client.asynchronous import AsyncClient
from stream_dap.client.background import Background
from stream_dap.client.events import Handle
from stream_dap.client.following import Assignment
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.errors import StreamDapError

T = TypeVar("T")


class _Sender(Protocol):
    def _post(self, problem: str, values: list[bytes]) -> None: ...
    def _ask(self, problem: str, value: bytes, timeout: float | None) -> Result: ...


class Problem(Handle[None, Result]):
    """A problem whose methods block."""

    def __init__(self, client: _Sender, name: str, record_bytes: int) -> None:
        super().__init__(name, record_bytes)
        self._client = client

    def _post(self, values: list[bytes]) -> None:
        self._client._post(self.name, values)

    def _ask(self, value: bytes, timeout: float | None) -> Result:
        return self._client._ask(self.name, value, timeout)


class Client:
    """AsyncClient for code that blocks. It connects at once; use it with `with`, or call `close`."""

    def __init__(
        self, broker: str | None = None, app_id: str | None = None, *, timeout: float = 30, **security: Any
    ) -> None:
        self._client = AsyncClient(broker, app_id, timeout=timeout, **security)
        self._background = Background()
        try:
            self._background.run(self._client.__aenter__())
        except BaseException:
            self._background.close()
            raise
        atexit.register(self.close)  # so that a script that forgets to close still delivers its events

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        atexit.unregister(self.close)
        if not self._background.closed:
            with closing(self._background):
                self._background.run(self._client.__aexit__(kind))

    def close(self) -> None:
        """Wait until the broker has every event, and for a running worker's verdict on them."""
        self.__exit__(None)

    def problem(self, name: str) -> Problem:
        """A handle on a problem, whether it exists yet or not."""
        return Problem(self, name, self._client._record_bytes())

    def flush(self, timeout: float | None = None) -> None:
        """Wait until a worker has handled every event sent so far. Raises RefusedEvent if it refused any."""
        self._running().run(self._client.flush(timeout))

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False, timeout: float | None = None
    ) -> Iterator[Result | RefusedEvent]:
        """Every result and error from this call on, once each. It ends after `timeout` seconds without one."""
        return self._follow(self._client.subscribe(problem, from_beginning=from_beginning), timeout)

    def watch(self, problem: str, *, timeout: float | None = None) -> Iterator[Assignment]:
        """The problem's whole assignment, by row: at once, and then whenever it changes. It ends after
        `timeout` seconds without a change."""
        return self._follow(self._client.watch(problem), timeout, first_is_due=True)

    def _follow(self, items: AsyncGenerator[T, None], timeout: float | None, first_is_due: bool = False) -> Iterator[T]:
        async def take(seconds: float | None) -> T | None:
            try:
                async with asyncio.timeout(seconds) as waiting:
                    return await anext(items, None)
            except TimeoutError:
                if waiting.expired():
                    return None
                raise

        try:
            item = self._running().run(take(None if first_is_due else timeout))
            while item is not None:
                yield item
                item = self._running().run(take(timeout))
        finally:
            if not self._background.closed and not items.ag_running:  # type: ignore[attr-defined]
                self._background.start(items.aclose())

    def _running(self) -> Background:
        if self._background.closed:
            raise StreamDapError("the client is closed")
        return self._background

    def _post(self, problem: str, values: list[bytes]) -> None:
        link = self._client._link
        link.post(problem, *values)
        if link.publisher.full:
            self._running().run(self._client._sent(self._client._timeout))

    def _ask(self, problem: str, value: bytes, timeout: float | None) -> Result:
        return self._running().run(self._client._ask(problem, value, timeout))
