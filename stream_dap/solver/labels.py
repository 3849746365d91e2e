"""The one rule for the labels of pandas, polars and Arrow: where they name the lines, they outrank the order."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stream_dap.solver.values import as_array, is_pandas, labels_of, plain_number

Labels = Sequence[Any] | None


class Frame(NamedTuple):
    cells: Any  # It is an array by rows, with None for each null.
    labels: tuple[Labels, Labels]

    def ordered(self, rows: Labels, cols: Labels) -> Any:
        """Returns the cells in the order of these names, on each side where its labels are those."""
        by_row, by_col = map(order, self.labels, (rows, cols))
        cells = self.cells if by_row is None else self.cells[by_row]
        return cells if by_col is None else cells[:, by_col]


def frame_of(weights: Any) -> Frame | None:
    """Returns None unless the weights are a table of one of those libraries."""
    library = type(weights).__module__.partition(".")[0]
    if is_pandas(weights, "DataFrame"):
        labels = labels_of(weights.index), labels_of(weights.columns)
        may_have_nulls = any(hasattr(kind, "na_value") for kind in weights.dtypes)
        return Frame(weights.astype(object).to_numpy() if may_have_nulls else weights.to_numpy(), labels)
    if library == "polars" and hasattr(weights, "get_columns"):
        return _of_columns(weights.get_columns(), any(weights.null_count().row(0)), None, weights.columns)
    if library != "pyarrow" or not hasattr(weights, "column_names"):
        return None
    # Arrow keeps a pandas index in columns of its own, or describes it if it is a range.
    index = (weights.schema.pandas_metadata or {}).get("index_columns", [])
    names = [name for name in weights.column_names if name not in index]
    levels = [
        range(level["start"], level["stop"], level["step"]) if isinstance(level, dict) else weights[level].to_pylist()
        for level in index
        if isinstance(level, dict) or level in weights.column_names
    ]
    rows = list(zip(*levels)) if len(levels) > 1 else levels[0] if levels else []
    has_labels = len(rows) == len(weights) and rows != range(len(weights))
    columns = [column for name, column in zip(weights.column_names, weights.columns) if name not in index]
    return _of_columns(columns, any(column.null_count for column in columns), rows if has_labels else None, names)


def _of_columns(columns: list[Any], has_nulls: bool, rows: Labels, cols: Labels) -> Frame:
    import numpy as np

    if has_nulls:
        listed = [column.to_pylist() if hasattr(column, "to_pylist") else column.to_list() for column in columns]
        return Frame(np.array(listed, object).T, (rows, cols))
    return Frame(np.column_stack(list(map(as_array, columns))) if columns else np.empty((0, 0)), (rows, cols))


def order(labels: Labels, names: Labels) -> list[int] | None:
    """Returns the place of each name among the labels, or None if the labels are not these names."""
    if labels is None or names is None:
        return None
    places = {str(label): at for at, label in enumerate(labels)}
    if None in names:  # Lines that were added without a label take the further labels in turn.
        known = set(map(str, names))
        further = (label for label in labels if str(label) not in known)
        if known.isdisjoint(places):
            return None
        names = [next(further, None) if name is None else name for name in names]
    missing = [name for name in names if str(name) not in places]
    if not missing and len(places) == len(labels):
        return [places[str(name)] for name in names]
    if len(missing) == len(names) or not any(isinstance(label, str) for label in labels):
        return None
    cause = f"{missing[0]!r} is missing" if missing else "one comes twice"
    raise ValueError(f"some of the labels are ids, but {cause}")


def in_order(line: Any, *namings: Labels) -> Any:
    """Returns a Series in the order of the first of these lists of names that its labels are. Others pass."""
    labels = labels_of(line.index) if is_pandas(line, "Series") else None
    places = next(filter(None, (order(labels, names) for names in namings)), None)
    return line if places is None else line.iloc[places]


def counts(field: str, given: Any, count: int, *namings: Labels) -> Any:
    """Returns the capacities or minimums of a mapping or a Series by position. A mapping may leave lines out."""
    known = [*filter(None, namings), range(count)]
    if isinstance(given, Mapping):
        by_name = {str(plain_number(name)): number for name, number in given.items()}
        for names in known:
            if by_name.keys() <= set(map(str, names)):
                return [by_name.get(str(name), int(field.endswith("capacity"))) for name in names]
        unknown = min(by_name.keys() - set(map(str, known[0])))
        raise ValueError(f"{field} names {unknown!r}, which is no line's id or label")
    found = in_order(given, *known)
    is_named = is_pandas(given, "Series") and any(isinstance(label, str) for label in given.index)
    if found is given and is_named and any(isinstance(name, str) for names in known for name in names):
        raise ValueError(f"{field} has the label {given.index[0]!r}, which is no line's id or label")
    return found
