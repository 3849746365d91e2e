"""Moves the clocks of silent problems. A tick goes through the events topic, so answers depend on that alone."""

import logging
import math
import time
from collections.abc import Iterable
from concurrent.futures import Future

from stream_dap._native import SECOND
from stream_dap.engine import Engine
from stream_dap.kafka.sending import Sink
from stream_dap.kafka.topics import Topic
from stream_dap.model.timers import NEVER

log = logging.getLogger(__name__)

TICK = b'{"op":"tick","ignore_unknown":true}'  # The problem may be dropped meanwhile.
_GRACE = 0.02  # Within this many seconds, another record usually does a tick's work.
_AGAIN = 0.5  # A tick is sent again after this many seconds, in case the broker's clock was behind ours.
_AFTER_FAILURE = 10
_LONGEST_PAUSE = 1  # Our own clock may be set meanwhile.


class Ticker:
    """Sends the ticks of one partition."""

    def __init__(self, events: Topic, partition: int, sink: Sink) -> None:
        self._events = events
        self._partition = partition
        self._sink = sink
        self._dues: dict[str, int] = {}
        self._plans: dict[str, float] = {}  # These times are by our own clock.
        self._soonest = math.inf
        self._sent: Future[int] | None = None  # It is the acknowledgement of the last ticks.

    def plan(self, engine: Engine, names: Iterable[str]) -> None:
        """Plans the next tick of each problem that has just had records."""
        for name in names:
            problem = engine.problems.get(name)
            due = NEVER if problem is None else problem.next_tick()
            if due == self._dues.get(name, NEVER):
                continue
            if due == NEVER:
                del self._dues[name], self._plans[name]
                continue
            self._dues[name] = due
            self._plans[name] = due / SECOND + _GRACE
            self._soonest = min(self._soonest, self._plans[name])

    def send_due(self, applied: int, delay: float = 0) -> float:
        """Sends the ticks that have been due for `delay` seconds. Returns the seconds until the next call."""
        now = time.time() - delay
        if now >= self._soonest and self._has_caught_up(applied, now):
            names = [name for name, planned in self._plans.items() if planned <= now]
            self._plans.update(dict.fromkeys(names, now + _AGAIN))
            self._soonest = min(self._plans.values(), default=math.inf)
            if names:
                ticks = [(name.encode(), TICK, ()) for name in names]
                self._sent = self._sink.send(self._events, self._partition, ticks)
        return min(max(self._soonest - now, _GRACE), _LONGEST_PAUSE)

    def _has_caught_up(self, applied: int, now: float) -> bool:
        """Returns whether the last ticks have been applied, so that more do not pile up behind a backlog."""
        sent = self._sent
        if sent is None or not sent.done():
            return sent is None
        if (error := sent.exception()) is None:
            return applied >= sent.result()
        log.error("no line expires, and no result is emitted, in a silent problem: %s", error)
        self._sent = None
        self._soonest = now + _AFTER_FAILURE
        return False
