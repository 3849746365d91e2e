"""Provides a client that needs no broker."""

import math
import time
from collections.abc import Iterator
from typing import Any, Literal, Self, overload

from stream_dap._native import LATEST
from stream_dap.client.blocking import Problem
from stream_dap.client.events import checked_name
from stream_dap.client.following import Assignment, Follower
from stream_dap.client.happenings import Happening, OfferFollower
from stream_dap.client.loading import Init
from stream_dap.client.records import RefusedEvent, Replies, Result, raise_first, refuses_change
from stream_dap.client.refusals import OnRefusal, Refusals
from stream_dap.engine import Engine, Rejection
from stream_dap.kafka.topics import DEFAULT_RECORD_BYTES
from stream_dap.model.timers import NEVER
from stream_dap.protocol.parts import Pair


def _milliseconds() -> int:
    return int(time.time() * 1000)


class LocalClient:
    """Runs the worker's own engine behind the methods of Client, for tests. It keeps every result."""

    def __init__(self, *, on_refusal: OnRefusal | None = None) -> None:
        self._engine = Engine()
        self._parser = Replies()
        self._offset = 0
        self._records: list[bytes] = []
        self._refusals = Refusals(on_refusal)
        self._skipped = 0  # `advance` has put the clock this many milliseconds ahead.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()

    def close(self) -> None:
        self.flush()

    def problem(self, name: str) -> Problem:
        return Problem(self, name)

    def flush(self, timeout: float | None = None) -> None:
        raise_first(self._refusals.take())

    def advance(self, seconds: float) -> None:
        """Moves the clock on, with each tick that a worker would send meanwhile, at its own time."""
        if not 0 <= seconds <= LATEST:
            raise ValueError(f"the clock cannot move by {seconds} seconds")
        self._tick()
        left = round(1000 * seconds)
        while left > 0:
            due = min((problem.next_tick() for problem in self._engine.problems.values()), default=NEVER)
            step = min(left, max(1, math.ceil(due / 1000) - self._now()))
            self._skipped += step
            left -= step
            self._tick()

    def _now(self) -> int:
        return _milliseconds() + self._skipped

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False, timeout: float | None = None
    ) -> Iterator[Result | RefusedEvent]:
        """Yields each result and error once, and ends when it has caught up."""
        return self._replies(problem, 0 if from_beginning else len(self._records))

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
        """Yields the whole assignment at once and at each change, and ends when it has caught up."""
        return (follower.present(pairs) for follower in self._watch(checked_name(problem), latest))

    def _watch(self, name: str, latest: bool) -> Iterator[Follower]:
        follower = Follower()
        position = len(self._records)
        asked_at = None  # This is the input offset after the last query.
        while True:
            for reply in self._replies(name, position):
                if follower.hear(reply) and not latest:
                    yield follower
            position = len(self._records)
            if follower.has_question() and (follower.urgent or asked_at != self._offset):
                self._apply(name.encode(), follower.question())
                asked_at = self._offset
            elif follower.has_news():
                yield follower
            else:
                return

    def offers(self, problem: str, *, timeout: float | None = None) -> Iterator[Happening]:
        """Yields the open offers and pins, and then all that happens to them. It ends when it has caught up."""
        follower = OfferFollower()
        replies = self._replies(checked_name(problem), len(self._records))
        self._apply(problem.encode(), follower.question())
        return self._happenings(problem, follower, replies)

    def _happenings(
        self, name: str, follower: OfferFollower, replies: Iterator[Result | RefusedEvent]
    ) -> Iterator[Happening]:
        for reply in replies:
            follower.hear(reply)
            if follower.has_question():
                self._apply(name.encode(), follower.question())
            while follower.ready:
                yield follower.ready.popleft()

    def _replies(self, problem: str | None, position: int) -> Iterator[Result | RefusedEvent]:
        parser = Replies()
        while position < len(self._records) or self._tick():
            reply = parser.add(self._records[position])
            position += 1
            if reply and problem in (None, reply.problem):
                yield reply

    def _tick(self) -> bool:
        """Does what a worker would have done meanwhile. Returns whether that gave any results."""
        now = 1000 * self._now()
        due = [name for name, problem in self._engine.problems.items() if problem.next_tick() <= now]
        return sum(len(self._apply(name.encode(), b'{"op":"tick"}')) for name in due) > 0

    def _apply(self, key: bytes, value: bytes) -> list[bytes]:
        try:
            records = self._engine.process(key, value, self._offset, self._now()).results
        except Rejection as rejection:
            records = [rejection.record]
        self._offset += 1
        self._records += records
        return list(records)

    def _send(self, key: bytes, value: bytes) -> list[Result | RefusedEvent]:
        self._refusals.log_uncollected()
        return [reply for reply in map(self._parser.add, self._apply(key, value)) if reply]

    def _pass_on(self, replies: list[Result | RefusedEvent]) -> None:
        for reply in replies:
            if isinstance(reply, RefusedEvent):
                self._refusals.add(reply)

    def _post(self, key: bytes, value: bytes) -> None:
        self._pass_on(self._send(key, value))

    def _load(self, key: bytes, init: Init) -> None:
        for value in init.records(lambda: DEFAULT_RECORD_BYTES):
            self._post(key, value)

    def _confirm(self, key: bytes, change: bytes | Init) -> None:
        values = [change] if isinstance(change, bytes) else change.records(lambda: DEFAULT_RECORD_BYTES)
        replies = [reply for value in values for reply in self._send(key, value)]
        self._pass_on([reply for reply in replies if not refuses_change(reply)])
        raise_first(list(filter(refuses_change, replies)))

    def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Result:
        reply, *later = self._send(key, value)
        refused = self._refusals.take(lambda error: error.problem == reply.problem)
        self._pass_on(later)
        if isinstance(reply, RefusedEvent):
            raise_first([*refused, reply])
        assert isinstance(reply, Result)
        raise_first(refused, reply)
        return reply
