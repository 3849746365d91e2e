"""The undo log of one problem. It makes a `batch` all or nothing, and lets an `assume` leave no trace."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

from stream_dap._native import ProblemSolver

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Table(Protocol[_Key, _Value]):
    """What a dictionary and the native tables by line have in common."""

    def get(self, key: _Key, /) -> _Value | None: ...
    def items(self) -> Iterable[tuple[_Key, _Value]]: ...
    def clear(self) -> None: ...
    def __setitem__(self, key: _Key, value: _Value, /) -> None: ...
    def __delitem__(self, key: _Key, /) -> None: ...
    def __len__(self) -> int: ...


def refill(table: Table[_Key, _Value], items: list[tuple[_Key, _Value]]) -> None:
    """Replaces all of a table's items. It cannot be undone."""
    table.clear()
    for key, value in items:
        table[key] = value


def put(table: Table[_Key, _Value], key: _Key, value: _Value | None) -> None:
    if value is not None:
        table[key] = value
    elif table.get(key) is not None:
        del table[key]


class UndoLog:
    """Savepoints nest. The solver undoes its own changes, and all else must `record` how to undo each change."""

    __slots__ = ("_entries", "_solver", "savepoints")

    def __init__(self, solver: ProblemSolver) -> None:
        self._solver = solver
        self._entries: list[tuple[Callable[..., object], tuple[Any, ...]]] = []
        self.savepoints: list[int] = []  # Each is the number of entries when it began.

    def record(self, undo: Callable[..., object], *arguments: Any) -> None:
        """Has a rollback call `undo` with these arguments. Outside a savepoint nothing is kept."""
        if self.savepoints:
            self._entries.append((undo, arguments))

    def put(self, table: Table[_Key, _Value], key: _Key, value: _Value | None) -> None:
        """Sets an item, or with None deletes it. A rollback restores the item, but not its place in the order."""
        self.record(put, table, key, table.get(key))
        put(table, key, value)

    def begin(self, is_trial: bool) -> None:
        """Opens a savepoint. A trial is sure to be rolled back, which spares the solver some work."""
        self._solver.begin(is_trial)
        self.savepoints.append(len(self._entries))

    def commit(self) -> None:
        self._solver.commit()
        self.savepoints.pop()
        if not self.savepoints:
            self._entries.clear()

    def rollback(self) -> None:
        self._solver.rollback()
        kept = self.savepoints.pop()
        while len(self._entries) > kept:
            undo, arguments = self._entries.pop()
            undo(*arguments)
