"""What a problem remembers of lines that have left, so that a late event can neither bring one back nor maim it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from stream_dap._native import Stamps
from stream_dap.model.timers import Alarm, Timers
from stream_dap.model.undo import UndoLog, put
from stream_dap.protocol import serde
from stream_dap.protocol.producers import whole

Key = tuple[int, str]  # This is a side and an id. The id is text, since 3 and "3" name one line.
Weights = dict[str, float | None]  # They go by the id of the other line.

# The unit of a charge is the memory of one pair in a sparse solver, which is 24 bytes.
_LINE_CHARGE = 32
_WEIGHT_CHARGE = 8
_JSON_BYTES_A_UNIT = 8  # Python's objects take about three times as much memory as their JSON.


def key_of(side: int, line: Any) -> Key:
    return side, str(whole(line))


class Departed(NamedTuple):
    """It is replaced and never changed, as a savepoint may hold it."""

    stamps: Stamps
    traits: dict[str, Any]  # They are as an event would give them.
    left: int  # The time for which it is remembered counts from this.
    is_final: bool = False


class Memory:
    """The weight of a pair is here while one of its lines is away and the other is live or may return too."""

    __slots__ = ("_span", "_undo", "charge", "forgetting", "lines", "weights")

    def __init__(self, undo: UndoLog, alarm: Alarm, span: int) -> None:
        self.lines: dict[Key, Departed] = {}
        self.weights: dict[Key, Weights] = {}  # Each pair is here under both its lines.
        self.forgetting: Timers[Key] = Timers({}, undo, alarm)
        self.charge = 0
        self._span = span
        self._undo = undo

    def may_return(self, key: Key) -> bool:
        return key in self.lines and not self.lines[key].is_final

    def growth_by_line(self, key: Key, line: Departed | None) -> int:
        return _charge(key, line) - _charge(key, self.lines.get(key))

    def growth_by_weights(self, key: Key, others: Iterable[str]) -> int:
        kept = self.weights.get(key, {})
        return _WEIGHT_CHARGE * sum(other not in kept for other in others)

    def freed_by_return(self, key: Key, weights: int) -> int:
        """Returns by how much the charge falls when a line comes back with this many of its weights."""
        return _charge(key, self.lines.get(key)) + _WEIGHT_CHARGE * weights

    def keep(self, key: Key, line: Departed | None) -> None:
        """Remembers a line, or with None stops doing so. That leaves its weights, which `drop_weights` ends."""
        self._undo.record(self._put_line, key, self.lines.get(key))
        self._put_line(key, line)
        self.forgetting.set(key, line and line.left + self._span)

    def keep_weights(self, key: Key, weights: Mapping[str, float | None]) -> None:
        kept = self.weights.get(key, {})
        self._undo.record(self._put_weights, key, {other: kept[other] for other in weights if other in kept})
        self._undo.record(self._delete_weights, key, list(weights))
        self._put_weights(key, weights)

    def drop_weights(self, key: Key, others: Iterable[str] | None = None) -> None:
        """Forgets a line's weights on these other lines, or on all."""
        kept = self.weights.get(key)
        if kept:
            dropped = dict(kept) if others is None else {other: kept[other] for other in others}
            self._undo.record(self._put_weights, key, dropped)
            self._delete_weights(key, dropped)

    def forget_due(self, now: int) -> None:
        for key in self.forgetting.take_due(now):
            self.keep(key, None)
            self.drop_weights(key)

    def set_span(self, span: int) -> None:
        """Sets for how long lines are remembered, including those that have left already."""
        if span == self._span:
            return
        self._undo.record(setattr, self, "_span", self._span)
        self._span = span
        for key, line in self.lines.items():
            self.forgetting.set(key, line.left + span)

    def _put_line(self, key: Key, line: Departed | None) -> None:
        self.charge += self.growth_by_line(key, line)
        put(self.lines, key, line)

    def _put_weights(self, key: Key, weights: Mapping[str, float | None]) -> None:
        side, name = key
        self.charge += self.growth_by_weights(key, weights)
        for other, weight in weights.items():
            self.weights.setdefault(key, {})[other] = weight
            self.weights.setdefault((1 - side, other), {})[name] = weight

    def _delete_weights(self, key: Key, others: Iterable[str]) -> None:
        side, name = key
        for other in others:
            self.charge -= _WEIGHT_CHARGE
            for end, across in ((key, other), ((1 - side, other), name)):
                del self.weights[end][across]
                if not self.weights[end]:
                    del self.weights[end]


def _charge(key: Key, line: Departed | None) -> int:
    return 0 if line is None else _LINE_CHARGE + len(serde.encode({key[1]: line.traits})) // _JSON_BYTES_A_UNIT
