"""When each of many things is due. Times are whole microseconds."""

import heapq
import math
from typing import Generic, TypeVar

from stream_dap._native import LATEST, SECOND
from stream_dap.model.batches import ascending
from stream_dap.model.undo import Table, UndoLog

NEVER = 4 * LATEST * SECOND

Key = TypeVar("Key", int, tuple[int, str], tuple[str, str])


class Alarm:
    """Nothing is due before `time` in any of the Timers that share this, so a record need make one comparison."""

    __slots__ = ("time",)

    def __init__(self) -> None:
        self.time = NEVER


class Timers(Generic[Key]):
    """The queue is only an index. Each key is in it at its own time or an earlier one, so a time may be put off by
    writing to `times` alone. That is the usual change, and simple events make it."""

    __slots__ = ("_alarm", "_queue", "_undo", "times")

    def __init__(self, times: Table[Key, int], undo: UndoLog, alarm: Alarm) -> None:
        self.times: Table[Key, int] = times
        self._queue: list[tuple[int, Key]] = []
        self._undo = undo
        self._alarm = alarm

    def set(self, key: Key, time: int | None) -> None:
        """Sets when a key is due. With None it never is."""
        self._undo.record(self.put, key, self.times.get(key))
        self.put(key, time)

    def take_due(self, now: int) -> dict[Key, int]:
        """Removes the keys that are due, and returns them with their times, in an order that no history affects."""
        due = {}
        while self.earliest() <= now:
            time, key = heapq.heappop(self._queue)
            self.set(key, None)
            due[key] = time
        return {key: due[key] for key in ascending(due)}

    def earliest(self, most_steps: float = math.inf) -> int:
        """Returns the first time. After `most_steps` corrections of the queue it settles for an earlier one."""
        queue = self._queue
        while queue and most_steps > 0 and queue[0][0] != (time := self.times.get(queue[0][1])):
            most_steps -= 1
            if time is None:
                heapq.heappop(queue)
            else:
                heapq.heapreplace(queue, (time, queue[0][1]))
        return queue[0][0] if queue else NEVER

    def rebuild_queue(self) -> None:
        """Call this after `times` has been filled anew."""
        self._queue = ascending((time, key) for key, time in self.times.items())
        self._alarm.time = min(self._alarm.time, self.earliest())

    def put(self, key: Key, time: int | None) -> None:
        """Does what `set` does, and cannot be undone."""
        before = self.times.get(key)
        if time is None:
            if before is not None:
                del self.times[key]
            return
        self.times[key] = time
        if before is None or time < before:
            heapq.heappush(self._queue, (time, key))
            self._alarm.time = min(self._alarm.time, time)
            if len(self._queue) > 2 * len(self.times) + 64:
                self.rebuild_queue()
