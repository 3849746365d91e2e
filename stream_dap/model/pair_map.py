"""Values by pair, which either line can find. Pairs go by id, so they outlast their lines' slots."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from stream_dap.model.axis import COL, ROW
from stream_dap.model.memory import Key
from stream_dap.model.undo import UndoLog, put

IdPair = tuple[str, str]  # These are a row's id and a column's, as text.

_Value = TypeVar("_Value")


class PairMap(Generic[_Value]):
    __slots__ = ("_by_line", "_size", "_undo")

    def __init__(self, undo: UndoLog) -> None:
        self._by_line: dict[Key, dict[str, _Value]] = {}
        self._size = 0
        self._undo = undo

    def __len__(self) -> int:
        return self._size

    def get(self, pair: IdPair) -> _Value | None:
        return self._by_line.get((COL, pair[COL]), {}).get(pair[ROW])

    def degree(self, line: Key) -> int:
        return len(self._by_line.get(line, ()))

    def of(self, line: Key) -> dict[IdPair, _Value]:
        """Returns a copy of a line's entries, in an order that no history affects."""
        side, name = line
        entries = sorted(self._by_line.get(line, {}).items())
        return {(name, other) if side == ROW else (other, name): value for other, value in entries}

    def items(self) -> Iterator[tuple[IdPair, _Value]]:
        for (side, row), entries in self._by_line.items():
            if side == ROW:
                yield from (((row, col), value) for col, value in entries.items())

    def set(self, pair: IdPair, value: _Value | None) -> None:
        """Sets a pair's value, or with None deletes it."""
        if (old := self.get(pair)) != value:
            self._undo.record(self._put, pair, old)
            self._put(pair, value)

    def _put(self, pair: IdPair, value: _Value | None) -> None:
        self._size += (value is not None) - (self.get(pair) is not None)
        for side in (ROW, COL):
            line = side, pair[side]
            entries = self._by_line.get(line, {})
            put(entries, pair[1 - side], value)
            put(self._by_line, line, entries or None)
