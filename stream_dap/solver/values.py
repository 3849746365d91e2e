"""Turns the Python values that people bring into the few forms that the native readers take."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Number, Rational, Real
from typing import Any

MAX_INTEGER = 10**13
MAX_FLOAT = 1e100

_NATIVE_TYPES = "ilfd"  # Arrays with these NumPy type codes are read without a copy.


def is_sparse(weights: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # Whoever has a sparse array has already imported SciPy.
    return sparse is not None and bool(sparse.issparse(weights))


def csr_arrays(weights: Any) -> tuple[Any, Any, Any]:
    """Returns the row starts, the column indexes and the weights. Entries for one pair add up, as in SciPy."""
    import numpy as np

    matrix = _with_stored_zeros(weights).tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    values = matrix.data
    if values.dtype.kind not in "biuf":
        raise ValueError(f"weights must be real numbers, not {values.dtype}")
    if values.dtype == np.uint64:
        values = np.minimum(values, 2**63 - 1)  # This stays past the limit, whereas a cast would wrap.
    values = np.ascontiguousarray(values, "d" if values.dtype.kind == "f" else "l")
    return np.ascontiguousarray(matrix.indptr), np.ascontiguousarray(matrix.indices), values


def _with_stored_zeros(weights: Any) -> Any:
    """SciPy drops the zeros of a DIA array when it converts it, which would forbid their pairs."""
    if weights.format != "dia":
        return weights
    import numpy as np

    cols = np.broadcast_to(np.arange(weights.data.shape[1]), weights.data.shape)
    rows = cols - weights.offsets[:, None]
    inside = (rows >= 0) & (rows < weights.shape[0]) & (cols < weights.shape[1])
    return sys.modules["scipy.sparse"].coo_array((weights.data[inside], (rows[inside], cols[inside])), weights.shape)


def plain_number(value: Any) -> Any:
    """Returns any real number as an int or a float (a boolean too, as in SciPy), a null as None, and others as is."""
    if type(value).__name__ == "NAType":
        return None
    if hasattr(value, "as_py"):
        value = value.as_py()
    if hasattr(value, "dtype") and getattr(value, "ndim", None) == 0:
        value = value.tolist()  # A masked scalar becomes None.
    if isinstance(value, Integral):
        return int(value)
    if not isinstance(value, Number) or not hasattr(value, "__float__") or isinstance(value, complex):
        return value
    is_exact = isinstance(value, Rational) or not isinstance(value, Real)
    return _plain_exact(value) if is_exact else float(value)


def _plain_exact(value: Any) -> float:
    """Returns a Fraction or a Decimal as an int if it is a whole number in range, and otherwise as a float."""
    if value == value and MAX_FLOAT * 10 < abs(value) != math.inf:
        return MAX_FLOAT * 10  # This is out of range, but is not the infinity that forbids a pair.
    number = float(value)
    return int(number) if abs(number) <= MAX_INTEGER and value == int(number) else number


def labels_of(index: Any) -> list[Any] | None:
    """Returns the labels of a pandas index, or None for the default index, which only counts from 0."""
    is_default = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return None if is_default else [plain_number(label) for label in index.tolist()]


def is_pandas(weights: Any, kind: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(weights, getattr(pandas, kind))


def plain_line(weights: Any, size: int | None = None) -> Any:
    """Returns a line's weights as a list or a dictionary by position, or else a value for the caller to refuse.
    Given the line's `size`, it reads a Series by its labels if they are all positions."""
    if isinstance(weights, Mapping):
        return dict(weights)
    if is_sparse(weights) and (weights.ndim == 1 or 1 in weights.shape):
        _, positions, values = csr_arrays(_with_stored_zeros(weights).reshape((1, -1)))
        if size is not None and math.prod(weights.shape) != size:
            return [None] * math.prod(weights.shape)  # The caller refuses a line of the wrong length.
        return dict(zip(positions.tolist(), values.tolist()))
    if size is not None and is_pandas(weights, "Series"):
        labels = labels_of(weights.index) or []
        by_label = dict(zip(labels, weights.tolist()))
        if len(by_label) == len(weights) and all(type(label) is int and 0 <= label < size for label in labels):
            return by_label if labels else []
    if type(weights).__name__ == "matrix" and 1 in weights.shape:  # A line of a numpy.matrix keeps two dimensions.
        weights = weights.A1
    # `tolist` also turns the masked cells of a masked array into None.
    listing = next(filter(None, (getattr(weights, name, None) for name in ("tolist", "to_pylist", "to_list"))), None)
    listed = listing() if listing else weights
    is_sequence = isinstance(listed, Sequence) and not isinstance(listed, str | bytes)
    return list(listed) if is_sequence else listed


def plain_matrix(weights: Any) -> tuple[Any, tuple[int, int]]:
    """Returns the weights as an ndarray, a list of rows or a tuple of CSR arrays, together with their shape."""
    if hasattr(weights, "__array__"):
        return _plain_array(weights)
    if is_sparse(weights):
        _check_dimensions(weights.ndim)
        return csr_arrays(weights), weights.shape
    if not isinstance(weights, Sequence) or isinstance(weights, str | bytes):
        raise TypeError(f"weights must be an array or a list of rows, not {type(weights).__name__}")
    if not weights:
        return [], (0, 0)
    if not hasattr(weights[0], "__len__"):
        _check_dimensions(1)
    if isinstance(weights[0], Mapping):
        raise ValueError("weights by position do not say how many columns there are: give a SciPy sparse array")
    return list(weights), (len(weights), len(weights[0]))


def as_array(weights: Any) -> Any:
    """Returns a table of any library by its rows. Some, as polars and Arrow, would give their columns to a loop."""
    import numpy as np

    return weights if isinstance(weights, np.ma.MaskedArray) else np.asarray(weights)


def _plain_array(weights: Any) -> tuple[Any, tuple[int, int]]:
    array = weights
    if type(weights).__name__ != "ndarray":
        array = as_array(weights)
    _check_dimensions(array.ndim)
    if array.dtype.kind == "b":
        array = array.astype("i")
    dtype = array.dtype
    native = dtype.char in _NATIVE_TYPES and dtype.byteorder == "=" and not hasattr(array, "mask")
    return array if native else list(array), array.shape


def _check_dimensions(count: int) -> None:
    if count != 2:
        raise ValueError(f"weights must have two dimensions, not {count}")


def check_settings(settings: Mapping[str, Any], matrix: Any, floats: bool = False) -> bool:
    """Raises a ValueError that names the setting at fault. Returns whether these settings need floats."""
    floats = floats or _has_float(settings.values())
    for name, value in settings.items():
        if not floats and isinstance(value, Integral) and abs(int(value)) > MAX_INTEGER:
            floats = _matrix_has_float(matrix)  # Any float lifts the limit on integers.
        limit = MAX_FLOAT if floats or not hasattr(value, "__index__") else MAX_INTEGER
        lowest = 0 if name.endswith("penalty") else -limit
        if isinstance(value, bool) or not hasattr(value, "__float__") or not lowest <= value <= limit:
            raise BadSetting(f"{name} must be a number from {lowest:g} to {limit:g}", value)
    return floats


class BadSetting(ValueError):
    def __init__(self, message: str, value: Any = None) -> None:
        super().__init__(message)
        self.value = value


def _has_float(values: Iterable[Any]) -> bool:
    return any(type(number) is float and math.isfinite(number) for number in map(plain_number, values))


def _matrix_has_float(matrix: Any) -> bool:
    for row in matrix[2:] if isinstance(matrix, tuple) else matrix:
        line = plain_line(row)
        if _has_float(line if isinstance(line, list) else getattr(line, "values", tuple)()):
            return True
    return False
