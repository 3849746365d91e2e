"""What a problem remembers of lines that have left, so that a late event can neither bring one back nor maim it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_dap._native import Ids, ProblemSolver, RememberedWeights, Stamps, WeightsChange
from stream_dap.model.timers import Alarm, Timers
from stream_dap.model.undo import UndoLog, put
from stream_dap.protocol import serde
from stream_dap.protocol.producers import whole

Key = tuple[int, str]  # This is a side and an id. The id is text, since 3 and "3" name one line.
Weights = dict[str, float | None]  # They go by the id of the other line.

# The unit of a charge is the memory of one pair in a sparse solver, which is 24 bytes.
_LINE_CHARGE = 32
_WEIGHT_CHARGE = 8
_JSON_BYTES_A_UNIT = 8


def key_of(side: int, line: Any) -> Key:
    return side, str(whole(line))


class Departed(NamedTuple):
    """It is replaced and never changed, as a savepoint may hold it."""

    stamps: Stamps
    # They are as an event would give them. As JSON they take less memory, and none of the garbage collector's time.
    encoded_traits: bytes
    left: int  # The time for which it is remembered counts from this.
    is_final: bool = False

    @classmethod
    def of(cls, stamps: Stamps, traits: dict[str, Any], left: int, is_final: bool = False) -> "Departed":
        encoded = bytes(memoryview(serde.encode(traits)))  # orjson's own bytes keep kilobytes of spare room.
        return cls(stamps, encoded, left, is_final)

    @property
    def traits(self) -> dict[str, Any]:
        return dict(serde.read_reply(self.encoded_traits))


class Memory:
    """The weight of a pair is here while one of its lines is away and the other is live or may return too."""

    __slots__ = ("_line_charge", "_span", "_undo", "forgetting", "lines", "weights")

    def __init__(self, undo: UndoLog, alarm: Alarm, span: int) -> None:
        self.lines: dict[Key, Departed] = {}
        self.weights = RememberedWeights()
        self.forgetting: Timers[Key] = Timers({}, undo, alarm)
        self._line_charge = 0
        self._span = span
        self._undo = undo

    @property
    def charge(self) -> int:
        return self._line_charge + _WEIGHT_CHARGE * len(self.weights)

    def may_return(self, key: Key) -> bool:
        return key in self.lines and not self.lines[key].is_final

    def growth_by_line(self, key: Key, line: Departed | None) -> int:
        return _charge(key, line) - _charge(key, self.lines.get(key))

    def growth_by_weights(self, key: Key, others: Iterable[str]) -> int:
        return _WEIGHT_CHARGE * sum(not self.weights.has(*key, other) for other in others)

    def freed_by_return(self, key: Key, weights: int) -> int:
        """Returns by how much the charge falls when a line comes back with this many of its weights."""
        return _charge(key, self.lines.get(key)) + _WEIGHT_CHARGE * weights

    def keep(self, key: Key, line: Departed | None) -> None:
        """Remembers a line, or with None stops doing so. That leaves its weights, which `drop_weights` ends."""
        self._undo.record(self._put_line, key, self.lines.get(key))
        self._put_line(key, line)
        self.forgetting.set(key, line and line.left + self._span)

    def keep_weights(self, key: Key, weights: Weights) -> None:
        if weights:
            self._note(self.weights.put(*key, weights))

    def keep_given_weights(self, key: Key, solver: ProblemSolver, slot: int, others: Ids) -> None:
        """Remembers the weights that a live line was given. `others` are the ids of the lines opposite."""
        if change := self.weights.put_given(*key, solver, slot, others):
            self._note(change)

    def drop_weights(self, key: Key, others: Iterable[str] | None = None) -> None:
        """Forgets a line's weights on these other lines, or on all."""
        if self.weights.degree(*key):
            self._note(self.weights.drop(*key, None if others is None else list(others)))

    def _note(self, change: WeightsChange) -> None:
        self._undo.record(self.weights.undo, change)
        if not self._undo.savepoints:
            self.weights.tidy()

    def forget_due(self, now: int) -> list[Key]:
        forgotten = list(self.forgetting.take_due(now))
        for key in forgotten:
            self.keep(key, None)
            self.drop_weights(key)
        return forgotten

    def set_span(self, span: int) -> None:
        """Sets for how long lines are remembered, including those that have left already."""
        if span == self._span:
            return
        self._undo.record(setattr, self, "_span", self._span)
        self._span = span
        for key, line in self.lines.items():
            self.forgetting.set(key, line.left + span)

    def _put_line(self, key: Key, line: Departed | None) -> None:
        self._line_charge += self.growth_by_line(key, line)
        put(self.lines, key, line)


def _charge(key: Key, line: Departed | None) -> int:
    if line is None:
        return 0
    return _LINE_CHARGE + len(b"{%s:%s}" % (serde.encode(key[1]), line.encoded_traits)) // _JSON_BYTES_A_UNIT
