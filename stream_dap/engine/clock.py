"""A problem's time, and when its lines leave. Times are whole microseconds, so that sums do not round."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import NamedTuple

from stream_dap.engine.axis import Id

SECOND = 1_000_000
LATEST = 10**11  # seconds: the year 5138, and less than any recent time in milliseconds
NEVER = 4 * LATEST * SECOND
_LEAST_KEPT = 10_000  # expired lines that nobody has asked for

Line = int  # twice the slot, plus the side
Expired = list[tuple[int, Id]]  # side and id, oldest first


def microseconds(seconds: float) -> int:
    return round(seconds * SECOND)


class Mark(NamedTuple):
    """A clock at a savepoint."""

    now: int
    noted: int
    expired: Expired
    expired_count: int
    omitted: int
    most_lines: int


class Clock:
    """The queue is only an index. Each line with a deadline is parked, or is in it at that time or an earlier one.
    So the usual renewal, which puts a deadline off, does not touch it."""

    __slots__ = (
        *("alarm", "by_event", "deadlines", "expired", "most_lines", "now", "omitted", "ttls"),
        *("_depth", "_noted", "_parked", "_queue"),
    )

    def __init__(self, by_event: bool, now: int = 0) -> None:
        self.by_event = by_event
        self.now = now
        self.alarm = NEVER  # no line is due before this
        self.ttls: dict[Line, int] = {}
        self.deadlines: dict[Line, int] = {}
        self.expired: Expired = []  # since the last result with `changes`
        self.omitted = 0  # more of those, whose ids were not kept
        self.most_lines = 0  # that the problem had when one expired
        self._queue: list[tuple[int, Line]] = []
        self._parked: set[Line] = set()  # they were pinned when they were due
        self._noted: list[tuple[Line, int | None, int | None]] = []  # ttl and deadline, for open savepoints
        self._depth = 0

    def renew(self, line: Line, ttl: int | None) -> None:
        """Starts a line's time again, with its last `ttl` if none is given."""
        if ttl is None and (ttl := self.ttls.get(line)) is None:
            return
        if self._depth:
            self._note(line)
        before = self.deadlines.get(line, NEVER)
        self.ttls[line] = ttl
        self.deadlines[line] = deadline = self.now + ttl
        if deadline < before or line in self._parked:
            self._enqueue(line)

    def forget(self, line: Line) -> None:
        if line in self.ttls:
            self._note(line)
            del self.ttls[line], self.deadlines[line]
            self._parked.discard(line)

    def release(self, line: Line) -> None:
        """The line is no longer pinned."""
        if line in self._parked:
            self._enqueue(line)

    def overdue(self, is_pinned: Callable[[Line], bool]) -> list[Line]:
        """The lines that must leave now, in an order that no history affects. The caller must remove them."""
        found = set()
        while self.earliest() <= self.now:
            _, line = heapq.heappop(self._queue)
            if is_pinned(line):
                self._note(line)
                self._parked.add(line)
            else:
                found.add(line)
        return sorted(found)

    def earliest(self) -> int:
        queue = self._queue
        while queue and queue[0][0] != (deadline := self.deadlines.get(queue[0][1])):
            if deadline is None:
                heapq.heappop(queue)
            else:
                heapq.heapreplace(queue, (deadline, queue[0][1]))
        self.alarm = queue[0][0] if queue else NEVER
        return self.alarm

    def clear_expired(self) -> None:
        self.expired = []  # a savepoint may hold the old list
        self.omitted = 0

    def trim_expired(self) -> None:
        """Bounds the memory of a problem whose `changes` nobody asks for."""
        kept = max(_LEAST_KEPT, 2 * self.most_lines)
        if len(self.expired) > kept + kept // 4:
            self.omitted += len(self.expired) - kept
            self.expired = self.expired[-kept:]

    def renumber(self, fresh: Callable[[Line], Line]) -> None:
        self.ttls = {fresh(line): ttl for line, ttl in self.ttls.items()}
        self.deadlines = {fresh(line): deadline for line, deadline in self.deadlines.items()}
        self._parked = set(map(fresh, self._parked))
        self.rebuild_queue()

    def rebuild_queue(self) -> None:
        self._queue = [(deadline, line) for line, deadline in self.deadlines.items() if line not in self._parked]
        heapq.heapify(self._queue)
        self.earliest()

    def begin(self) -> Mark:
        self._depth += 1
        return Mark(self.now, len(self._noted), self.expired, len(self.expired), self.omitted, self.most_lines)

    def commit(self) -> None:
        self._depth -= 1
        if not self._depth:
            self._noted.clear()

    def rollback(self, mark: Mark) -> None:
        while len(self._noted) > mark.noted:
            line, ttl, deadline = self._noted.pop()
            if ttl is None or deadline is None:
                del self.ttls[line], self.deadlines[line]
                self._parked.discard(line)
            else:
                self.ttls[line] = ttl
                self.deadlines[line] = deadline
                self._enqueue(line)
        self.now = mark.now
        self.expired = mark.expired
        del self.expired[mark.expired_count :]
        self.omitted = mark.omitted
        self.most_lines = mark.most_lines
        self.commit()

    def _note(self, line: Line) -> None:
        if self._depth:
            self._noted.append((line, self.ttls.get(line), self.deadlines.get(line)))

    def _enqueue(self, line: Line) -> None:
        self._parked.discard(line)
        heapq.heappush(self._queue, (self.deadlines[line], line))
        self.alarm = self._queue[0][0]
        if len(self._queue) > 2 * len(self.deadlines) + 64:
            self.rebuild_queue()
