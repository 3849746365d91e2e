"""The ids of one side of a problem, and their positions in the solver."""

from __future__ import annotations

from bisect import bisect, insort
from itertools import count
from typing import Any

from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import Limits, beyond

Id = int | str
MAX_ID = 2**63 - 1


class Axis:
    """Savepoints and past answers share an axis with its problem, which copies it to change it."""

    __slots__ = ("gone", "ids", "name", "next_id", "numbers", "shared")

    def __init__(self, name: str, ids: list[Id], next_id: int) -> None:
        self.name = name  # "row" or "col"
        self.ids = ids
        self.next_id = next_id  # one above the highest integer id that this side has had
        self.shared = False
        self._renumber()

    def _renumber(self) -> None:
        self.numbers = dict(zip(map(str, self.ids), count()))  # by text, so that 3 and "3" are one id
        self.gone: list[int] = []  # the numbers removed since, in order; later lines have moved up past them

    def position(self, key: str) -> int | None:
        number = self.numbers.get(key)
        return number - bisect(self.gone, number) if number and self.gone else number

    @classmethod
    def create(cls, name: str, given: int | list[Any], limits: Limits) -> Axis:
        if isinstance(given, int):
            return cls(name, list(range(given)), given)
        axis = cls(name, [], 0)
        for line in given:
            axis.check_new(line, limits)
            axis.append(line)
        return axis

    def find(self, line: Any) -> int:
        if type(line) is str or (type(line) is int and line >= 0):
            at = self.position(str(line))
            if at is not None:
                return at
        self._check_type(line)
        raise EventError(f"unknown_{self.name}", f"{self.name} {show(line)} does not exist")

    def check_new(self, line: Any, limits: Limits) -> None:
        self._check_type(line)
        if type(line) is str and len(line) > limits.id_length:
            raise EventError("limit_exceeded", f"{self.name} {show(line)} is too long; {beyond(limits, 'id_length')}")
        if str(line) in self.numbers:
            raise EventError("duplicate_id", f"{self.name} {show(line)} already exists")

    def _check_type(self, line: Any) -> None:
        if type(line) is not str and not (type(line) is int and 0 <= line <= MAX_ID):
            message = f"a {self.name} id must be a string or an integer from 0 to 2^63-1, not {show(line)}"
            raise EventError("bad_id", message)

    def writable(self) -> Axis:
        if not self.shared:
            return self
        copy = Axis(self.name, [], self.next_id)
        copy.ids, copy.numbers, copy.gone = self.ids.copy(), self.numbers.copy(), self.gone.copy()
        return copy

    def append(self, line: Id) -> None:
        key = str(line)
        self.numbers[key] = len(self.ids) + len(self.gone)
        self.ids.append(line)
        if key.isascii() and key.isdigit() and len(key) < 20 and str(int(key)) == key and int(key) <= MAX_ID:
            self.next_id = max(self.next_id, int(key) + 1)

    def remove(self, at: int) -> None:
        insort(self.gone, self.numbers.pop(str(self.ids.pop(at))))
        if len(self.gone) > len(self.ids):
            self._renumber()

    def arrange(self, weights: Any, ignore_unknown: bool) -> list[Any]:
        """Weights against this side, given as a list or by id, as a list."""
        if type(weights) is list:
            return weights
        if type(weights) is not dict:
            raise EventError("bad_field", f"weights must be a list or an object, not {show(weights)}")
        line: list[Any] = [None] * len(self.ids)
        for key, weight in weights.items():
            if (at := self.position(key)) is not None:
                line[at] = weight
            elif not ignore_unknown:
                raise EventError(f"unknown_{self.name}", f"weights name {self.name} {show(key)}, which does not exist")
        return line
