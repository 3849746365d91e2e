"""A problem's time, and when its lines leave. Times are whole microseconds, so that sums do not round."""

import heapq
from collections.abc import Callable

from stream_dap.engine.axis import Id
from stream_dap.engine.undo import UndoLog

SECOND = 1_000_000
LATEST = 10**11  # In seconds this is the year 5138, and it is less than any recent time in milliseconds.
NEVER = 4 * LATEST * SECOND
NO_TIMESTAMP = -1  # Kafka writes this too.
_LATEST_TIMESTAMP = 1000 * LATEST
_LEAST_EXPIRED_KEPT = 10_000

Line = int  # One number for a side and a slot takes far less memory than a tuple.
Expired = list[tuple[int, Id]]  # It holds each line's side and id, oldest first.


def line_of(side: int, slot: int) -> Line:
    return 2 * slot + side


def side_and_slot(line: Line) -> tuple[int, int]:
    return line % 2, line // 2


def microseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def record_time(timestamp: int) -> int:
    """Returns the time of a Kafka timestamp. A wild one counts as 0, so that it moves no clock."""
    return 1000 * timestamp if timestamp <= _LATEST_TIMESTAMP else 0


class Clock:
    """The queue is only an index. Each line with a deadline is in it at that time or an earlier one, so the usual
    renewal, which puts a deadline off, does not touch it. A line that was pinned when it was due is parked instead."""

    __slots__ = (
        *("alarm", "by_event", "deadlines", "expired", "most_lines", "now", "omitted", "ttls"),
        *("_parked", "_queue", "_undo"),
    )

    def __init__(self, undo: UndoLog, by_event: bool, now: int) -> None:
        self.by_event = by_event
        self.now = now
        self.alarm = NEVER  # No line is due before this.
        self.ttls: dict[Line, int] = {}
        self.deadlines: dict[Line, int] = {}
        self.expired: Expired = []  # These have left since the last result with `changes`.
        self.omitted = 0  # So many more have left, whose ids were not kept.
        self.most_lines = 0  # The problem has had this many lines when one expired.
        self._queue: list[tuple[int, Line]] = []
        self._parked: set[Line] = set()
        self._undo = undo

    def follow_record(self, time: int) -> None:
        if time > self.now and not self.by_event:
            self.now = time

    def last_timestamp_before(self, time: int) -> int:
        """Returns the latest timestamp that a record may have if the clock is to stay before this time."""
        if self.now >= time:
            return NO_TIMESTAMP - 1
        return _LATEST_TIMESTAMP if self.by_event else min((time - 1) // 1000, _LATEST_TIMESTAMP)

    def set_ttl(self, line: Line, ttl: int) -> None:
        """Gives a line a ttl. The caller must `renew` the line next."""
        if self.ttls.get(line) != ttl:
            self._save_line(line)
            self.ttls[line] = ttl

    def renew(self, line: Line) -> None:
        """Starts a line's time again, if it has a ttl."""
        if (ttl := self.ttls.get(line)) is None:
            return
        self._save_line(line)
        before = self.deadlines.get(line, NEVER)
        self.deadlines[line] = deadline = self.now + ttl
        if deadline < before or line in self._parked:
            self._enqueue(line)

    def forget(self, line: Line) -> None:
        if line in self.ttls:
            self._save_line(line)
            self._put_line(line, None, None)

    def unpark(self, line: Line) -> None:
        """Queues a line again that has lost a pin, which may have held it past its deadline."""
        if line in self._parked:
            self._enqueue(line)

    def take_due(self, is_pinned: Callable[[Line], bool]) -> list[Line]:
        """Returns the lines that must leave now, in an order that no history affects. The caller must remove them."""
        found = set()
        while self.earliest() <= self.now:
            _, line = heapq.heappop(self._queue)
            if is_pinned(line):
                self._save_line(line)
                self._parked.add(line)
            else:
                found.add(line)
        return sorted(found)

    def earliest(self) -> int:
        """Returns the first deadline of a line that is not parked."""
        queue = self._queue
        while queue and queue[0][0] != (deadline := self.deadlines.get(queue[0][1])):
            if deadline is None:
                heapq.heappop(queue)
            else:
                heapq.heapreplace(queue, (deadline, queue[0][1]))
        self.alarm = queue[0][0] if queue else NEVER
        return self.alarm

    def clear_expired(self) -> None:
        self.expired = []  # A savepoint may hold the old list.
        self.omitted = 0

    def trim_expired(self) -> None:
        """Bounds the memory of a problem whose `changes` nobody asks for."""
        kept = max(_LEAST_EXPIRED_KEPT, 2 * self.most_lines)
        if len(self.expired) > kept + kept // 4:
            self.omitted += len(self.expired) - kept
            self.expired = self.expired[-kept:]

    def renumber(self, slots: list[list[int]]) -> None:
        """Moves each line to its new slot, which `slots` gives by side and old slot."""
        fresh = {line: line_of(side, slots[side][slot]) for line in self.ttls for side, slot in [side_and_slot(line)]}
        self.ttls = {fresh[line]: ttl for line, ttl in self.ttls.items()}
        self.deadlines = {fresh[line]: deadline for line, deadline in self.deadlines.items()}
        self._parked = {fresh[line] for line in self._parked}
        self.rebuild_queue()

    def rebuild_queue(self) -> None:
        self._queue = [(deadline, line) for line, deadline in self.deadlines.items() if line not in self._parked]
        heapq.heapify(self._queue)
        self.earliest()

    def save(self) -> None:
        """Records, for a savepoint that has just begun, all that is not kept by line."""
        self._undo.record(self._restore, self.now, self.expired, len(self.expired), self.omitted, self.most_lines)

    def _restore(self, now: int, expired: Expired, count: int, omitted: int, most_lines: int) -> None:
        del expired[count:]
        self.now = now
        self.expired = expired
        self.omitted = omitted
        self.most_lines = most_lines

    def _save_line(self, line: Line) -> None:
        if self._undo.savepoints:
            self._undo.record(self._put_line, line, self.ttls.get(line), self.deadlines.get(line))

    def _put_line(self, line: Line, ttl: int | None, deadline: int | None) -> None:
        if ttl is None or deadline is None:
            self.ttls.pop(line, None)
            self.deadlines.pop(line, None)
            self._parked.discard(line)
        else:
            self.ttls[line] = ttl
            self.deadlines[line] = deadline
            self._enqueue(line)

    def _enqueue(self, line: Line) -> None:
        self._parked.discard(line)
        heapq.heappush(self._queue, (self.deadlines[line], line))
        self.alarm = self._queue[0][0]
        if len(self._queue) > 2 * len(self.deadlines) + 64:
            self.rebuild_queue()
