"""One problem: a solver, the ids of its lines, and what has been answered."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from stream_dap.engine.answer import Answer
from stream_dap.engine.axis import COL, ROW, Axis, Mark
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.solver import Solution, _native

_CHEAP_REPAIR = 256  # lines scanned


class Settings(NamedTuple):
    objective: str = "max"
    threshold: float | None = None
    switch_penalty: float = 0
    emit: str = "on_query"
    split: bool = False


class Savepoint(NamedTuple):
    rows: Mark
    cols: Mark
    version: int
    last: Answer | None
    reported: Answer | None
    reset_due: bool


class Problem:
    __slots__ = ("charged", "cols", "core", "last", "reported", "reset_due", "rows", "settings", "version")

    def __init__(self, core: _native.Slotted, rows: Axis, cols: Axis, settings: Settings) -> None:
        self.core = core
        self.rows = rows
        self.cols = cols
        self.settings = settings
        self.version = 0
        self.last: Answer | None = None
        self.reported: Answer | None = None  # the last answer that carried `changes`
        self.reset_due = False  # subscribers may hold other pairs than `reported`
        self.charged = 0  # what the engine has counted against its partition

    def axes_of(self, event: dict[str, Any]) -> tuple[Axis, Axis]:
        """The side of the one line that an event names, and the other side."""
        return (self.rows, self.cols) if "row" in event else (self.cols, self.rows)

    def charge(self) -> int:
        return self.core.charge(LINE_CHARGE)

    def answer(self, solution: Solution) -> Answer:
        return Answer(self.version, solution, self.rows.ids, self.cols.ids)

    def tidy(self) -> None:
        """After a record that removed lines: gives back their slots, once there are many."""
        self.rows.removed.clear()
        self.cols.removed.clear()
        if alive := self.core.compact():
            self.rows = self.rows.compacted(alive[ROW])
            self.cols = self.cols.compacted(alive[COL])

    def begin(self, trial: bool = False) -> Savepoint:
        _native.begin(self.core, trial)
        return Savepoint(self.rows.mark(), self.cols.mark(), self.version, self.last, self.reported, self.reset_due)

    def commit(self) -> None:
        _native.commit(self.core)

    def rollback(self, saved: Savepoint) -> None:
        _native.rollback(self.core)
        self.rows.rollback(saved.rows)
        self.cols.rollback(saved.cols)
        self.version = saved.version
        self.last = saved.last
        self.reported = saved.reported
        self.reset_due = saved.reset_due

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
