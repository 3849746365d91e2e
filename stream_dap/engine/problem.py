"""One problem: a solver, the ids of its lines, its clock, and what has been answered."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple

from stream_dap import _native
from stream_dap.engine import clock
from stream_dap.engine.answer import Answer
from stream_dap.engine.axis import COL, ROW, Axis, Mark
from stream_dap.engine.clock import NEVER, Clock, Line
from stream_dap.engine.errors import EventError
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.engine.settings import Settings
from stream_dap.solver import Solution

_CHEAP_REPAIR = 256  # lines scanned


class Savepoint(NamedTuple):
    rows: Mark
    cols: Mark
    clock: clock.Mark
    version: int
    last: Answer | None
    reported: Answer | None
    reset_due: bool


class Problem:
    def __init__(
        self, core: _native.Slotted, rows: Axis, cols: Axis, settings: Settings, now: int = 0, dimensions: int = 0
    ) -> None:
        self.core = core
        self.space: _native.Space | None = None
        if settings.metric is not None:
            radius = math.inf if settings.radius is None else settings.radius
            self.space = _native.Space(core, settings.metric, radius, dimensions)
        self.weights = self.space or core  # whose word on the weights counts
        self.rows = rows
        self.cols = cols
        self.settings = settings
        self.clock = Clock(settings.clock == "event", now)
        self.on_change = settings.emit == "on_change"
        self.next_emit = NEVER
        self.plan_emit()
        self.version = 0
        self.last: Answer | None = None
        self.reported: Answer | None = None  # the last answer that carried `changes`
        self.reset_due = False  # subscribers may hold other pairs than `reported`
        self.announced: Answer | None = None  # it only spares ticks, so it is not stored
        self.charged = 0  # what the engine has counted against its partition

    @classmethod
    def empty(cls) -> Problem:
        return cls(_native.Slotted(0, 0, True, None, 0, False, None), Axis(ROW, [], 0), Axis(COL, [], 0), Settings())

    def axes_of(self, event: dict[str, Any]) -> tuple[Axis, Axis]:
        """The side of the one line that an event names, and the other side."""
        return (self.rows, self.cols) if "row" in event else (self.cols, self.rows)

    def charge(self) -> int:
        return self.weights.charge(LINE_CHARGE)

    def solve(self) -> Answer:
        if self.space is not None:
            self.space.flush()
        return self.answer(self.core.solve())

    def answer(self, solution: Solution) -> Answer:
        return Answer(self.version, solution, self.rows.ids, self.cols.ids)

    def remove_line(self, axis: Axis, slot: int) -> None:
        if self.clock.ttls:
            self.clock.forget(2 * slot + axis.side)
            self._release_partner(axis.side, slot)
        self.weights.remove_line(axis.side, slot)
        axis.remove(slot)

    def unpin(self, row: int) -> None:
        self.clock.release(2 * row + ROW)
        self._release_partner(ROW, row)
        self.weights.unpin(row)

    def _release_partner(self, side: int, slot: int) -> None:
        if (partner := self.core.pinned_to(side, slot)) >= 0:
            self.clock.release(2 * partner + 1 - side)

    def overdue(self) -> list[Line]:
        return self.clock.overdue(lambda line: self.core.pinned_to(line % 2, line // 2) >= 0)

    def expire(self, lines: list[Line]) -> None:
        if lines:
            self.announced = None
            self.clock.most_lines = max(self.clock.most_lines, sum(self.core.shape))
        for line in lines:
            slot, side = divmod(line, 2)
            axis = self.rows if side == ROW else self.cols
            self.clock.expired.append((side, axis.ids[slot]))
            self.remove_line(axis, slot)

    def plan_emit(self) -> bool:
        """Returns whether the last plan's time has come."""
        has_come = self.clock.now >= self.next_emit
        if period := self.settings.period():
            self.next_emit = (self.clock.now // period + 1) * period
        return has_come

    def due(self) -> int:
        """Before this time no line expires, and no period ends."""
        return min(self.clock.alarm, self.next_emit)

    def next_tick(self) -> int:
        """When time alone will next change something, if that is the records' time."""
        if self.clock.by_event:
            return NEVER
        return min(self.clock.earliest(), self.next_emit if self._may_have_news() else NEVER)

    def _may_have_news(self) -> bool:
        last = self.last
        if last is None or last.version != self.version:
            return True
        if last is self.announced:  # with no news, or too large to send
            return False
        return last is not self.reported or bool(self.clock.expired) or self.reset_due

    def tidy(self) -> None:
        """After a record that removed lines: gives back their slots, once there are many."""
        self.rows.removed.clear()
        self.cols.removed.clear()
        self.clock.trim_expired()
        alive = self.core.compact()
        if alive is None:
            return
        self.rows = self.rows.compacted(alive[ROW])
        self.cols = self.cols.compacted(alive[COL])
        if self.space is not None:
            self.space.compact(*alive)
        if self.clock.ttls:
            slots = [list(accumulate(side, initial=0)) for side in alive]
            self.clock.renumber(lambda line: 2 * slots[line % 2][line // 2] + line % 2)
        else:
            self.clock.rebuild_queue()

    def begin(self, trial: bool = False) -> Savepoint:
        _native.begin(self.core, trial)
        if self.space is not None:
            self.space.begin()
        marks = self.rows.mark(), self.cols.mark(), self.clock.begin()
        return Savepoint(*marks, self.version, self.last, self.reported, self.reset_due)

    def commit(self) -> None:
        if self.space is not None:
            self.space.commit()
        _native.commit(self.core)
        self.clock.commit()

    def rollback(self, saved: Savepoint) -> None:
        if self.space is not None:
            self.space.rollback()
        _native.rollback(self.core)
        self.rows.rollback(saved.rows)
        self.cols.rollback(saved.cols)
        self.clock.rollback(saved.clock)
        self.version = saved.version
        self.last = saved.last
        self.reported = saved.reported
        self.reset_due = saved.reset_due

    @contextmanager
    def atomic(self) -> Iterator[None]:
        """A refusal inside undoes it all."""
        saved = self.begin()
        try:
            yield
        except EventError:
            self.rollback(saved)
            raise
        self.commit()

    @contextmanager
    def undone(self) -> Iterator[None]:
        saved = self.begin(trial=True)
        try:
            yield
        finally:
            self.rollback(saved)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undoes whatever happens inside. Repairs that were due anyway are kept if they were costly, or a
        problem that gets only trials would be solved from scratch each time. They can only steer later ties."""
        saved = self.begin(trial=True)
        keep = False  # a refused record is not journaled, so it must change nothing at all
        try:
            before = _native.scans(self.core)
            if self.space is not None:
                self.space.flush()
            _native.repair(self.core)
            costly = _native.scans(self.core) - before > _CHEAP_REPAIR
            with self.undone():
                yield
            keep = costly
        finally:
            if keep:
                self.commit()
            else:
                self.rollback(saved)
