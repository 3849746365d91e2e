"""Holds what the blocking and asyncio clients share. Only the methods that say so block."""

import itertools
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress

from stream_dap.client.channel import RequestChannel
from stream_dap.client.feed import Feed
from stream_dap.client.following import Assignment, Follower
from stream_dap.client.records import RefusedEvent, Replies, Result, raise_first
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection
from stream_dap.kafka.topics import Recreated

WAKE_SECONDS = 0.1  # A wait checks for faults this often.
_POLL_SECONDS = 1  # A watched problem that does not emit by itself is queried this often.

Answered = tuple[Result | None, list[RefusedEvent]]  # The list holds the problem's refusals up to the answer.


class Session:
    def __init__(self, connection: Connection, timeout: float) -> None:
        """Blocks until it is connected and the topics exist."""
        self.timeout = timeout
        self._numbers = itertools.count(1)
        self._replies = Replies()
        self._lock = threading.Lock()
        self._waiting: dict[int, Future[Answered]] = {}
        self._refused: list[RefusedEvent] = []
        self.channel = RequestChannel(connection, self._on_reply)

    def offer(self, key: bytes, value: bytes) -> bool:
        """Queues an event and returns True, or returns False if the queue is full."""
        self.channel.check()
        return self.channel.publisher.offer(key, value, self.channel.unnumbered)

    def post(self, key: bytes, value: bytes) -> None:
        """Queues an event, and blocks while the queue is full."""
        # This repeats `offer` instead of calling it, to save a call for each event on the hot publishing path.
        channel = self.channel
        if channel.fault is not None:
            raise channel.fault
        if not channel.publisher.offer(key, value, channel.unnumbered):
            channel.publisher.post(key, value, channel.unnumbered, self.timeout)

    def begin_request(self) -> tuple[int, Future[Answered]]:
        self.channel.check()
        number = next(self._numbers)
        future = self._waiting[number] = Future()
        return number, future

    def check_waiting(self, deadline: float, timeout: float) -> None:
        self.channel.check()
        self.channel.publisher.poll(0)
        self.channel.publisher.raise_undelivered()
        if time.monotonic() > deadline:
            raise self.channel.timed_out(timeout)

    def end_request(self, number: int) -> None:
        """Stops waiting for a reply. Refusals that came with an unclaimed answer are kept, to be raised later."""
        with self._lock:
            future = self._waiting.pop(number, None)
            if future is not None and future.done():
                self._refused[:0] = future.result()[1]

    def take_result(self, number: int) -> Result:
        with self._lock:
            result, refused = self._waiting.pop(number).result()
        raise_first(refused, result)
        assert result is not None
        return result

    def _on_reply(self, number: int, value: bytes) -> None:
        reply = self._replies.add(value)
        if reply is None:
            return
        with self._lock:
            if isinstance(reply, RefusedEvent):
                self._refused.append(reply)
            future = self._waiting.get(number)
            if future is None or future.done():
                return
            # A problem's replies come in order, so every earlier refusal is in by now.
            due = [error for error in self._refused if error.problem == reply.problem]
            self._refused = [error for error in self._refused if error.problem != reply.problem]
            future.set_result((reply if isinstance(reply, Result) else None, due))

    def flush(self, timeout: float | None) -> None:
        """Blocks until a worker has handled every event sent so far, and raises the first refusal."""
        self.channel.wait_until_applied(self.timeout if timeout is None else timeout)
        self._raise_refusals()

    def _raise_refusals(self) -> None:
        with self._lock:
            refused, self._refused = self._refused, []
        raise_first(refused)

    def close(self, in_error: bool) -> None:
        """Blocks to deliver what is queued, then closes. If `in_error`, the caller's own exception takes precedence."""
        channel = self.channel
        if channel.is_inherited:
            return
        try:
            with suppress(TimeoutError):  # `raise_undelivered` below names the events that are left.
                channel.publisher.flush(2 if in_error else self.timeout)
            if not in_error and not channel.publisher.backlog() and channel.fault is None:
                if channel.publisher.touched and channel.admin.has_workers():
                    channel.wait_until_applied(self.timeout)
                self._raise_refusals()
        except StreamDapError:
            if not in_error:
                raise
        finally:
            channel.close()
        if not in_error:
            channel.publisher.raise_undelivered()


class Subscription:
    """Collects results and errors in `ready`."""

    def __init__(self, session: Session, problem: str | None, from_beginning: bool) -> None:
        self.ready: deque[Result | RefusedEvent] = deque()
        self._channel = session.channel
        self._key = None if problem is None else problem.encode()
        self._starts = None if from_beginning else session.channel.positions()
        self._feed: Feed | None = None
        self._closed = False
        self._replies = Replies()

    def step(self) -> bool:
        """Blocks for a moment to fill `ready`. Returns False once the client is closed."""
        if self._channel.is_inherited or isinstance(self._channel.fault, Recreated):
            self._channel.check()
        if self._channel.is_closed:
            return False
        self._feed = self._feed or self._channel.follow(self._starts, self._key)
        if self._closed:  # Another thread closed the subscription while its feed was being opened.
            self.close()
        self.ready.extend(filter(None, (self._replies.add(record.value()) for record in self._feed.read(WAKE_SECONDS))))
        return True

    def close(self) -> None:
        self._closed = True
        if self._feed is not None and not self._channel.is_inherited:
            self._feed.close()


class Watch:
    """Collects a problem's whole assignment in `ready` at each change. Its `step` blocks for a moment."""

    def __init__(self, session: Session, problem: str) -> None:
        self.ready: deque[Assignment] = deque()
        self._session = session
        self._key = problem.encode()
        self._results = Subscription(session, problem, from_beginning=False)
        self._follower = Follower()
        self._asked = 0.0

    def step(self) -> bool:
        channel = self._session.channel
        follower = self._follower
        if not self._results.ready and not channel.is_closed:
            self._ask_if_due()
        is_open = bool(self._results.ready) or self._results.step()
        # Results are taken one at a time, or a burst of them would hold as many copies of the assignment.
        while self._results.ready and not self.ready:
            if follower.hear(self._results.ready.popleft()):
                self.ready.append(dict(follower.current or {}))
        if is_open and follower.current is None:
            self._session.check_waiting(self._asked + self._session.timeout, self._session.timeout)
        return is_open

    def _ask_if_due(self) -> None:
        channel = self._session.channel
        channel.check()
        if (self._follower.urgent or time.monotonic() > self._asked + _POLL_SECONDS) and self._follower.has_question():
            self._asked = time.monotonic()
            channel.publisher.post(self._key, self._follower.question(), None, self._session.timeout)

    def close(self) -> None:
        self._results.close()
