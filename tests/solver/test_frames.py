"""Labels and nulls of pandas, polars and Arrow, in Solver and the client."""

import copy
import math
import pickle

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stream_dap import Solver
from stream_dap.client import LocalClient

LIBRARIES = {"pandas": lambda cells: pd.DataFrame(cells).convert_dtypes(), "polars": pl.DataFrame, "arrow": pa.table}
WISHES = {"kiln": [9, 9, 9], "chess": [1, 2, 3]}


def by_solver(weights, **settings):
    return Solver(weights, **settings).solve().weight


def by_client(weights, **settings):
    problem = LocalClient().problem("p")
    problem.init(weights, **settings)
    return problem.query().weight


@pytest.mark.parametrize("solve", [by_solver, by_client])
@pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)
def test_capacities_go_by_their_labels_and_a_null_forbids(solve, table):
    for seats in (pd.Series({"chess": 3, "kiln": 1}), {"chess": math.inf}, {1: 3}, [1, math.inf]):
        assert solve(table(WISHES), col_capacity=seats) == 14
    for seats in ({"chees": 3}, pd.Series({"chees": 3, "kiln": 1}), pd.Series({"a": 3, "b": 1})):
        with pytest.raises(ValueError, match="label"):
            solve(table(WISHES), col_capacity=seats)
    weight = solve(table({"x": [1, None], "y": [50, 2]}))
    assert (weight, type(weight)) == (3, int)


@pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)
def test_column_names_count_beside_ids(table):
    problem = LocalClient().problem("p")
    weights = table({"sushi": [1, 9], "pizza": [5, 1]})
    event = {"op": "init", "weights": weights, "cols": ["pizza", "sushi"]}
    for send in (lambda: problem.init(weights, cols=event["cols"]), lambda: problem.batch([event])):
        send()
        assert problem.query("assignment").assignment == [(0, "pizza", 5), (1, "sushi", 9)]


@pytest.mark.parametrize("solve", [by_solver, by_client])
@pytest.mark.parametrize("convert", [pa.table, pa.RecordBatch.from_pandas])
@pytest.mark.parametrize("index", [[315, 7, 44], range(300, 303), pd.MultiIndex.from_arrays([[5, 5, 6], [1, 2, 1]])])
def test_an_index_that_arrow_has_kept_is_no_weight(solve, convert, index):
    frame = pd.DataFrame(WISHES, index=index)
    assert solve(convert(frame)) == 12
    assert solve(convert(frame), row_capacity=pd.Series([0, 1, 1], index=frame.index[::-1])) == 11


@pytest.mark.parametrize(
    "line",
    [
        pd.Series([None, 2], dtype="Int64"),
        pl.Series([None, 2]),
        [pd.NA, 2],
        pa.array([None, 2]),
        pa.chunked_array([[None], [2]], pa.int8()),
    ],
    ids=type,
)
def test_a_null_in_a_line_forbids(line):
    solver, problem = Solver([[9, 1]]), LocalClient().problem("p")
    problem.init([[9, 1]])
    for one in (solver, problem):
        one.set_row(0, line)
    assert solver.solve().weight == problem.query().weight == 2


@pytest.mark.parametrize("duplicate", [copy.copy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_solver_keeps_the_labels_of_its_frame(duplicate):
    frame = pd.DataFrame({"x": [1, 2], "y": [3, 5]}, index=["ann", "bo"])
    original = Solver(frame)
    solver = duplicate(original)
    solver.add_col(pd.Series({"bo": 0, "ann": 7}, name="z"))
    solver.remove_col(0)
    solver.add_row()
    solver.set_row(1, pd.Series({"z": 0, "y": 20}))
    solver.set_col(1, pd.Series({"cy": 8, "bo": 0, "ann": 7}))
    assert (solver.solve().weight, list(solver.solve().rows)) == (28, [1, 2])
    original.set_weights(frame.iloc[::-1])
    assert list(original.solve().cols) == [0, 1]


def test_a_line_may_have_no_limit():
    problem = LocalClient().problem("p")
    problem.init([[1, 1, 1]])
    problem.upsert_row(0, capacity=math.inf)
    assert problem.query().pairs == 3
