"""Moves the clocks of silent problems. A tick goes through the events topic, so answers depend on that alone."""

import logging
import math
import time

from stream_dap.engine import Engine
from stream_dap.engine.clock import NEVER, SECOND
from stream_dap.kafka.admin import Topic
from stream_dap.kafka.connection import BrokerError
from stream_dap.kafka.sending import Sink

log = logging.getLogger(__name__)

TICK = b'{"op":"tick","ignore_unknown":true}'  # the problem may be dropped meanwhile
_GRACE = 0.02  # seconds, in which another record usually does a tick's work
_AGAIN = 0.5  # seconds, if the broker's clock was behind ours
_AFTER_FAILURE = 10


def dues(engine: Engine, names: list[str]) -> dict[str, int]:
    """On the engine's thread: when each of these problems will need a tick."""
    return {name: problem.next_tick() if (problem := engine.problems.get(name)) else NEVER for name in names}


class Ticker:
    """For one partition."""

    def __init__(self, events: Topic, partition: int, sink: Sink) -> None:
        self._events = events
        self._partition = partition
        self._sink = sink
        self._dues: dict[str, int] = {}
        self._plans: dict[str, float] = {}  # by our own clock
        self._soonest = math.inf
        self._sent_until = 0  # the offset after our last tick
        self._warned = events.append_time is not False

    def plan(self, dues: dict[str, int]) -> None:
        for name, due in dues.items():
            if due == self._dues.get(name, NEVER):
                continue
            if due == NEVER:
                del self._dues[name], self._plans[name]
                continue
            self._dues[name] = due
            self._plans[name] = due / SECOND + _GRACE
            self._soonest = min(self._soonest, self._plans[name])
        if self._dues and not self._warned:
            self._warned = True
            log.warning(
                "%s keeps publishers' own timestamps, so one with a wrong clock can expire every line. "
                "Fix: kafka-configs.sh --alter --topic %s --add-config message.timestamp.type=LogAppendTime",
                *(self._events.name, self._events.name),
            )

    async def send_due(self, position: int) -> None:
        """Behind a backlog it waits for its last ticks to be applied, and does not pile up more."""
        now = time.time()
        if now < self._soonest or position < self._sent_until:
            return
        names = [name for name, planned in self._plans.items() if planned <= now]
        self._plans.update(dict.fromkeys(names, now + _AGAIN))
        self._soonest = min(self._plans.values(), default=math.inf)
        if not names:
            return
        try:
            self._sent_until = await self._sink(self._events, self._partition, [(n.encode(), TICK, ()) for n in names])
        except BrokerError as error:
            log.error("no line expires, and no result is emitted, in a silent problem: %s", error)
            self._soonest = now + _AFTER_FAILURE
