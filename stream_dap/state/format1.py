"""Reads format version 1. It takes the problems and their answers, and leaves the old kernel's working state."""

import io
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stream_dap import _native
from stream_dap._native import Answer, Ids
from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.clock import NO_TIMESTAMP
from stream_dap.model.problem import Problem
from stream_dap.model.settings import restored
from stream_dap.state.chunks import Stream, checked
from stream_dap.state.journal import Cursor, Entry

_LIMITS_BYTES = 72
_RECORD = struct.Struct("<QIi")
_SOLVER = struct.Struct("<2d20x4i8x5B7x")
_DUAL_BYTES = (4, 8, 16, 192)  # The header's `lane` says which number type the duals have.
_PINNED = 2


def unpack_journal(body: bytes) -> Iterator[Entry]:
    cursor = Cursor(body)
    cursor.take(_LIMITS_BYTES)
    while cursor.more():
        offset, key_size, value_size = _RECORD.unpack(cursor.take(_RECORD.size))
        yield offset, NO_TIMESTAMP, *cursor.key_and_value(key_size, value_size), ()


class _Header(NamedTuple):
    threshold: float  # It is stored as a cost.
    penalty: float
    rows: int
    cols: int
    row_slots: int
    col_slots: int
    lane: int
    wide: int
    maximize: int
    has_threshold: int
    floats: int


class _Side(NamedTuple):
    flags: Any
    order: Any  # It gives the slot at each position, and `positions` the reverse.
    mate: Any
    answer: Any
    positions: dict[int, int]


def _array(stream: Stream, kind: str, count: int) -> Any:
    if count < 0:
        raise ValueError("it has a bad size")
    return np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind)


def _side(stream: Stream, size: int, slots: int, lane: int) -> _Side:
    flags = _array(stream, "u1", slots)
    order = _array(stream, "<i4", size)
    mate = _array(stream, "<i4", slots)
    answer = _array(stream, "<i4", slots)
    stream.read(slots * _DUAL_BYTES[lane])
    return _Side(flags, order, mate, answer, {slot: at for at, slot in enumerate(order.tolist())})


def load_problem(header: Any, stream: Stream) -> Problem:
    rows = Axis(ROW, Ids(header["rows"][0]), *checked(header["rows"][1:], int))
    cols = Axis(COL, Ids(header["cols"][0]), *checked(header["cols"][1:], int))
    solver = _load_solver(stream)
    if not solver.shape == (len(rows.ids), len(cols.ids)) == (rows.ids.live, cols.ids.live):
        raise ValueError("its ids do not fit its matrix")
    problem = Problem(solver, rows, cols, restored(header["settings"]))
    problem.last = _answer(header["last"])
    problem.reported = _answer(header["reported"])
    return problem


def _load_solver(stream: Stream) -> _native.ProblemSolver:
    header = _Header(*_SOLVER.unpack(stream.read(_SOLVER.size)))
    rows = _side(stream, header.rows, header.row_slots, header.lane)
    cols = _side(stream, header.cols, header.col_slots, header.lane)
    number = float if header.floats else int
    sign = -1 if header.maximize else 1
    threshold = sign * number(header.threshold) if header.has_threshold else None
    modes = threshold, number(header.penalty)
    solver = _native.ProblemSolver.create(
        header.rows, header.cols, bool(header.maximize), *modes, bool(header.floats), None
    )

    for slot in range(header.row_slots):
        if stream.read(1) == b"\0":  # This row was never written.
            continue
        costs = _array(stream, "<f8" if header.wide else "<i4", header.col_slots)[cols.order]
        if slot in rows.positions:
            solver.set_line(ROW, rows.positions[slot], _weights(costs, header))

    previous = []
    for slot, at in rows.positions.items():
        if rows.flags[slot] & _PINNED:
            solver.pin(at, cols.positions[rows.mate[slot]], False)
        if rows.answer[slot] >= 0:
            previous.append((at, cols.positions[rows.answer[slot]]))
    solver.remember(np.array(previous, "<i4").tobytes())
    return solver


def _weights(costs: Any, header: _Header) -> Any:
    (allowed,) = np.nonzero(costs != (np.inf if header.wide else 2**31 - 1))
    with np.errstate(invalid="ignore"):  # A wild cell becomes an integer that the solver refuses.
        weights = costs[allowed].astype("d" if header.floats else "l")
    if header.maximize:
        weights = -weights
    return weights if len(allowed) == len(costs) else dict(zip(allowed.tolist(), weights.tolist()))


def _answer(fields: Any) -> Answer | None:
    if fields is None:
        return None
    version, weight, chosen, rows, cols = fields
    row_at = {row: at for at, row in enumerate(checked(rows, int, str))}
    col_at = {col: at for at, col in enumerate(checked(cols, int, str))}
    partners = np.full(len(rows), -1, "<i4")
    weights = np.zeros(len(rows), "<f8")
    for row, col, cell in chosen:
        partners[row_at[row]] = col_at[col]
        weights[row_at[row]] = cell
    floats = not str(weight).lstrip("-").isdigit()
    head = struct.pack("<3i", len(rows), len(cols), floats) + b"\1" * (len(rows) + len(cols))
    solution = _native.load_solution(io.BytesIO(head + partners.tobytes() + weights.tobytes()).read)
    return Answer(int(version), solution, (Ids(rows), Ids(cols)))
