"""Reads a journal entry: the records that were accepted, and their answers. native/ingest/dispatcher.cpp writes it."""

import struct
from collections.abc import Iterator, Sequence

from stream_dap.engine.context import Event, JournaledAnswer
from stream_dap.model.problem import Problem
from stream_dap.state.records import FORMAT_VERSION, CorruptState

# These are a record's offset, timestamp, key, value and answers.
Entry = tuple[int, int, bytes, bytes | None, Sequence[JournaledAnswer]]

_RECORD = struct.Struct("<QqIiI")
_ANSWER = struct.Struct("<??I")


class Cursor:
    def __init__(self, body: bytes) -> None:
        self._body = body
        self._at = 0

    def more(self) -> bool:
        return self._at < len(self._body)

    def take(self, count: int) -> bytes:
        taken = self._body[self._at : self._at + count]
        if len(taken) < count:
            raise CorruptState("a journal entry is cut short")
        self._at += count
        return taken

    def key_and_value(self, key_size: int, value_size: int) -> tuple[bytes, bytes | None]:
        key = self.take(key_size)
        return key, None if value_size < 0 else self.take(value_size)


def unpack(body: bytes) -> Iterator[Entry]:
    cursor = Cursor(body)
    while cursor.more():
        offset, timestamp, key_size, value_size, count = _RECORD.unpack(cursor.take(_RECORD.size))
        key, value = cursor.key_and_value(key_size, value_size)
        answers = []
        for _ in range(count):
            reported, doubtful, size = _ANSWER.unpack(cursor.take(_ANSWER.size))
            answers.append(JournaledAnswer(cursor.take(size), reported, doubtful))
        yield offset, timestamp, key, value, answers


class Recorded:
    """Gives the engine a record's answers as they were, whatever its solver would choose now."""

    silent = True

    def __init__(self, answers: Sequence[JournaledAnswer], version: int = FORMAT_VERSION) -> None:
        self._answers = iter(answers)
        self._version = version
        self.stamps_pins = version >= 4

    def recall(self, problem: Problem, own: JournaledAnswer, query: Event | None) -> JournaledAnswer:
        given = next(self._answers, None)
        # Up to version 2, a line that became overdue was no reason to answer. Up to version 3, nor was a pin's end.
        is_new_reason = (self._version <= 2 and problem.clock.newly_overdue) or (
            self._version <= 3 and problem.happenings.entries
        )
        if given is None and query is None and is_new_reason:
            return own._replace(reported=False)
        if given is None:
            raise CorruptState("a journal entry has lost an answer")
        return given

    def skip(self) -> None:
        """Does nothing, as assumed answers are not recorded."""
