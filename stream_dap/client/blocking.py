"""The blocking client, and its twin without a broker."""

import asyncio
import atexit
import itertools
from collections.abc import AsyncGenerator, Iterator
from contextlib import closing
from typing import Any, Protocol, Self

from stream_dap.client.asynchronous import AsyncClient
from stream_dap.client.background import Background
from stream_dap.client.events import Handle
from stream_dap.client.records import RefusedEvent, Replies, Result, raise_first
from stream_dap.engine import Engine, Rejection
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import DEFAULT_RECORD_BYTES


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

    def _follow(
        self, replies: AsyncGenerator[Result | RefusedEvent, None], timeout: float | None
    ) -> Iterator[Result | RefusedEvent]:
        try:
            while reply := self._running().run(asyncio.wait_for(anext(replies, None), timeout)):
                yield reply
        except TimeoutError:
            pass
        finally:
            if not self._background.closed and not replies.ag_running:  # type: ignore[attr-defined]
                self._background.start(replies.aclose())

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


class LocalClient:
    """Client on the worker's own engine, with no broker: for tests. It keeps every result."""

    def __init__(self) -> None:
        self._engine = Engine()
        self._parser = Replies()
        self._offsets = itertools.count()
        self._records: list[bytes] = []
        self._latest: Result | RefusedEvent | None = None
        self._refused: list[RefusedEvent] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()

    def close(self) -> None:
        self.flush()

    def problem(self, name: str) -> Problem:
        return Problem(self, name, DEFAULT_RECORD_BYTES - 2048)

    def flush(self, timeout: float | None = None) -> None:
        refused, self._refused = self._refused, []
        raise_first(refused)

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False, timeout: float | None = None
    ) -> Iterator[Result | RefusedEvent]:
        """Ends when it has caught up."""
        records = itertools.islice(self._records, 0 if from_beginning else len(self._records), None)
        return (reply for reply in map(Replies().add, records) if reply and problem in (None, reply.problem))

    def _post(self, problem: str, values: list[bytes]) -> None:
        for value in values:
            try:
                records = self._engine.process(problem.encode(), value, next(self._offsets)).results
            except Rejection as rejection:
                records = [rejection.record]
            self._records += records
            for record in records:
                reply = self._latest = self._parser.add(record)
                if isinstance(reply, RefusedEvent):
                    self._refused.append(reply)

    def _ask(self, problem: str, value: bytes, timeout: float | None) -> Result:
        self._post(problem, [value])
        if self._refused:
            due = [error for error in self._refused if error.problem in (problem, None)]
            self._refused = [error for error in self._refused if error.problem not in (problem, None)]
            raise_first(due)
        result = self._latest
        assert isinstance(result, Result)
        return result
