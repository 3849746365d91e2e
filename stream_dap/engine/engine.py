"""The problems of one partition, and the ordinary way by which a record reaches them."""

from collections.abc import Callable
from typing import Any

from stream_dap.engine import producers, results, serde
from stream_dap.engine.budget import Budget
from stream_dap.engine.clock import NO_TIMESTAMP
from stream_dap.engine.context import PriorAnswers, RecordContext
from stream_dap.engine.errors import EventError
from stream_dap.engine.limits import Limits, beyond
from stream_dap.engine.loads import Loads
from stream_dap.engine.ops import Place, queries, run
from stream_dap.engine.problem import Problem

_RECORD = Place.RECORD  # Looking up a member of an enum costs as much as a call.


class Engine:
    def __init__(self, limits: Limits | None = None, partition: int = 0) -> None:
        self.limits = limits or Limits()
        self.partition = partition
        self.problems: dict[str, Problem] = {}
        self.budget = Budget()
        self.loads = Loads(self.budget)
        self.on_solve: Callable[[str, float], None] | None = None  # It gets each solve's problem and seconds.
        self.solving: tuple[str, float] | None = None  # It tells other threads which problem, and since when.

    def process(
        self,
        key: bytes | None,
        value: bytes | None,
        offset: int,
        timestamp: int = NO_TIMESTAMP,
        prior: PriorAnswers | None = None,
    ) -> RecordContext:
        """Applies a Kafka record, or raises Rejection and changes nothing. `timestamp` is in milliseconds."""
        name = None
        try:
            name = self._read_key(key, prior)
            if value is None:  # A tombstone drops its problem, and is no error if there is none.
                event = {"op": "drop"} if name in self.problems else {"op": "batch", "events": []}
            else:
                event = serde.decode(value, self.limits)
        except EventError as error:
            raise results.reject(self, error, name, self._peek(value) if name is None else None, offset) from None
        return self.apply(name, event, offset, timestamp, prior)

    def apply(
        self, name: str, event: Any, offset: int, timestamp: int = NO_TIMESTAMP, prior: PriorAnswers | None = None
    ) -> RecordContext:
        """Applies an event that is already decoded, or raises Rejection and changes nothing."""
        context = RecordContext(self, name, event, offset, timestamp, prior)
        before = context.problem
        try:
            run(context, event, _RECORD)
        except EventError as error:
            raise results.reject(self, error, name, event, offset) from None
        problem = context.problem
        if problem is before:
            self.budget.update(name, problem)
        else:
            self.put(name, problem)
        if self.loads:
            self.loads.drop_abandoned(context.time)
        if problem and problem is before and problem.settings is not context.first_settings:
            queries.announce_settings(context, problem)
        elif context.owes_reset or (problem and (problem.on_change or problem.clock.now >= problem.next_emit)):
            queries.announce(context)
        if problem and problem.has_lost_lines:
            problem.compact()
        return context

    def put(self, name: str, problem: Problem | None) -> None:
        """Creates, replaces or deletes a problem."""
        self.problems.pop(name, None)
        if problem is not None:
            self.problems[name] = problem
        self.budget.update(name, problem)

    def spare_charge(self) -> int:
        """Returns how much more the partition may hold. That is below zero after the limit has been lowered."""
        return self.limits.partition_cells - self.budget.total

    def _read_key(self, key: bytes | None, prior: PriorAnswers | None) -> str:
        if not key:
            raise EventError("bad_key", "the record has no key; the key must be the problem's id")
        try:
            name = key.decode()
        except UnicodeDecodeError:
            raise producers.binary_key(key) from None
        if name in self.problems:  # A problem keeps working, whatever rules or limits have come since it began.
            return name
        if len(name) > self.limits.id_length:
            raise EventError("limit_exceeded", f"the record's key is too long; {beyond(self.limits, 'id_length')}")
        if prior is None:  # What an earlier release accepted must be accepted again.
            producers.check_new_key(key)
        return name

    def _peek(self, value: bytes | None) -> Any:
        """Returns the event of a record with a bad key, so that the error can echo its `id` and `meta`."""
        try:
            return serde.decode(value or b"", self.limits)
        except EventError:
            return None
