"""The ids of one side of a problem, and their slots in the solver."""

from __future__ import annotations

from itertools import compress
from typing import Any, NamedTuple

from stream_dap import _native
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import Limits, beyond
from stream_dap.engine.producers import whole

Id = int | str
MAX_ID = 2**63 - 1
ROW, COL = 0, 1


class Mark(NamedTuple):
    """An axis at a savepoint."""

    created: int
    removed: int
    next_id: int


class Axis:
    """`ids` keeps the lines that have left, and only ever grows. So past answers can share it."""

    __slots__ = ("ids", "index", "name", "next_id", "removed", "side")

    def __init__(self, side: int, ids: list[Id], next_id: int, alive: bytes | None = None) -> None:
        self.side = side
        self.name = "row" if side == ROW else "col"
        self.ids = ids
        self.next_id = next_id  # one above the highest integer id that this side has had
        self.removed: list[int] = []  # slots, since the record in hand began
        self.index = _native.IdIndex(ids)  # of the live lines
        slots = range(len(ids))
        for slot in slots if alive is None else compress(slots, alive):
            self.index.add(slot)

    @classmethod
    def create(cls, side: int, given: int | list[Any], limits: Limits) -> Axis:
        if isinstance(given, int):
            return cls(side, list(range(given)), given)
        axis = cls(side, [], 0)
        for line in map(whole, given):
            axis.check_new(line, limits)
            axis.append(line)
        return axis

    def compacted(self, alive: bytes) -> Axis:
        return Axis(self.side, list(compress(self.ids, alive)), self.next_id)

    def find(self, line: Any) -> int:
        slot = self.index.find(line)
        if slot >= 0:
            return slot
        if not self.lacks(line):
            return self.index.find(whole(line))
        raise EventError(f"unknown_{self.name}", f"{self.name} {show(line)} does not exist")

    def lacks(self, line: Any) -> bool:
        line = whole(line)
        self._check_type(line)
        return self.index.find(line) < 0

    def check_new(self, line: Any, limits: Limits) -> None:
        self._check_type(line)
        if type(line) is str and len(line) > limits.id_length:
            raise EventError("limit_exceeded", f"{self.name} {show(line)} is too long; {beyond(limits, 'id_length')}")
        if self.index.find(line) >= 0:
            raise EventError("duplicate_id", f"{self.name} {show(line)} already exists")

    def _check_type(self, line: Any) -> None:
        if type(line) is not str and not (type(line) is int and 0 <= line <= MAX_ID):
            message = f"a {self.name} id must be a string or an integer from 0 to 2^63-1, not {show(line)}"
            if type(line) is float:
                message += " (a float must be whole, and below 2^53)"
            raise EventError("bad_id", message)

    def append(self, line: Id) -> None:
        self.ids.append(line)
        self.index.add(len(self.ids) - 1)
        key = str(line)
        if key.isdigit() and _is_integer_id(key):
            self.next_id = max(self.next_id, int(key) + 1)

    def remove(self, slot: int) -> None:
        self.index.discard(slot)
        self.removed.append(slot)

    def mark(self) -> Mark:
        return Mark(len(self.ids), len(self.removed), self.next_id)

    def rollback(self, mark: Mark) -> None:
        for slot in range(mark.created, len(self.ids)):
            self.index.discard(slot)
        for slot in self.removed[mark.removed :]:
            if slot < mark.created:
                self.index.add(slot)
        del self.ids[mark.created :]
        del self.removed[mark.removed :]
        self.next_id = mark.next_id

    def arrange(self, weights: Any, ignore_unknown: bool) -> list[Any] | _native.SlottedWeights:
        """Weights against this side as the solver takes them."""
        if type(weights) is list:
            return weights
        if type(weights) is not dict:
            raise EventError("bad_field", f"weights must be a list or an object, not {show(weights)}")
        by_slot = self.index.arrange(weights)
        if not ignore_unknown and by_slot.unknown is not None:
            message = f"weights name {self.name} {show(by_slot.unknown)}, which does not exist"
            raise EventError(f"unknown_{self.name}", message)
        return by_slot

    def read_labels(self, weights: Any, labels: Any, ignore_unknown: bool) -> Any:
        """For weights with labels, as in a pandas Series: by id if those are this side's ids, else the list."""
        if type(weights) is not list or type(labels) is not list or len(labels) != len(weights):
            raise EventError("bad_field", "labels must be a list as long as the list of weights")
        labels = list(map(whole, labels))
        known = sum(self.index.find(label) >= 0 for label in labels)
        if known < len(labels) and len(labels) == len(self.index) and (not known or self._has_default_ids()):
            return weights
        if not known and not ignore_unknown:
            return weights
        by_id = dict(zip(map(str, labels), weights))
        if len(by_id) < len(labels):
            raise EventError("duplicate_id", "labels has an id twice")
        return by_id

    def _has_default_ids(self) -> bool:
        """Labels that count from 1 then overlap them by chance."""
        return self.ids[0] == 0 and all(type(line) is int for line in self.ids)


def _is_integer_id(digits: str) -> bool:
    return digits.isascii() and len(digits) < 20 and str(int(digits)) == digits and int(digits) <= MAX_ID
