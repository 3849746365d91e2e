"""Provides the blocking client."""

import atexit
import math
import time
from collections.abc import Iterator
from concurrent import futures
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


class Problem(Handle[None, Result]):
    """Sends one problem's events through methods that block."""


class Client:
    """Connects at once; use it with `with`, or call `close`. `security` takes the TLS and SASL flags, spelled
    with underscores. What is not given comes from the STREAM_DAP_* variables. `on_refusal` gets each refusal that
    no call is waiting for, in order, on a thread of its own."""

    def __init__(
        self,
        broker: str | None = None,
        app_id: str | None = None,
        *,
        timeout: float = 30,
        on_refusal: OnRefusal | None = None,
        **security: Any,
    ) -> None:
        connection = Connection.from_environment(broker=broker, app_id=app_id, **security)
        self._session = Session(connection, timeout, on_refusal)
        self._post = self._session.post
        atexit.register(self.close)  # A script that forgets to close still delivers its events.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        atexit.unregister(self.close)
        if not self._session.channel.is_closed:
            self._session.close(in_error=kind is not None)

    def close(self) -> None:
        """Waits until the broker has every event, and for a running worker's verdict on them."""
        self.__exit__(None)

    def problem(self, name: str) -> Problem:
        """Returns a handle on a problem, whether it exists yet or not."""
        if self._session.channel.is_closed:
            raise StreamDapError("the client is not connected: use it inside its `with` block")
        return Problem(self, name)

    def flush(self, timeout: float | None = None) -> None:
        """Waits until a worker has handled every event sent so far. Raises RefusedEvent if it refused any."""
        self._session.flush(timeout)

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False, timeout: float | None = None
    ) -> Iterator[Result | RefusedEvent]:
        """Yields each result and error from this call on, once. Stops after `timeout` seconds without one."""
        return _follow(Subscription(self._session, problem, from_beginning), timeout)

    @overload
    def watch(
        self, problem: str, *, timeout: float | None = None, latest: bool = False, pairs: Literal[False] = False
    ) -> Iterator[Assignment]: ...

    @overload
    def watch(
        self, problem: str, *, timeout: float | None = None, latest: bool = False, pairs: Literal[True]
    ) -> Iterator[set[Pair]]: ...

    def watch(
        self, problem: str, *, timeout: float | None = None, latest: bool = False, pairs: bool = False
    ) -> Iterator[Any]:
        """Yields the whole assignment by row, at once and at each change. Stops after `timeout` seconds without one.
        `latest` skips those that are already out of date. With `pairs` it yields sets of (row, col)."""
        return _follow(Watch(self._session, checked_name(problem), latest, pairs, timeout), timeout)

    def offers(self, problem: str, *, timeout: float | None = None) -> Iterator[Happening]:
        """Yields the open offers and pins, and then all that happens to offers and pins, once and in order.
        Stops after `timeout` seconds without any."""
        return _follow(OfferWatch(self._session, checked_name(problem), timeout), timeout)

    def _load(self, key: bytes, init: Init) -> None:
        for value in init.records(self._session.channel.record_bytes):
            self._post(key, value)

    def _confirm(self, key: bytes, change: bytes | Init) -> None:
        session = self._session
        request = session.begin_request(is_query=False)
        try:
            for value in [change] if isinstance(change, bytes) else change.records(session.channel.record_bytes):
                session.channel.publisher.post(session.channel.headers(request.number), session.timeout, key, value)
            session.post_probe(key, request)
            self._wait(request, time.monotonic() + session.timeout, session.timeout)
            session.take_verdict(request)
        finally:
            session.end_request(request)

    def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Result:
        session = self._session
        timeout = session.timeout if timeout is None else timeout
        deadline = time.monotonic() + timeout
        request = session.begin_request(is_query=True)
        try:
            session.channel.publisher.post(session.channel.headers(request.number), timeout, key, value)
            self._wait(request, deadline, timeout)
            return session.take_result(request)
        finally:
            session.end_request(request)

    def _wait(self, request: Request, deadline: float, timeout: float) -> None:
        self._session.channel.publisher.send_now()
        while futures.wait([request.answered], min(WAKE_SECONDS, timeout)).not_done:
            self._session.check_waiting(deadline, timeout)


def _follow(source: Source, timeout: float | None) -> Iterator[Any]:
    idle_seconds = math.inf if timeout is None else timeout
    deadline = time.monotonic() + idle_seconds
    try:
        while source.step() and (source.ready or not source.has_started or time.monotonic() < deadline):
            while source.ready:
                yield source.ready.popleft()
                deadline = time.monotonic() + idle_seconds
    finally:
        source.close()
