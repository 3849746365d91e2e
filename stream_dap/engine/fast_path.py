"""The fast path, for the commonest records: `set_cell`, `set_row`, `set_col`, and an upsert that moves a line.

A native loop copies their weights or position from JSON into the solver, if they have no optional field but a move's
`ttl`, and a permit from here says that they can cause nothing else. Every other record, and any that the solver turns
down, takes the ordinary way: `Engine.process`.
"""

from collections.abc import Iterator
from typing import Any

from stream_dap._native import apply_bare
from stream_dap.engine.clock import line_of, microseconds, record_time
from stream_dap.engine.engine import Engine
from stream_dap.engine.problem import Problem


def sift(engine: Engine, records: list[Any]) -> Iterator[int]:
    """Applies the records that it can, and yields the place of each other one, for the caller to process at once.
    A record is a tuple that starts with its offset, timestamp, key and value."""
    permits = _Permits(engine)
    limits = engine.limits
    at = 0
    while True:
        if not engine.loads:  # Any record's time may end an abandoned load.
            at = apply_bare(records, at, permits, limits.record_bytes, limits.cells, engine.spare_charge())
        if at == len(records):
            return
        yield at
        permits.pop(records[at][2], None)  # That record may have changed all that its problem's permit rests on.
        at += 1


class Permit:
    """Lets the native loop write to one problem, for as long as no line is due and no period ends."""

    def __init__(self, engine: Engine, name: str, problem: Problem) -> None:
        self._engine = engine
        self._name = name
        self._problem = problem

    @property
    def terms(self) -> tuple[Any, ...]:
        problem = self._problem
        return problem.solver, problem.rows.index, problem.cols.index, self._last_timestamp(), bool(problem.clock.ttls)

    def _last_timestamp(self) -> int:
        return self._problem.clock.last_timestamp_before(self._problem.due())

    def renew(self, timestamp: int, side: int, slot: int, ttl: float | None) -> int:
        """Starts the time of a line that has moved again. Returns the last timestamp that is permitted from now on."""
        clock = self._problem.clock
        clock.follow_record(record_time(timestamp))
        line = line_of(side, slot)
        if ttl is not None:
            clock.set_ttl(line, microseconds(ttl))
        clock.renew(line)
        return self._last_timestamp()

    def settle(self, changes: int, timestamp: int) -> None:
        """Counts the changes that the loop has made, the latest of which had this timestamp."""
        self._problem.version += changes
        self._problem.clock.follow_record(record_time(timestamp))
        self._engine.budget.update(self._name, self._problem)


class _Permits(dict[bytes | None, Permit | None]):
    """By a record's key, its problem's permit. A problem that emits on every change gives None."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def __missing__(self, key: bytes | None) -> Permit | None:
        name = (key or b"").decode(errors="surrogateescape")
        problem = self._engine.problems.get(name)
        self[key] = None if problem is None or problem.on_change else Permit(self._engine, name, problem)
        return self[key]
