"""Wraps the native kernel as the public Solver, which addresses rows and columns by position."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, SupportsFloat, SupportsIndex, TypeAlias

from stream_dap import _native
from stream_dap.solver import capacities, labels, pickling
from stream_dap.solver.values import check_settings, plain_matrix, plain_number

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    Matrix: TypeAlias = ArrayLike | Sequence[Sequence[SupportsFloat | None]] | Any  # Any admits SciPy's sparse arrays.
    Counts: TypeAlias = float | Sequence[float] | Mapping[Any, float] | ArrayLike

_MOST_ANSWERS = 2**31 - 1
_PENALTIES = "switch_penalty", "row_load_penalty", "col_load_penalty"


@contextmanager
def _answered(solver: _native.Core) -> Iterator[_native.Solution]:
    """Gives the last answer or, after a change, one that is taken back again and so never counts as previous."""
    if last := _native.last_answer(solver):
        yield last
        return
    _native.repair(solver)
    _native.begin(solver, True)
    try:
        yield solver.solve()
    finally:
        _native.rollback(solver)


def _plain_setting(value: Any) -> Any:
    return value if isinstance(value, bool) else plain_number(value)


def _give_capacities(solver: _native.Core, side: int, names: labels.Labels, *given: Any) -> None:
    fields = capacities.FIELDS[2 * side :]
    by_position = (labels.counts(field, one, solver.shape[side], names) for field, one in zip(fields, given))
    capacities.give(solver, side, *by_position)


class Solver(_native.Core):
    """Keeps the best assignment of a matrix while the matrix changes.

    `weights` is any 2-D array-like, or a SciPy sparse array, which forbids the pairs that it does not
    store. None forbids a pair, as does the infinity that SciPy takes: -inf when maximising, inf when
    minimising. The answer has as many pairs as possible and, among those, the best total. With a
    `threshold` it has the best sum of (weight - threshold) instead. With a `switch_penalty`, each
    pair of the previous answer counts that much better.

    A line may be in as many pairs as its capacity, and the best answer first fills as much of the
    minimums as it can. Each is one number, which later lines get too, or one for each line.
    With a load penalty, a line's k-th pair counts k - 1 times that much worse.

    Bad weights raise ValueError and bad positions IndexError; neither changes anything.
    """

    __slots__ = ("_labels",)
    _labels: list[list[Any] | None]

    def __init__(
        self,
        weights: Matrix = (),
        maximize: bool = True,
        *,
        threshold: float | None = None,
        switch_penalty: float = 0,
        row_capacity: Counts | None = None,
        col_capacity: Counts | None = None,
        row_minimum: Counts | None = None,
        col_minimum: Counts | None = None,
        row_load_penalty: float = 0,
        col_load_penalty: float = 0,
    ) -> None:
        frame = None if type(weights).__name__ in ("ndarray", "list") else labels.frame_of(weights)
        matrix, (rows, cols) = plain_matrix(weights if frame is None else frame.cells)
        names = (None, None) if frame is None else frame.labels
        penalties = switch_penalty, row_load_penalty, col_load_penalty
        if threshold is None and all(type(penalty) is int and penalty == 0 for penalty in penalties):
            _native.Core.__init__(self, rows, cols, bool(maximize), None, 0, False, matrix)
        else:
            threshold, switch_penalty, *by_load = map(_plain_setting, (threshold, *penalties))
            settings = {} if threshold is None else {"threshold": threshold}
            floats = check_settings(settings | dict(zip(_PENALTIES, (switch_penalty, *by_load))), matrix)
            _native.Core.__init__(self, rows, cols, bool(maximize), threshold, switch_penalty, floats, matrix)
            _native.set_balance(self, by_load[0], by_load[1], False)
        if row_capacity is not None or row_minimum is not None:
            _give_capacities(self, 0, names[0], row_capacity, row_minimum)
        if col_capacity is not None or col_minimum is not None:
            _give_capacities(self, 1, names[1], col_capacity, col_minimum)
        if frame is not None and type(self) is Solver and names != (None, None):
            self._labels = [None if side is None else list(side) for side in names]
            self.__class__ = _LabelledSolver

    def set_row_capacity(self, row: SupportsIndex, capacity: float, minimum: int = 0) -> None:
        """Sets the most pairs that this row may be in, and how many it should have. It keeps its pins."""
        _native.set_capacity(self, 0, row, *capacities.bounds(capacity, minimum))

    def set_col_capacity(self, col: SupportsIndex, capacity: float, minimum: int = 0) -> None:
        """Sets the most pairs that this column may be in, and how many it should have. It keeps its pins."""
        _native.set_capacity(self, 1, col, *capacities.bounds(capacity, minimum))

    def set_weights(self, weights: Matrix) -> None:
        """Replaces the whole matrix with one of the same shape. The next solve starts from the last one."""
        frame = labels.frame_of(weights)
        names = getattr(self, "_labels", (None, None))
        matrix, shape = plain_matrix(weights if frame is None else frame.ordered(*names))
        no_rows = shape[0] == self.shape[0] == 0  # An empty list does not say how many columns it has.
        if tuple(shape) != self.shape and not no_rows:
            raise ValueError(f"weights must have the shape {self.shape}, not {tuple(shape)}")
        _native.set_all(self, matrix)

    def prices(self) -> tuple[list[float], list[float]]:
        """Returns the dual values of the rows and of the columns. Solves first if anything has changed."""
        return _native.prices(self)

    def best(self, k: SupportsIndex) -> list[_native.Solution]:
        """Returns up to k answers, all different, the best first. None of them counts as the previous answer."""
        count = operator.index(k)
        if isinstance(k, bool) or count < 0:
            raise ValueError(f"k must be a whole number from 0, not {k!r}")
        if count == 0:
            return []
        with _answered(self) as first:
            others = _native.alternatives(self, min(count - 1, _MOST_ANSWERS), _native.Steps(sys.maxsize))
        return [first, *(solution for solution, _ in others)]

    def margins(self, *, row: SupportsIndex | None = None, col: SupportsIndex | None = None) -> dict[int, float]:
        """Returns, for each allowed pair of one line by position, how much worse the best answer with that pair is,
        or without it if it is chosen. That is infinite where pairs or minimums would be lost, or a pin broken."""
        side, line = (1, col) if row is None else (0, row)
        if line is None or (row is not None and col is not None):
            raise TypeError("margins takes either row or col")
        with _answered(self):
            _, candidates, excluded, _ = _native.explanation(
                self, side, line, sys.maxsize, 0, 0, _native.Steps(sys.maxsize)
            )
        found = {other: math.inf for other, _ in excluded}
        for other, _, _, margin, *_ in candidates:
            found[other] = margin[2] if margin is not None and margin[:2] == (0, 0) else math.inf
        return dict(sorted(found.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.reduce_solver(self)

    def __repr__(self) -> str:
        return f"<Solver {self.shape[0]}x{self.shape[1]}>"


class _LabelledSolver(Solver):
    """A solver that was made from a frame keeps its labels, for the Series and frames that come later.
    It is a class of its own, so that no other solver's calls go through Python."""

    __slots__ = ()

    def _line(self, side: int, weights: Any) -> Any:
        ordered = labels.in_order(weights, self._labels[1 - side])
        return weights if ordered is weights else ordered.tolist()

    def _note_new(self, side: int, weights: Any) -> None:
        if (own := self._labels[side]) is not None:
            name = getattr(weights, "name", None)
            own.append(name)

    def set_row(self, row: SupportsIndex, weights: Any) -> None:
        super().set_row(row, self._line(0, weights))

    def set_col(self, col: SupportsIndex, weights: Any) -> None:
        super().set_col(col, self._line(1, weights))

    def add_row(self, weights: Any = None) -> int:
        row = super().add_row(self._line(0, weights))
        self._note_new(0, weights)
        return row

    def add_col(self, weights: Any = None) -> int:
        col = super().add_col(self._line(1, weights))
        self._note_new(1, weights)
        return col

    def add_vertex(self) -> None:
        super().add_vertex()
        self._note_new(0, None)
        self._note_new(1, None)

    def remove_row(self, row: SupportsIndex) -> None:
        super().remove_row(row)
        if self._labels[0] is not None:
            del self._labels[0][row]

    def remove_col(self, col: SupportsIndex) -> None:
        super().remove_col(col)
        if self._labels[1] is not None:
            del self._labels[1][col]

    def __reduce__(self) -> tuple[Any, ...]:
        own_labels = [None if side is None else list(side) for side in self._labels]
        return *super().__reduce__()[:2], (None, {"_labels": own_labels})
