"""Pickles and copies solvers and solutions. A pickle holds the bytes of docs/storage.md, and names their format."""

import copyreg
import io
from typing import Any

from stream_dap import _native

_FORMAT = 4
_READABLE = 2, 3, 4


def reduce_solver(solver: _native.Core) -> tuple[Any, ...]:
    pieces = [_native.dump_state(solver)]
    first = 0
    while first >= 0:
        rows, first = _native.dump_rows(solver, 4096, first)
        pieces.append(rows)
    arguments = type(solver), _FORMAT, b"".join(pieces), _native.dump_moves(solver)
    return load_solver, arguments, getattr(solver, "__dict__", None) or None  # A subclass may have attributes.


def load_solver(kind: type[_native.Core], version: int, stored: bytes, moves: bytes) -> _native.Core:
    _check(version)
    solver = kind.__new__(kind)
    _native.Core.__init__(solver, io.BytesIO(stored).read, moves)  # type: ignore[call-arg, arg-type]
    return solver


def load_solution(version: int, stored: bytes) -> _native.Solution:
    _check(version)
    return _native.load_solution(io.BytesIO(stored).read)


def _check(version: int) -> None:
    if version not in _READABLE:
        raise ValueError(f"this pickle is in format {version}, of a later release of stream-dap")


copyreg.pickle(_native.Solution, lambda solution: (load_solution, (_FORMAT, _native.dump_solution(solution))))
