"""The problems of one partition, and a record's way to them. A refused record changes nothing."""

from typing import Any

from stream_dap.engine import moves, producers, results, serde
from stream_dap.engine.context import NO_TIMESTAMP, SILENT, Ended, Outcome, PriorAnswers, RecordContext, Shared
from stream_dap.engine.errors import EventError
from stream_dap.engine.limits import LINE_CHARGE, Limits, beyond
from stream_dap.engine.ops import Place, queries, run
from stream_dap.engine.problem import Problem

_RECORD = Place.RECORD  # looking up a member of an enum costs as much as a call


class Engine(Shared):
    def __init__(self, limits: Limits | None = None, partition: int = 0) -> None:
        super().__init__(limits or Limits(), partition)

    def process(
        self,
        key: bytes | None,
        value: bytes | None,
        offset: int,
        timestamp: int = NO_TIMESTAMP,
        prior: PriorAnswers | None = None,
    ) -> Outcome:
        """Apply a Kafka record, or raise Rejection. `timestamp` is in milliseconds."""
        problem = self.by_key.get(key)
        if problem and problem.space and value and moves.apply(self, problem, problem.space, value, timestamp):
            return SILENT
        name = None
        try:
            name = key.decode() if problem and key else self._read_key(key, prior)
            if value is None:  # a tombstone, which is silent if there is nothing to drop
                event = {"op": "drop"} if name in self.problems else {"op": "batch", "events": []}
            else:
                event = serde.decode(value, self.limits)
        except EventError as error:
            raise results.reject(self, error, name, self._peek(value) if name is None else None, offset) from None
        return self.apply(name, event, offset, timestamp, prior)

    def apply(
        self, name: str, event: Any, offset: int, timestamp: int = NO_TIMESTAMP, prior: PriorAnswers | None = None
    ) -> RecordContext:
        """The same for an event that is already decoded."""
        context = RecordContext(self, name, event, offset, timestamp, prior)
        before = context.problem
        try:
            run(context, event, _RECORD)
        except EventError as error:
            raise results.reject(self, error, name, event, offset) from None
        problem = context.problem
        if problem is not before:
            self.put(name, problem)
        if self.loads:
            growth = self.loads.drop_abandoned(context.time)
            self.cells += growth
            context.others += growth
        if problem is None:
            if context.ended == Ended.EMITTING:
                queries.announce_end(context, None)
            return context
        problem.charged = charge = problem.weights.charge(LINE_CHARGE)
        self.cells = context.others + charge
        if problem.on_change or problem.clock.now >= problem.next_emit or context.ended:
            self._announce(context, problem)
        if problem.rows.removed or problem.cols.removed:
            problem.tidy()
        return context

    def put(self, name: str, problem: Problem | None) -> None:
        """Creates, replaces or deletes a problem."""
        if old := self.problems.pop(name, None):
            self.cells -= old.charged
            del self.by_key[name.encode()]
        if problem:
            self.problems[name] = problem
            self.by_key[name.encode()] = problem
            problem.charged = problem.charge()
            self.cells += problem.charged

    def _announce(self, context: RecordContext, problem: Problem) -> None:
        if not problem.settings.emits_by_itself():
            if context.ended == Ended.EMITTING:
                queries.announce_end(context, problem)
            return
        period_is_over = problem.plan_emit()
        has_replaced = context.ended and problem.reported is None
        may_have_changed = context.record["op"] not in ("query", "tick") or problem.clock.expired
        if period_is_over or has_replaced or (problem.on_change and may_have_changed):
            queries.announce(context, problem)

    def _read_key(self, key: bytes | None, prior: PriorAnswers | None) -> str:
        """For one that names no problem. Those that exist keep working, whatever rules or limits have come since."""
        if not key:
            raise EventError("bad_key", "the record has no key; the key must be the problem's id")
        try:
            name = key.decode()
        except UnicodeDecodeError:
            raise producers.binary_key(key) from None
        if len(name) > self.limits.id_length:
            raise EventError("limit_exceeded", f"the record's key is too long; {beyond(self.limits, 'id_length')}")
        if prior is None:  # what an earlier release accepted must be accepted again
            producers.check_new_key(key)
        return name

    def _peek(self, value: bytes | None) -> Any:
        try:
            return serde.decode(value or b"", self.limits)
        except EventError:
            return None
