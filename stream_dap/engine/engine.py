"""The general way by which a record reaches the problems of its partition. run.py takes simple events past it."""

from contextlib import suppress
from typing import Any

from stream_dap.engine import results
from stream_dap.engine.context import PriorAnswers, RecordContext
from stream_dap.engine.ops import Place, queries, run
from stream_dap.model.clock import NO_TIMESTAMP
from stream_dap.model.partition import Problems
from stream_dap.protocol import producers, serde
from stream_dap.protocol.errors import EventError, Rejection
from stream_dap.protocol.limits import beyond

_RECORD = Place.RECORD  # Looking up a member of an enum costs as much as a call.


class Engine(Problems):
    def process(
        self,
        key: bytes | None,
        value: bytes | None,
        offset: int,
        timestamp: int = NO_TIMESTAMP,
        prior: PriorAnswers | None = None,
        decoded: Any = None,
    ) -> RecordContext:
        """Applies a Kafka record, or raises Rejection and changes nothing. `timestamp` is in milliseconds."""
        name = None
        try:
            name = self._read_key(key, prior)
            if value is None:
                event = dict(producers.TOMBSTONE)
            else:
                event = serde.decode(value, self.limits) if decoded is None else decoded
        except EventError as error:
            raise results.reject(self, error, name, self._peek(value) if name is None else None, offset) from None
        return self.apply(name, event, offset, timestamp, prior)

    def apply(
        self, name: str, event: Any, offset: int, timestamp: int = NO_TIMESTAMP, prior: PriorAnswers | None = None
    ) -> RecordContext:
        """Applies an event that is already decoded, or raises Rejection and changes nothing."""
        context = RecordContext(self, name, event, offset, timestamp, prior)
        try:
            run(context, event, _RECORD)
        except EventError as error:
            self.put(name, self.problems.get(name))  # A batch may have renewed the guard before it was undone.
            raise results.reject(self, error, name, event, offset) from None
        return self.finish(context)

    def finish(self, context: RecordContext) -> RecordContext:
        """Does all that follows an accepted record's op."""
        problem = context.problem
        is_same = problem is self.problems.get(context.name)
        if self.loads:
            self.drop_abandoned_loads(context.time)
        if problem and is_same and problem.settings is not context.first_settings:
            queries.announce_settings(context, problem)
        elif context.owes_reset or (problem and (problem.on_change or problem.clock.now >= problem.next_emit)):
            queries.announce(context)
        if problem and problem.happenings.entries:
            problem.happenings.trim()
        if problem and problem.has_lost_lines:
            problem.compact()
        self.put(context.name, problem)
        return context

    def skip(self, key: bytes | None, value: bytes | None, offset: int) -> Rejection:
        """Returns the refusal of a record that an operator has set aside."""
        event = None
        with suppress(Exception):  # Reading it may be the very thing that fails.
            event = self._peek(value)
        error = EventError("skipped", "an operator has skipped this record with `stream-dap repair --skip-offset`")
        return results.reject(
            self, error, key.decode(errors="replace")[: self.limits.id_length] if key else None, event, offset
        )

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
