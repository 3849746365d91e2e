"""The fast path, for the commonest records: `set_cell`, `set_row`, `set_col`, and an upsert that moves a line.

A native loop copies their weights or position from JSON into the solver, if a permit from here says that they can
cause nothing else. They may have an `id`. A move may also have `if_exists`, an `as_of` that is its line's newest, and
the `ttl` that its line has already. Every other record, and any that the solver turns down, takes the ordinary way:
`Engine.process`.
"""

from collections.abc import Iterator
from typing import Any

from stream_dap._native import apply_bare
from stream_dap.engine import traits
from stream_dap.engine.engine import Engine
from stream_dap.model import positions
from stream_dap.model.axis import ROW
from stream_dap.model.clock import record_time
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError


def sift(engine: Engine, records: list[Any]) -> Iterator[int]:
    """Applies the records that it can, and yields the place of each other one, for the caller to process at once.
    A record is a tuple that starts with its offset, timestamp, key and value."""
    permits = _Permits(engine)
    limits = engine.limits
    at = 0
    while True:
        if not engine.loads:  # Any record's time may end an abandoned load.
            spare = engine.spare_charge()
            at = apply_bare(records, at, permits, limits.record_bytes, limits.id_length, limits.cells, spare)
        if at == len(records):
            return
        yield at
        permits.pop(records[at][2], None)  # That record may have changed all that its problem's permit rests on.
        at += 1


class Permit:
    """Lets the native loop write to one problem, for as long as time alone changes nothing in it."""

    def __init__(self, engine: Engine, name: str, problem: Problem) -> None:
        self._engine = engine
        self._name = name
        self._problem = problem

    @property
    def terms(self) -> tuple[Any, ...]:
        problem = self._problem
        last_timestamp = problem.clock.last_timestamp_before(problem.due())
        may_set_lines = not problem.memory.weights  # Replacing a line's weights ends its remembered ones too.
        return problem.solver, problem.rows.index, problem.cols.index, last_timestamp, may_set_lines

    @property
    def times(self) -> tuple[Any, ...]:
        """Returns what a move needs to stamp its line and put off its deadline. The loop writes to them."""
        clock = self._problem.clock
        places = traits.STAMPED[ROW]
        return (
            clock.now,
            not clock.by_event,
            clock.ttls,
            clock.deadlines.times,
            clock.stamps,
            places["at"],
            places["ttl"],
        )

    def coordinates(self, at: Any) -> list[float] | None:
        """Reads an `at` that is more than a `lat` and a `lon`. It returns None for a bad one."""
        try:
            return positions.coordinates(at, self._problem)
        except EventError:
            return None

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
