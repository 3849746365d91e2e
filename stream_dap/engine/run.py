"""Applies a run of records. Native code decodes each once, and applies the simple events without Python or the GIL.

native/ingest/simple_events.hpp says which those are. Any other event goes to its general op as it was decoded.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

from stream_dap._native import Dispatcher, Grammar, Records
from stream_dap.engine import traits
from stream_dap.engine.context import PriorAnswers, RecordContext
from stream_dap.engine.engine import Engine
from stream_dap.engine.ops import OPS
from stream_dap.errors import RecordFailure, StreamDapError
from stream_dap.model import positions
from stream_dap.model.axis import ROW
from stream_dap.protocol.errors import ERROR_PREFIX, Rejection

Reply = tuple[bytes | None, bytes, bytes | None]  # It stands between the key and the raw headers of its record.

_GRAMMAR = Grammar(
    {name: (list(op.required), list(op.allowed)) for name, op in OPS.items()},
    traits.STAMPED[ROW],
    (positions.LATITUDES, positions.LONGITUDES),
)


class Run(Dispatcher):
    """It is full once it has taken `seconds`, or has `most_bytes` of replies and journal.

    `prior_of` gives what an earlier run answered to a record. It may raise a Rejection, unless the records are from
    the journal, and so are known to have been accepted.
    """

    def __init__(
        self,
        engine: Engine,
        seconds: float = math.inf,
        most_bytes: int = sys.maxsize,
        prior_of: Callable[[Any], PriorAnswers | None] | None = None,
        is_journaled: bool = False,
    ) -> None:
        is_new = prior_of is None
        super().__init__(engine, _GRAMMAR, engine.limits, is_new or is_journaled, is_new, seconds, most_bytes)
        self.replies: list[Reply] = []
        self.errors: list[bytes] = []  # They are among the replies too.
        self.refusals: list[tuple[Any, Rejection]] = []  # Each has its record.
        self.tombstones: list[tuple[str, int, bool]] = []  # Each has its key, its offset, and whether it has dropped.
        self._engine = engine
        self._prior_of = prior_of

    def apply(self, records: Records, at: int = 0) -> int:
        """Applies the records from this place on, until it is full. Returns the place of the first that is left."""
        while True:
            at, replies, is_full = self.dispatch(records, at, self._engine.load_deadline())
            self.replies += replies
            if is_full or at == len(records):
                return at
            self._apply_general(records, at)
            at += 1

    def apply_or_blame(self, records: Records, at: int = 0) -> int:
        """Does what `apply` does, and names the record at which the engine fails. The engine is then unusable."""
        try:
            return self.apply(records, at)
        except (StreamDapError, MemoryError):
            raise
        except Exception as error:
            raise RecordFailure(self.end - 1) from error

    def _apply_general(self, records: Records, at: int) -> None:
        record = records[at]
        offset, timestamp, key, value, headers = record
        engine = self._engine
        event = self.event()
        try:
            prior = self._prior_of(record) if self._prior_of else None
            if self.is_unannounced:
                event = {field: given for field, given in event.items() if given is not None}
                context = RecordContext(engine, key.decode(), event, offset, timestamp, prior)
                context.next_result_index = self.next_index
                engine.finish(context)
            else:
                context = engine.process(key, value, offset, timestamp, prior, event)
            self.accept(records, at, context.answers)
            if value is None:
                has_dropped = context.first_settings is not None and context.problem is None
                self.tombstones.append((context.name, offset, has_dropped))
            self.stale_events += context.stale_events
            results = context.results
        except Rejection as rejection:
            self.refuse(records, at)
            self.refusals.append((record, rejection))
            self.reply_bytes += sum(len(field or b"") for field in record[2:])  # It will be a dead letter.
            results = [rejection.record]
        for result in results:
            self.replies.append((key, result, headers))
            self.reply_bytes += len(result) + len(headers or b"")
            if result.startswith(ERROR_PREFIX):
                self.errors.append(result)
