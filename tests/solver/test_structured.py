"""Weights with structure: SciPy judges the totals, and counts of scans show that no kind falls off a cliff."""

import math
import platform
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import dump, reload

from harness.judges.sparse_model import best
from harness.workloads import structured
from harness.workloads.city import City
from stream_dap import Solver, _native

FAST_LANES = 0, 1


def lowest(matrix):
    return math.fsum(matrix[linear_sum_assignment(matrix)])


@pytest.mark.parametrize("shape", [(30, 30), (25, 40), (40, 25)])
@pytest.mark.parametrize("kind", structured.KINDS)
def test_every_kind_agrees_with_scipy_through_changes(kind, shape, tuning):
    rng = np.random.default_rng(1)
    matrix, other = (structured.KINDS[kind](rng, 40)[: shape[0], : shape[1]] for _ in range(2))
    solver = Solver(matrix, maximize=False)
    for row in range(6):
        assert solver.solve().weight == pytest.approx(lowest(matrix), rel=1e-9)
        matrix[row] = other[row]
        solver = reload(solver) if row % 2 else solver
        solver.set_row(row, matrix[row])


@pytest.mark.parametrize("kind", ["skills", "products", "sums", "far_apart"])
def test_rows_that_all_want_the_same_columns_take_few_scans_in_every_width(kind):
    matrix = structured.KINDS[kind](np.random.default_rng(2), 500)
    solvers = [Solver(matrix, maximize=False) for _ in range(2)]
    for wide_vectors, solver in enumerate(solvers):
        _native.use_avx2(bool(wide_vectors))
        solver.solve()
    assert solver.solve().weight == pytest.approx(lowest(matrix), rel=1e-9)
    assert _native.scans(solver) < 50 * 500  # Searches alone take about 200 a row.
    assert dump(solvers[0]) == dump(solvers[1])


def test_squared_gaps_end_in_fast_lanes_although_the_best_costs_are_far_below_the_chosen_ones():
    matrix = structured.squared_gaps(np.random.default_rng(0), 2000)
    solver = Solver(matrix, maximize=False)
    assert solver.solve().weight == pytest.approx(lowest(matrix), rel=1e-9)
    assert _native.layout(solver)[2] in FAST_LANES
    assert _native.scans(solver) < 20 * 2000


def test_the_tail_of_a_curve_does_not_call_for_wide_lanes():
    matrix = structured.revenue(np.random.default_rng(3), 300)
    solver = Solver(matrix, maximize=False)
    answer = solver.solve()
    assert np.abs(matrix[answer.rows, answer.cols]).min() < 1e-30
    assert answer.weight == pytest.approx(lowest(matrix), rel=1e-9)
    assert _native.layout(solver)[2] in FAST_LANES


@pytest.mark.parametrize("shape", [(6000, 6000), (6000, 5990)])
def test_a_balanced_city_that_cannot_match_all_takes_few_scans(shape):
    matrix = City(np.random.default_rng(4), *shape, in_reach=20).matrix()
    solver = Solver(matrix, maximize=False)
    answer = solver.solve()
    assert (answer.pairs, answer.weight) == best(matrix)
    assert answer.pairs < min(shape)
    assert _native.scans(solver) < 15 * 6000
    reload(solver)


# The packed search takes full matrices of 16 to 128 integers a line, while a distance fits 24 bits.
@pytest.mark.parametrize("shape", [(16, 16), (17, 90), (90, 90), (128, 121), (129, 129)])
@pytest.mark.parametrize("bounds", [(0, 2), (0, 10**6), (-(2**21), 2**21), (2**22 - 9, 2**22), (0, 2**24)])
def test_small_matrices_of_integers_give_the_same_bytes_in_every_width(shape, bounds):
    rng = np.random.default_rng(5)
    matrix = rng.integers(*bounds, size=shape)
    solvers = [Solver(matrix, maximize=False) for _ in range(2)]
    for step in range(12):
        at = int(rng.integers(16))
        line = (matrix if step % 2 else matrix.T)[at]
        line[:] = rng.choice([bounds[0], bounds[1] - 1], len(line)) if step % 3 else rng.integers(*bounds, len(line))
        for wide_vectors, solver in enumerate(solvers):
            _native.use_avx2(bool(wide_vectors))
            (solver.set_row if step % 2 else solver.set_col)(at, line)
            assert solver.solve().weight == lowest(matrix)
        assert dump(solvers[0]) == dump(solvers[1])
    reload(solver)


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs Linux on x86-64")
def test_avx2_is_used_wherever_the_processor_has_it():
    """The tests of that path skip where it is missing, so a build that overlooks it would only be slow."""
    assert _native.use_avx2(True) == ("avx2" in Path("/proc/cpuinfo").read_text().split())
