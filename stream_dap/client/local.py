"""Provides a client that needs no broker."""

import time
from collections.abc import Iterator
from typing import Self

from stream_dap.client.blocking import Problem
from stream_dap.client.events import checked_name
from stream_dap.client.following import Assignment, Follower
from stream_dap.client.loading import Init
from stream_dap.client.records import RefusedEvent, Replies, Result, raise_first
from stream_dap.engine import Engine, Rejection
from stream_dap.kafka.topics import DEFAULT_RECORD_BYTES


def _milliseconds() -> int:
    return int(time.time() * 1000)


class LocalClient:
    """Runs the worker's own engine behind the methods of Client, for tests. It keeps every result."""

    def __init__(self) -> None:
        self._engine = Engine()
        self._parser = Replies()
        self._offset = 0
        self._records: list[bytes] = []
        self._refused: list[RefusedEvent] = []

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
        refused, self._refused = self._refused, []
        raise_first(refused)

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False, timeout: float | None = None
    ) -> Iterator[Result | RefusedEvent]:
        """Yields each result and error once, and ends when it has caught up."""
        return self._replies(problem, 0 if from_beginning else len(self._records))

    def watch(self, problem: str, *, timeout: float | None = None) -> Iterator[Assignment]:
        """Yields the whole assignment at once and at each change, and ends when it has caught up."""
        name = checked_name(problem)
        follower = Follower()
        position = len(self._records)
        asked_at = None  # This is the input offset after the last query.
        while True:
            for reply in self._replies(name, position):
                if follower.hear(reply):
                    yield dict(follower.current or {})
            position = len(self._records)
            if not follower.has_question() or asked_at == self._offset:
                return
            self._apply(name.encode(), follower.question())
            asked_at = self._offset

    def _replies(self, problem: str | None, position: int) -> Iterator[Result | RefusedEvent]:
        parser = Replies()
        while position < len(self._records) or self._tick():
            reply = parser.add(self._records[position])
            position += 1
            if reply and problem in (None, reply.problem):
                yield reply

    def _tick(self) -> bool:
        """Does what a worker would have done meanwhile. Returns whether that gave any results."""
        now = 1000 * _milliseconds()
        due = [name for name, problem in self._engine.problems.items() if problem.next_tick() <= now]
        return sum(len(self._apply(name.encode(), b'{"op":"tick"}')) for name in due) > 0

    def _apply(self, key: bytes, value: bytes) -> list[bytes]:
        try:
            records = self._engine.process(key, value, self._offset, _milliseconds()).results
        except Rejection as rejection:
            records = [rejection.record]
        self._offset += 1
        self._records += records
        return list(records)

    def _send(self, key: bytes, value: bytes) -> list[Result | RefusedEvent]:
        replies = [reply for reply in map(self._parser.add, self._apply(key, value)) if reply]
        self._refused += [reply for reply in replies if isinstance(reply, RefusedEvent)]
        return replies

    def _post(self, key: bytes, value: bytes) -> None:
        self._send(key, value)

    def _load(self, key: bytes, init: Init) -> None:
        for value in init.records(lambda: DEFAULT_RECORD_BYTES):
            self._send(key, value)

    def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Result:
        reply = self._send(key, value)[0]
        if self._refused:
            due = [error for error in self._refused if error.problem == reply.problem]
            self._refused = [error for error in self._refused if error.problem != reply.problem]
            raise_first(due, reply if isinstance(reply, Result) else None)
        assert isinstance(reply, Result)
        return reply
