"""Holds what the blocking and asyncio clients share. Only the methods that say so block."""

import itertools
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

from stream_dap.client.channel import RequestChannel
from stream_dap.client.lookup import WorkerLookup
from stream_dap.client.publisher import PROBE, partition_of, probe_key
from stream_dap.client.records import RefusedEvent, Replies, Result, raise_first, refuses_change
from stream_dap.client.refusals import CallbackThread, OnRefusal, Refusals
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection

WAKE_SECONDS = 0.1  # A wait checks for faults this often.


class Request:
    """A call that waits for a reply. A change has none, so a probe follows it, whose reply says that it is done."""

    def __init__(self, number: int, probe_number: int | None) -> None:
        self.number = number
        self.probe_number = probe_number
        self.answered: Future[Result | None] = Future()
        self.result: Result | None = None  # This is the last result that a change has given by itself.
        self.refused: list[RefusedEvent] = []  # The call is to raise these.


class Session:
    def __init__(self, connection: Connection, timeout: float, on_refusal: OnRefusal | None) -> None:
        """Blocks until it is connected and the topics exist."""
        self.timeout = timeout
        self._numbers = itertools.count(1)
        self._replies = Replies()
        self._lock = threading.Lock()
        self._requests: dict[int, Request] = {}
        self._callbacks = None if on_refusal is None else CallbackThread(on_refusal)
        self._refusals = Refusals(self._callbacks.submit if self._callbacks else None)
        try:
            self.channel = RequestChannel(connection, self._on_reply, on_pause=self._refusals.log_uncollected)
        except BaseException:
            self._stop_callbacks()
            raise
        self.lookup = WorkerLookup(self.channel.admin)
        # It queues an event for a key, and blocks while the queue is full. A method would cost each event a call more.
        self.post = partial(self.channel.publisher.post, self.channel.unnumbered, timeout)

    def begin_request(self, is_query: bool) -> Request:
        self.channel.check()
        request = Request(next(self._numbers), None if is_query else next(self._numbers))
        self._requests.update(dict.fromkeys(filter(None, (request.number, request.probe_number)), request))
        return request

    def post_probe(self, key: bytes, request: Request) -> None:
        """Queues a request's probe, behind all that has been queued for this key. It blocks while the queue is full."""
        assert request.probe_number is not None
        publisher = self.channel.publisher
        count = publisher.topic.partitions
        headers = self.channel.headers(request.probe_number)
        publisher.post(headers, self.timeout, probe_key(partition_of(key, count), count), PROBE)

    def check_waiting(self, deadline: float, timeout: float) -> None:
        self.channel.check()
        self.channel.publisher.poll(0)
        self.channel.publisher.raise_undelivered()
        if time.monotonic() > deadline:
            raise self.channel.timed_out(timeout)

    def end_request(self, request: Request) -> None:
        """Stops waiting for a reply. Refusals that the call has not raised go the way of all others."""
        with self._lock:
            self._requests.pop(request.number, None)
            self._requests.pop(request.probe_number or 0, None)
        for error in request.refused:
            self._refusals.add(error)

    def take_result(self, request: Request) -> Result:
        result = request.answered.result()
        refused, request.refused = request.refused, []
        raise_first(refused, result)
        assert result is not None
        return result

    def take_verdict(self, request: Request) -> None:
        """Raises the refusal of a change whose probe has been answered, if it has one."""
        self.channel.publisher.poll(0)
        self.channel.publisher.raise_undelivered()
        refused, request.refused = request.refused, []
        raise_first(refused)

    def _on_reply(self, number: int, value: bytes) -> None:
        reply = self._replies.add(value)
        if reply is None:
            return
        with self._lock:
            request = self._requests.get(number)
            if request is not None and not request.answered.done() and self._settle(request, number, reply):
                return
        if isinstance(reply, RefusedEvent):
            self._refusals.add(reply)

    def _settle(self, request: Request, number: int, reply: Result | RefusedEvent) -> bool:
        """Gives a request a reply that bears its number. Returns whether the reply is the request's to deal with."""
        if number == request.probe_number:
            request.answered.set_result(request.result or (reply if isinstance(reply, Result) else None))
        elif request.probe_number is not None:
            if not refuses_change(reply):
                request.result = reply if isinstance(reply, Result) else request.result
                return False
            request.refused.append(reply)
        else:
            # A problem's replies come in order, so every earlier refusal is in by now.
            request.refused = self._refusals.take(lambda error: error.problem == reply.problem)
            request.refused += [reply] if isinstance(reply, RefusedEvent) else []
            request.answered.set_result(reply if isinstance(reply, Result) else None)
        return True

    def flush(self, timeout: float | None) -> None:
        """Blocks until a worker has handled every event sent so far, and raises the first refusal."""
        timeout = self.timeout if timeout is None else timeout
        self.channel.wait_until_applied(timeout)
        if self._callbacks is not None:
            self._callbacks.wait(timeout)
        raise_first(self._refusals.take())

    def _stop_callbacks(self) -> None:
        if self._callbacks is not None:
            self._callbacks.stop()

    def close(self, in_error: bool) -> None:
        """Blocks to deliver what is queued, then closes. If `in_error`, the caller's own exception takes precedence."""
        channel = self.channel
        if channel.is_inherited:
            return
        try:
            with suppress(TimeoutError):  # `raise_undelivered` below names the events that are left.
                channel.publisher.flush(2 if in_error else self.timeout)
            if not in_error and not channel.publisher.backlog() and channel.publisher.fault is None:
                if channel.publisher.touched and channel.admin.has_workers():
                    channel.wait_until_applied(self.timeout)
                if self._callbacks is not None:
                    self._callbacks.wait(self.timeout)
                    channel.publisher.flush(self.timeout)  # They may have sent events of their own.
                raise_first(self._refusals.take())
        except StreamDapError:
            if not in_error:
                raise
        finally:
            channel.close()
            self._stop_callbacks()
            self._refusals.log_uncollected(patience=0)
        if not in_error:
            channel.publisher.raise_undelivered()
