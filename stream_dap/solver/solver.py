"""The public, positional face of the kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, SupportsFloat

from stream_dap.solver import _native
from stream_dap.solver.errors import Refusal

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MAX_INTEGER = 10**13
MAX_FLOAT = 1e100


class Solver(_native.Core):
    """Keeps the best assignment of a matrix while the matrix changes.

    `weights` is any 2-D array-like. None forbids a pair, as does the infinity that SciPy takes:
    -inf when maximising, inf when minimising. The answer has as many pairs as possible and, among
    those, the best total. With a `threshold` it has the best sum of (weight - threshold) instead.
    With a `switch_penalty`, each pair of the previous answer counts that much better.

    Bad weights raise ValueError and bad positions IndexError; neither changes anything.
    """

    __slots__ = ()

    def __init__(
        self,
        weights: ArrayLike | Sequence[Sequence[SupportsFloat | None]] = (),
        maximize: bool = True,
        *,
        threshold: float | None = None,
        switch_penalty: float = 0,
    ) -> None:
        rows, width = _as_rows(weights)
        floats = needs_floats(rows, threshold, switch_penalty)
        check_setting("threshold", threshold, floats)
        check_setting("switch_penalty", switch_penalty, floats)
        super().__init__(len(rows), width, bool(maximize), threshold, switch_penalty, floats, True)
        fill(self, rows)

    def prices(self) -> tuple[list[float], list[float]]:
        """The dual values of the rows and of the columns. Solves first if anything has changed."""
        return _native.prices(self)

    def __repr__(self) -> str:
        return f"<Solver {self.shape[0]}x{self.shape[1]}>"


def _as_rows(weights: Any) -> tuple[Sequence[Any], int]:
    if hasattr(weights, "__array__"):
        import numpy as np

        array = weights if isinstance(weights, np.ma.MaskedArray) else np.asarray(weights)
        if array.ndim != 2:
            raise ValueError(f"weights must have two dimensions, not {array.ndim}")
        return list(array), array.shape[1]
    if not isinstance(weights, Sequence) or isinstance(weights, str | bytes):
        raise TypeError(f"weights must be an array or a list of rows, not {type(weights).__name__}")
    if weights and not hasattr(weights[0], "__len__"):
        raise ValueError("weights must have two dimensions, not 1")
    return weights, len(weights[0]) if weights else 0


def needs_floats(rows: Sequence[Any], *settings: object) -> bool:
    """Whether a float is among these, which lifts the limit on the integers before it."""
    mixed = (row for row in rows if isinstance(row, list | tuple) and not set(map(type, row)) <= {int, type(None)})
    arrays = (row[:1] for row in rows if getattr(row, "ndim", 0) == 1)  # a float array is floats throughout
    return any(
        isinstance(value, Real) and not isinstance(value, Integral) and math.isfinite(value)
        for values in chain([settings], mixed, arrays)
        for value in values
    )


def check_setting(name: str, value: Any, floats: bool) -> None:
    """Raise a ValueError that names the setting, which the kernel's own check cannot."""
    if value is None and name == "threshold":
        return
    limit = MAX_FLOAT if floats or not hasattr(value, "__index__") else MAX_INTEGER
    lowest = -limit if name == "threshold" else 0
    if isinstance(value, bool) or not hasattr(value, "__float__") or not lowest <= value <= limit:
        raise ValueError(f"{name} must be a number from {lowest:g} to {limit:g}")


def fill(core: _native.Core, rows: Iterable[Any]) -> None:
    for at, row in enumerate(rows):
        try:
            core.set_row(at, row)
        except Refusal as refusal:
            refusal.row = at
            raise
