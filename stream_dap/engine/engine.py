"""The problems of one partition, and a record's way to them. A refused record changes nothing."""

from typing import Any

from stream_dap.engine import results, wire
from stream_dap.engine.errors import EventError
from stream_dap.engine.limits import Limits, beyond
from stream_dap.engine.ops import Place, queries, run
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import Past, Shared, Turn

_RECORD = Place.RECORD  # looking up a member of an enum costs as much as a call


class Engine(Shared):
    def __init__(self, limits: Limits | None = None, partition: int = 0) -> None:
        super().__init__(limits or Limits(), partition)

    def process(self, key: bytes | None, value: bytes | None, offset: int, past: Past | None = None) -> Turn:
        """Apply a Kafka record, or raise Rejection. The turn has its results."""
        name = None
        try:
            name = self._read_key(key)
            if value is None:  # a tombstone, which is silent if there is nothing to drop
                event = {"op": "drop"} if name in self.problems else {"op": "batch", "events": []}
            else:
                event = wire.decode(value, self.limits)
        except EventError as error:
            raise results.reject(self, error, name, self._peek(value) if name is None else None, offset) from None
        return self.apply(name, event, offset, past)

    def apply(self, name: str, event: Any, offset: int, past: Past | None = None) -> Turn:
        """The same for an event that is already decoded."""
        turn = Turn(self, name, event, offset, past)
        before = turn.problem
        try:
            run(turn, event, _RECORD)
        except EventError as error:
            raise results.reject(self, error, name, event, offset) from None
        if event["op"] == "query":
            return turn
        problem = turn.problem
        if problem is not before:
            self.put(name, problem)
        if problem is not None:
            self._settle(turn, problem)
        return turn

    def put(self, name: str, problem: Problem | None) -> None:
        """Creates, replaces or deletes a problem."""
        if old := self.problems.pop(name, None):
            self.cells -= old.charged
        if problem:
            self.problems[name] = problem
            problem.charged = problem.charge()
            self.cells += problem.charged

    def _settle(self, turn: Turn, problem: Problem) -> None:
        problem.charged = problem.charge()
        self.cells = turn.others + problem.charged
        if problem.settings.emit == "on_change":
            queries.announce(turn, problem)
        if problem.rows.removed or problem.cols.removed:
            problem.tidy()

    def _read_key(self, key: bytes | None) -> str:
        if not key:
            raise EventError("bad_key", "the record has no key; the key must be the problem's id")
        try:
            name = key.decode()
        except UnicodeDecodeError:
            raise EventError("bad_key", "the record's key is not UTF-8; it must be the problem's id") from None
        if len(name) > self.limits.id_length:
            raise EventError("limit_exceeded", f"the record's key is too long; {beyond(self.limits, 'id_length')}")
        return name

    def _peek(self, value: bytes | None) -> Any:
        try:
            return wire.decode(value or b"", self.limits)
        except EventError:
            return None
