"""What a partition shows over HTTP. The partition's thread writes it; readers never wait for a solve."""

import logging
import struct
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from stream_dap._native import Answer
from stream_dap.engine import Engine, Run
from stream_dap.model.axis import COL
from stream_dap.model.problem import Problem
from stream_dap.model.settings import Settings
from stream_dap.protocol import serde
from stream_dap.protocol.errors import show
from stream_dap.worker import metrics
from stream_dap.worker.busy import BusyTime

log = logging.getLogger(__name__)

SLOW_SECONDS = 1  # A longer solve is logged.
_HISTORY = 120  # The history has this many points, a second or more apart.
_SECONDS = itemgetter(1)
_POINT = struct.Struct("dd")  # A time and a weight are packed, as there may be a hundred thousand problems.


class Summary(NamedTuple):
    """A problem between two records. It is replaced, never changed."""

    partition: int
    shape: tuple[int, int]
    version: int
    settings: Settings
    last: Answer | None
    history: bytes
    waiting_history: bytes  # Its points are the columns less the pairs, as counting would take a step a line.
    solve_seconds: float | None  # This is the longest solve among its latest records.
    answered_at: float | None  # It is None if this worker did not see the last answer given.

    def points(self) -> list[tuple[float, float]]:
        return list(_POINT.iter_unpack(self.history))

    def waiting_points(self) -> list[tuple[float, float]]:
        return list(_POINT.iter_unpack(self.waiting_history))


def _extended(history: bytes, now: float, weight: float) -> bytes:
    """Returns the history with a new point, which replaces the newest until that is a second past the one before."""
    times = [time for time, _ in _POINT.iter_unpack(history[-2 * _POINT.size :])]
    crowded = len(times) == 2 and times[1] - times[0] < 1
    return (history[: -_POINT.size] if crowded else history[(1 - _HISTORY) * _POINT.size :]) + _POINT.pack(now, weight)


class Activity:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.summaries: dict[str, Summary] = {}
        self._summarised: dict[str, Problem] = {}  # A new `init` starts a new history, and `configure` does not.
        self.errors: deque[dict[str, Any]] = deque(maxlen=500)
        self.last_progress = time.monotonic()  # At this time records were last applied, or a write acknowledged.
        self._busy = BusyTime()
        engine.keeps_solve_times = True
        self._refresh(engine.problems, {})
        self.summaries = {name: summary._replace(answered_at=None) for name, summary in self.summaries.items()}

    def applied(self, run: Run, names: list[str], is_counted: bool) -> None:
        """Notes a run that has touched these problems. Only its owner counts it, so that workers' metrics add up."""
        self.last_progress = time.monotonic()
        errors = list(map(serde.read_reply, run.errors))
        now = time.time()
        about = {"time": now, "partition": self._engine.partition}
        self.errors += [about | {name: one[name] for name in ("problem", "code", "message")} for one in errors]
        solves = sorted(self._engine.take_solve_times(), key=_SECONDS)
        if is_counted:
            metrics.EVENTS.inc(run.count)
            metrics.STALE_EVENTS.inc(run.stale_events)
            metrics.RESULTS.inc(len(run.replies))
            metrics.SOLVE_SECONDS.observe_sorted(list(map(_SECONDS, solves)))
            for error in errors:
                metrics.ERRORS.labels(error["code"]).inc()
            self._note_tombstones(run)
        for name, seconds in solves[bisect_right(solves, SLOW_SECONDS, key=_SECONDS) :]:
            log.warning("problem %s took %.1f s to solve", show(name), seconds)
        self._busy.add(zip(names, run.seconds))
        self._refresh(names, dict(solves))

    def _note_tombstones(self, run: Run) -> None:
        for name, offset, has_dropped in run.tombstones:
            metrics.TOMBSTONES.labels("dropped" if has_dropped else "ignored").inc()
            if has_dropped:
                log.warning(
                    "A TOMBSTONE HAS DROPPED the problem %s, at offset %d of partition %d. "
                    '"tombstones": "ignore" in its init prevents that',
                    *(show(name), offset, self._engine.partition),
                )

    def busy_shares(self) -> dict[str, float]:
        return self._busy.shares(self._engine.solving)

    def _refresh(self, names: Iterable[str], longest_solves: dict[str, float]) -> None:
        now = time.time()
        for name in names:
            if (problem := self._engine.problems.get(name)) is None:
                self.summaries.pop(name, None)
                self._summarised.pop(name, None)
                continue
            old = self.summaries.get(name)
            last = problem.last
            is_same = self._summarised.get(name) is problem
            history, waiting = (old.history, old.waiting_history) if old and is_same else (b"", b"")
            self._summarised[name] = problem
            answered_at = old.answered_at if old and last else None
            if last and not (old and old.last is last):
                answered_at = now
                history = _extended(history, now, last.solution.weight)
                waiting = _extended(waiting, now, problem.solver.shape[COL] - last.solution.pairs)
            seconds = longest_solves.get(name, old and old.solve_seconds)
            about = problem.solver.shape, problem.version, problem.settings
            self.summaries[name] = Summary(self._engine.partition, *about, last, history, waiting, seconds, answered_at)
