"""The Python values that people bring mean the same to Solver and to the clients."""

import copy
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from stream_dap import Solver
from stream_dap.client import Changes, LocalClient, RefusedEvent

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")

MATRICES = {
    "booleans": (lambda: np.array([[True, False], [True, True]]), 1),
    "a list of booleans": (lambda: [[True, False], [True, True]], 1),
    "decimals": (lambda: [[Decimal("1.5"), Decimal(9)], [Decimal("Infinity"), Decimal(2)]], 3.5),
    "whole decimals": (lambda: [[Decimal(10**13), Decimal(1)], [None, Decimal("3.0")]], 10**13 + 3),
    "fractions": (lambda: np.array([[Fraction(1, 4), 9], [9, Fraction(1, 2)]], object), 0.75),
    "np.matrix": (lambda: np.matrix([[1, 9], [9, 2]]), 3),
    "sparse": (lambda: sparse.csr_array(([4, 5, 0], ([0, 1, 1], [0, 0, 1]))), 4),
    "a sparse matrix": (lambda: sparse.csr_matrix([[4, 0], [0, 5]]), 9),
    "masked": (lambda: np.ma.array([[4, 0], [0, 5]], mask=[[0, 1], [1, 0]]), 9),
    "a frame": (lambda: pd.DataFrame([[4, 9], [9, 5]], index=[1, 0], columns=["a", "b"]), 9),
}


def rows_of(matrix):
    if isinstance(matrix, pd.DataFrame):
        return [row for _, row in matrix.iterrows()]
    return [matrix[[0]], matrix[[1]]] if sparse.issparse(matrix) else list(matrix)


@pytest.mark.parametrize("kind", MATRICES)
def test_whole_and_row_by_row(kind):
    make, lowest = MATRICES[kind]
    solver, problem = Solver([[7, 7], [7, 7]], False), LocalClient().problem("p")
    problem.init(make(), objective="min")
    found = [Solver(make(), False).solve().weight, problem.query().weight]
    problem.init([[7, 7], [7, 7]], objective="min")
    changes = Changes()
    for at, row in enumerate(rows_of(make())):
        solver.set_row(at, row)
        changes.set_row(at, row)
    found += [solver.solve().weight, problem.query(assume=changes).weight]
    for at, row in enumerate(rows_of(make())):
        problem.set_row(at, row)
    assert list(map(repr, [*found, problem.query().weight])) == [repr(lowest)] * 5


def test_single_values_and_settings():
    solver, problem = Solver([[0]], threshold=Decimal("0.5")), LocalClient().problem("p")
    problem.init([[0]], threshold=Decimal("0.5"))
    for weight, pairs in ((np.True_, 1), (Fraction(1, 3), 0), (Decimal("0.6"), 1)):
        solver.set_cell(0, 0, weight)
        problem.set_cell(0, 0, weight)
        assert solver.solve().pairs == problem.query().pairs == pairs
    for bad in (Decimal("NaN"), Decimal("-1e999"), 1j):
        with pytest.raises(ValueError):
            solver.set_cell(0, 0, bad)
        with pytest.raises((ValueError, TypeError, RefusedEvent)):
            problem.set_cell(0, 0, bad)
            problem.query()


def test_labels_that_are_ids_count():
    problem = LocalClient().problem("p")
    frame = pd.DataFrame({"sushi": [1, 9], "pizza": [5, 1]}, index=["bo", "ann"])
    problem.init(frame, rows=["ann", "bo"], cols=["pizza", "sushi"])
    assert problem.query("assignment").assignment == [("ann", "sushi", 9), ("bo", "pizza", 5)]
    problem.set_row("ann", pd.Series({"sushi": 20, "pizza": 2}))
    problem.upsert_row("bo", pd.Series({"pizza": 6}))
    assert problem.query().weight == 26
    problem.set_row("ann", pd.Series([30, 2]))
    assert problem.query().weight == 31
    problem.set_row("ann", pd.Series({"soup": 1, "pizza": 2}))
    with pytest.raises(RefusedEvent, match="soup"):
        problem.query()

    solver = Solver([[0, 0, 0]])
    solver.set_row(0, pd.Series({2: 20, 0: 2}))
    assert list(solver.solve().cols) == [2]


@pytest.mark.parametrize("columns", [["pizza", "sushi"], [1, 2]])
def test_a_frame_followed_by_positions_goes_on_working(columns):
    problem, frame = LocalClient().problem("p"), pd.DataFrame([[1, 9], [5, 1]], index=["bo", "ann"], columns=columns)
    problem.init(frame)
    problem.set_cell(1, 0, 6)
    problem.set_row(0, frame.loc["bo"] * 2)
    assert problem.query("assignment").assignment == [(0, 1, 18), (1, 0, 6)]


class Named(Solver):
    pass


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_pickles_and_copies(duplicate):
    solver = Named([[7, 5, 1], [2, 8.5, 6], [4, 3, 9]], switch_penalty=2)
    solver.name = "depot"
    solver.remove_col(0)
    best = solver.solve()
    twin, same = duplicate(solver), duplicate(best)
    assert (type(twin), twin.name, twin.prices()) == (Named, "depot", solver.prices())
    assert (same.weight, list(same.rows), list(same.cols)) == (17.5, [1, 2], [0, 1])
    twin.set_cell(0, 0, 10)
    assert twin.solve().weight == 17.5  # it remembers the previous answer
    twin.set_cell(0, 0, 11)
    assert (twin.solve().weight, solver.solve().weight) == (20, 17.5)


@pytest.mark.parametrize("kind", ["i1", "i8", ">i8", "u4", "f4"])
@pytest.mark.parametrize("step", [1, 2])
def test_a_line_from_an_array_of_any_layout(kind, step):
    problem = LocalClient().problem("p")
    problem.init(rows=1, cols=3)
    problem.set_row(0, np.arange(3 * step).astype(kind)[::step])
    assert problem.query("assignment").assignment == [(0, 2, 2 * step)]
