"""The ids of one side of a problem, and their slots in the solver."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from stream_dap._native import Ids, SlottedWeights
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import Limits, beyond
from stream_dap.protocol.parts import Id
from stream_dap.protocol.producers import whole

MAX_ID = 2**63 - 1
ROW, COL = 0, 1


class Axis:
    __slots__ = ("ids", "name", "next_id", "side")

    def __init__(self, side: int, ids: Ids, next_id: int) -> None:
        self.side = side
        self.name = "row" if side == ROW else "col"
        self.ids = ids
        self.next_id = next_id  # This is one above the highest integer id that the side has had.

    @classmethod
    def create(cls, side: int, given: int | list[Any], limits: Limits) -> Axis:
        if isinstance(given, int):
            return cls(side, Ids(range(given)), given)
        axis = cls(side, Ids([]), 0)
        for line in map(whole, given):
            axis.check_new(line, limits)
            axis.append(line)
        return axis

    def compacted(self, alive: bytes) -> Axis:
        # A generator lets other threads run between the lines, which `itertools.compress` would not.
        return Axis(self.side, Ids(line for line, is_live in zip(self.ids, alive) if is_live), self.next_id)

    def find(self, line: Any) -> int:
        slot = self.ids.find(line)
        if slot >= 0:
            return slot
        if not self.lacks(line):
            return self.ids.find(whole(line))
        raise EventError(f"unknown_{self.name}", f"{self.name} {show(line)} does not exist")

    def lacks(self, line: Any) -> bool:
        line = whole(line)
        _check_type(self.name, line)
        return self.ids.find(line) < 0

    def check_new(self, line: Any, limits: Limits) -> None:
        check_id(self.name, line, limits)
        if self.ids.find(line) >= 0:
            raise EventError("duplicate_id", f"{self.name} {show(line)} already exists")

    def append(self, line: Id) -> int:
        """Returns the new line's slot."""
        slot = len(self.ids)
        self.ids.append(line)
        key = str(line)
        if key.isdigit() and _is_integer_id(key):
            self.next_id = max(self.next_id, int(key) + 1)
        return slot

    def undo_append(self, next_id: int) -> None:
        self.ids.pop()
        self.next_id = next_id

    def arrange(self, weights: Any, ignore_unknown: bool) -> list[Any] | SlottedWeights:
        """Returns weights against the lines of this side as the solver takes them: in order, or by slot."""
        if type(weights) is list:
            return weights
        if type(weights) is not dict:
            raise EventError("bad_field", f"weights must be a list or an object, not {show(weights)}")
        by_slot = self.ids.arrange(weights)
        if not ignore_unknown and by_slot.unknown is not None:
            message = f"weights name {self.name} {show(by_slot.unknown)}, which does not exist"
            raise EventError(f"unknown_{self.name}", message)
        return by_slot

    def by_slot(self, arranged: list[Any] | SlottedWeights, live_slots: Iterable[int]) -> SlottedWeights:
        if not isinstance(arranged, list):
            return arranged
        if len(arranged) != self.ids.live:
            raise EventError("wrong_length", f"a line has {len(arranged):,} weights, not {self.ids.live:,}")
        return SlottedWeights(dict(zip(live_slots, arranged)))

    def read_labels(self, weights: Any, labels: Any, ignore_unknown: bool) -> Any:
        """Returns labelled weights, as of a pandas Series, by id if the labels are ids here, and else as they are."""
        if type(weights) is not list or type(labels) is not list or len(labels) != len(weights):
            raise EventError("bad_field", "labels must be a list as long as the list of weights")
        labels = list(map(whole, labels))
        known = sum(self.ids.find(label) >= 0 for label in labels)
        if known < len(labels) and len(labels) == self.ids.live and (not known or self._has_default_ids()):
            return weights
        if not known and not ignore_unknown:
            return weights
        by_id = dict(zip(map(str, labels), weights))
        if len(by_id) < len(labels):
            raise EventError("duplicate_id", "labels has an id twice")
        return by_id

    def _has_default_ids(self) -> bool:
        """Returns whether the ids count from 0, so that labels which count from 1 would match them by chance."""
        return self.ids[0] == 0 and all(type(line) is int for line in self.ids)


def check_id(side_name: str, line: Any, limits: Limits) -> None:
    _check_type(side_name, line)
    if type(line) is str and len(line) > limits.id_length:
        raise EventError("limit_exceeded", f"{side_name} {show(line)} is too long; {beyond(limits, 'id_length')}")


def _check_type(side_name: str, line: Any) -> None:
    if type(line) is not str and not (type(line) is int and 0 <= line <= MAX_ID):
        message = f"a {side_name} id must be a string or an integer from 0 to 2^63-1, not {show(line)}"
        if type(line) is float:
            message += " (a float must be whole, and below 2^53)"
        raise EventError("bad_id", message)


def _is_integer_id(digits: str) -> bool:
    return digits.isascii() and len(digits) < 20 and str(int(digits)) == digits and int(digits) <= MAX_ID
