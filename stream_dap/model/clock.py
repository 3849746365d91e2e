"""A problem's time, and the times of its live lines: their stamps, when they may be paired, and when they leave."""

from collections.abc import Callable
from typing import Any

from stream_dap._native import SECOND, ClockState, Stamps, StampsByLine, TimesByLine
from stream_dap.model.timers import Alarm, Timers
from stream_dap.model.undo import Table, UndoLog, put, refill
from stream_dap.protocol.parts import Id

NO_TIMESTAMP = -1  # Kafka writes this too.
_LEAST_EXPIRED_KEPT = 10_000

Line = int  # One number for a side and a slot takes far less memory than a tuple.
Expired = list[tuple[int, Id]]  # It holds each line's side and id, oldest first.


def line_of(side: int, slot: int) -> Line:
    return 2 * slot + side


def side_and_slot(line: Line) -> tuple[int, int]:
    return line % 2, line // 2


def seconds(time: int) -> float:
    return time // SECOND if time % SECOND == 0 else time / SECOND


class Clock(ClockState):
    """A line with a ttl has a deadline, or else is overdue: its deadline has passed, and a pin holds it."""

    __slots__ = (
        *("alarm", "deadlines", "not_before", "overdue", "stamps", "ttls", "waits"),
        *("expired", "has_woken", "most_lines", "newly_overdue", "omitted", "_undo"),
    )

    def __init__(self, undo: UndoLog, by_event: bool, now: int) -> None:
        self.alarm = Alarm()
        self.stamps = StampsByLine()
        self.ttls = TimesByLine()
        deadlines = TimesByLine()
        super().__init__(by_event, now, self.stamps, self.ttls, deadlines)
        self.deadlines: Timers[Line] = Timers(deadlines, undo, self.alarm)
        self.overdue: dict[Line, bool] = {}  # Its values are all True, as the undo log serves dictionaries.
        self.not_before: dict[Line, int] = {}
        self.waits: Timers[Line] = Timers({}, undo, self.alarm)  # It has each `not_before` that is to come.
        self._undo = undo

        # These say what time has done since the last result with `changes`.
        self.expired: Expired = []
        self.omitted = 0  # So many more lines have expired, whose ids were not kept.
        self.most_lines = 0  # The problem has had this many lines when one expired.
        self.newly_overdue: dict[Line, bool] = {}
        self.has_woken = False  # A line or a pair has stopped waiting, or a cost in time has moved on.

    def put_back(self, old_times: list[tuple[Line, Stamps | None, int | None]]) -> None:
        """Undoes what simple events have done to these lines' stamps and deadlines."""
        for line, stamps, deadline in reversed(old_times):
            put(self.stamps, line, stamps)
            self.deadlines.put(line, deadline)

    def set_ttl(self, line: Line, ttl: int) -> None:
        """Gives a line a ttl. If that is a new one, the caller must `renew` the line next."""
        self._undo.put(self.ttls, line, ttl)

    def renew(self, line: Line, start: int) -> None:
        """Counts a line's ttl from this time, if it has one."""
        ttl = self.ttls.get(line)
        if ttl is None:
            return
        if line in self.overdue:
            if start + ttl <= self.now:
                return
            self._set_overdue(line, None)
        self.deadlines.set(line, start + ttl)

    def set_not_before(self, line: Line, time: int) -> None:
        self._undo.put(self.not_before, line, time or None)
        self.waits.set(line, time if time > self.now else None)

    def forget(self, line: Line) -> None:
        if line in self.ttls:
            self._undo.put(self.ttls, line, None)
            self.deadlines.set(line, None)
            self._set_overdue(line, None)
        if line in self.not_before:
            self.set_not_before(line, 0)
        if line in self.stamps:
            self._undo.put(self.stamps, line, None)

    def release(self, line: Line) -> None:
        """Makes a line that has lost its pin due at once, if it was overdue."""
        if line in self.overdue:
            self._set_overdue(line, None)
            self.deadlines.set(line, self.now)

    def take_expired(self, is_pinned: Callable[[Line], bool]) -> list[Line]:
        """Returns the lines that must leave now. The caller must remove them."""
        due = self.deadlines.take_due(self.now)
        for line in filter(is_pinned, due):
            self._set_overdue(line, True)
        return [line for line in due if line not in self.overdue]

    def _set_overdue(self, line: Line, mark: bool | None) -> None:
        self._undo.put(self.overdue, line, mark)
        self._undo.put(self.newly_overdue, line, mark)

    def has_news(self) -> bool:
        return bool(self.expired or self.newly_overdue or self.has_woken)

    def clear_news(self) -> None:
        self.expired = []  # A savepoint may hold the old list.
        self.omitted = 0
        self.has_woken = False
        for line in list(self.newly_overdue):
            self._undo.put(self.newly_overdue, line, None)

    def trim_expired(self) -> None:
        """Bounds the memory of a problem whose `changes` nobody asks for."""
        kept = max(_LEAST_EXPIRED_KEPT, 2 * self.most_lines)
        if len(self.expired) > kept + kept // 4:
            self.omitted += len(self.expired) - kept
            self.expired = self.expired[-kept:]

    def renumber(self, slots: list[list[int]]) -> None:
        """Moves each line to its new slot, which `slots` gives by side and old slot."""
        tables: list[Table[Line, Any]] = [self.stamps, self.ttls, self.overdue, self.newly_overdue, self.not_before]
        for table in (*tables, self.deadlines.times, self.waits.times):
            refill(table, [(line_of(line % 2, slots[line % 2][line // 2]), value) for line, value in table.items()])
        self.deadlines.rebuild_queue()
        self.waits.rebuild_queue()

    def save(self) -> None:
        """Records, for a savepoint that has just begun, all that is not kept by line."""
        saved = self.now, self.omitted, self.most_lines, self.has_woken
        self._undo.record(self._restore, self.expired, len(self.expired), saved)

    def _restore(self, expired: Expired, count: int, saved: tuple[int, int, int, bool]) -> None:
        del expired[count:]
        self.expired = expired
        self.now, self.omitted, self.most_lines, self.has_woken = saved
