"""Solver with capacities: examples, bad input, and large problems judged by OR-Tools."""

import copy
import pickle

import numpy as np
import pytest
from scipy import sparse
from support import dump, reload

from harness.workloads import capacitated, structured
from stream_dap import Solver, _native


def pairs(solver):
    answer = solver.solve()
    return list(zip(answer.rows.tolist(), answer.cols.tolist()))


def test_no_paper_gets_the_same_reviewer_twice():
    solver = Solver([[9, 0, 1], [9, 2, 1]], row_capacity=2, col_capacity=2)
    assert pairs(solver) == [(0, 0), (0, 2), (1, 0), (1, 1)]
    assert solver.solve().weight == 21


def test_minimums_come_before_pairs_and_pairs_before_weight():
    weights = [[9, 1], [None, 9]]
    assert pairs(Solver(weights, row_capacity=[2, 1])) == [(0, 0), (1, 1)]
    assert pairs(Solver(weights, row_capacity=[2, 1], row_minimum=[2, 0])) == [(0, 0), (0, 1)]
    assert pairs(Solver([[1, 9]], threshold=5, col_minimum=[1, 0])) == [(0, 0)]


def test_later_lines_get_a_single_number_and_not_a_list():
    solver = Solver([[1]], row_capacity=2, col_capacity=[2])
    solver.add_row([1])
    solver.add_col([1, 1])
    solver.add_col([None, 1])
    assert solver.solve().pairs == 4
    solver.add_row([1, 1, 1])
    assert solver.solve().pairs == 4


def test_a_line_has_as_many_pins_as_its_capacity_and_keeps_them_when_that_is_lowered():
    solver = Solver([[1, 2, 3], [9, 9, 9]], row_capacity=[2, 1])
    solver.pin(0, 0)
    solver.pin(0, 1)
    with pytest.raises(ValueError, match="row has no capacity left"):
        solver.pin(0, 2)
    solver.set_row_capacity(0, 0)
    assert pairs(solver) == [(0, 0), (0, 1), (1, 2)]
    solver.unpin(0)
    assert pairs(solver) == [(1, 2)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"row_capacity": 1.5}, "row_capacity must be a whole number"),
        ({"col_capacity": -1}, "col_capacity must be a whole number"),
        ({"col_capacity": True}, "col_capacity must be a whole number"),
        ({"col_capacity": "2"}, "col_capacity must be a whole number"),
        ({"col_minimum": [0, np.nan, 0]}, r"col_minimum\[1\] must be a whole number"),
        ({"row_capacity": 2**31}, "from 0 to 2,147,483,647"),
        ({"row_minimum": 2}, "row_minimum is 2, but it must be at most row_capacity, which is 1"),
        ({"row_capacity": [2, 1], "row_minimum": 2}, r"row_minimum\[1\] is 2"),
        ({"row_capacity": [1, 1, 1]}, "row_capacity has 3 numbers, not 2"),
    ],
)
def test_bad_capacities_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        Solver(np.ones((2, 3)), **options)


@pytest.mark.parametrize(
    ("arguments", "error"), [((0, 1, 2), ValueError), ((0, 0.5), ValueError), ((2, 2), IndexError)]
)
def test_a_bad_change_of_capacity_changes_nothing(arguments, error):
    solver = Solver([[1, 2]])
    before = dump(solver)
    with pytest.raises(error):
        solver.set_col_capacity(*arguments)
    assert dump(solver) == before


def test_pickles_and_copies_keep_capacities_answers_and_prices():
    solver = Solver([[5, 4, 1], [5, 1, 1]], row_capacity=2, switch_penalty=2)
    answer = solver.solve()
    for twin in (copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert (twin.prices(), pairs(twin)) == (solver.prices(), list(zip(answer.rows, answer.cols)))
        twin.add_row([9, 9, 9])
        assert twin.solve().rows.tolist().count(2) == 2
    assert pickle.loads(pickle.dumps(answer)).cols.tolist() == answer.cols.tolist()


@pytest.mark.parametrize("make", [capacitated.couriers, capacitated.students, capacitated.papers])
def test_the_usual_shapes_agree_with_or_tools_and_a_step_reads_little(make):
    rng = np.random.default_rng(1)
    case = make(rng, 0.2)
    solver = case.solver()
    solver.solve()
    work, restarts = _native.counters(solver)
    for _ in range(40):
        solver.set_row(*case.change(rng))
        answer = solver.solve()
    assert (answer.pairs, answer.weight) == case.by_or_tools()()
    assert _native.counters(solver)[1] == restarts
    assert (_native.counters(solver)[0] - work) / 40 < case.matrix.nnz
    reload(solver)


@pytest.mark.parametrize("capacities", [(3, 3), (1, 4), (5, 2)])
@pytest.mark.parametrize("kind", ["products", "lateness", "ratings", "skills", "far_apart"])
def test_dense_weights_with_structure_agree_with_or_tools(kind, capacities):
    matrix = structured.KINDS[kind](np.random.default_rng(2), 160)[:, :120]
    matrix = np.rint(matrix * (1000 if matrix.dtype == float else 1)).astype(int)
    case = capacitated.Case(sparse.csr_array(matrix - matrix.min() + 1), *capacities)
    solver = case.solver()
    answer = solver.solve()
    assert (answer.pairs, answer.weight) == case.by_or_tools()()
    reload(solver)


@pytest.mark.parametrize("seats", [4000, 10**6, 2**31 - 1])
def test_work_and_memory_follow_the_pairs_however_many_seats_there_are(seats):
    matrix = np.random.default_rng(3).integers(1, 10**6, size=(12_000, 3)) + np.arange(3) * 300_000
    case = capacitated.Case(sparse.csr_array(matrix), 1, seats)
    solver = case.solver()
    answer = solver.solve()
    assert (answer.pairs, answer.weight) == case.by_or_tools()()
    assert _native.counters(solver)[0] < 500 * matrix.size
    assert _native.memory(solver) < 60 * matrix.size


def test_a_first_capacity_does_not_start_afresh():
    matrix = np.random.default_rng(4).integers(1, 1000, size=(300, 400))
    solver = Solver(matrix, maximize=False)
    solver.solve()
    solver.set_row_capacity(7, 3)
    capacities = np.where(np.arange(300) == 7, 3, 1)
    answer = solver.solve()
    assert (answer.pairs, answer.weight) == capacitated.Case(sparse.csr_array(matrix), capacities, 1).by_or_tools()()
    assert _native.counters(solver)[1] == 1


@pytest.mark.parametrize("turned", [False, True])
def test_a_dia_array_keeps_its_stored_zeros(turned):
    stored = sparse.dia_array(([[0, 5, 0], [7, 0, 7]], [0, 1]), shape=(2, 3))
    assert pairs(Solver(stored.T if turned else stored, row_capacity=3, col_capacity=3)) == sorted(
        pair[::-1] if turned else pair for pair in [(0, 0), (0, 1), (1, 1), (1, 2)]
    )
