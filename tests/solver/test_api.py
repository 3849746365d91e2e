import math
import random
import subprocess
import sys
import threading
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import dump, reload

from harness.cluster.processes import wait_until
from harness.judges.oracle import best_weight
from stream_dap import Solver, _native

MATRIX = np.array([[4, 1, 3], [2, 0, 5], [3, 2, 2]])


def test_the_native_kernel_is_what_runs_and_importing_stays_light():
    assert _native.__file__.endswith(".so")
    code = "import sys, stream_dap; light = 'numpy' not in sys.modules; import stream_dap.client, stream_dap.cli"
    subprocess.run([sys.executable, "-c", f"{code}; assert light and 'faust' not in sys.modules"], check=True)


@pytest.mark.parametrize("shape", [(6, 6), (3, 8), (8, 3), (0, 4), (4, 0), (0, 0)])
@pytest.mark.parametrize("maximize", [True, False])
def test_rows_and_cols_are_as_scipy_returns_them(shape, maximize, kernel_path):
    matrix = np.random.default_rng(1).normal(size=shape)
    solver = Solver(matrix, maximize=maximize)
    rows, cols = linear_sum_assignment(matrix, maximize=maximize)
    best = solver.solve()
    assert (solver.shape, best.rows.dtype) == (shape, rows.dtype)
    assert (best.rows.tolist(), best.cols.tolist()) == (rows.tolist(), cols.tolist())
    assert best.weight == math.fsum(matrix[rows, cols])


@pytest.mark.parametrize(
    "weights",
    [
        *(MATRIX.astype(kind) for kind in ("i1", "u1", "i2", "i4", "u8", ">i8", "f2", "f4", ">f8", "g", object)),
        np.asfortranarray(MATRIX),
        MATRIX[::-1, ::-1],
        np.ma.masked_greater(np.where(MATRIX == 0, 99, MATRIX), 9),
        tuple(map(tuple, MATRIX.tolist())),
        list(MATRIX),
        [list(row) for row in MATRIX],
        [[Fraction(weight) for weight in row] for row in MATRIX.tolist()],
    ],
)
def test_any_array_like_is_read(weights):
    assert Solver(weights).solve().weight == 11


def test_only_the_infinity_that_scipy_takes_forbids():
    assert Solver([[-math.inf, 1], [2, 9]]).solve().weight == 3
    assert Solver(np.array([[math.inf, 1], [2, -9]]), maximize=False).solve().weight == 3
    with pytest.raises(ValueError, match=r"weights\[0\]\[0\] is infinitely good"):
        Solver([[math.inf]])


@pytest.mark.parametrize(
    ("method", "arguments", "error"),
    [
        ("set_cell", (3, 0, 1), IndexError),
        ("set_cell", (-1, 0, 1), IndexError),
        ("set_cell", (0, 10**30, 1), IndexError),
        ("set_cell", (0.0, 0, 1), TypeError),
        ("set_cell", (True, 0, 1), TypeError),
        *(("set_cell", (0, 0, bad), ValueError) for bad in (math.nan, "1", 1j, [1], 10**14, 10**400)),
        *(("set_row", (0, bad), ValueError) for bad in ([1, 2], "123", b"123", {1, 2, 3}, {0: "1"}, 5, MATRIX)),
        ("set_col", (0, np.array([1, 2, np.nan])), ValueError),
        ("set_col", (0, np.array([1, 2, 2**63 - 1])), ValueError),
        ("set_col", (0, np.array([1, 2, -(2**63)])), ValueError),
        ("add_row", ([1, 2, "3"],), ValueError),
        ("remove_col", (3,), IndexError),
        ("pin", (1, 0), ValueError),
        ("set_row", (1, [1, 1, None]), ValueError),
    ],
)
def test_misuse_raises_and_changes_nothing(method, arguments, error):
    solver = Solver(MATRIX)
    solver.pin(1, 2)
    before = dump(solver)
    with pytest.raises(error):
        getattr(solver, method)(*arguments)
    assert dump(solver) == before


@pytest.mark.parametrize("weights", [5, "ab", [1, 2], [[1, 2], [3]], np.zeros((2, 2, 2)), None, [[[1]]]])
def test_what_is_no_matrix_is_refused(weights):
    with pytest.raises((TypeError, ValueError), match="weights"):
        Solver(weights)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_hostile_callers_get_exceptions():
    solver, row = Solver(MATRIX), []

    class Meddler(Fraction):
        def __float__(self):
            meddle()
            return 1.0

    for meddle, error in ((row.clear, ValueError), (lambda: solver.remove_col(0), RuntimeError)):  # noqa: B007
        row[:] = [Meddler(1), 2, 3]
        with pytest.raises(error):
            solver.set_row(0, row)
    with pytest.raises(TypeError):
        Solver.__new__(Solver).solve()
    assert solver.solve().weight == 11


def test_a_long_solve_lets_other_threads_run_and_refuses_them_its_solver():
    def refusals_during_a_solve():
        solver, seen = Solver(np.outer(np.arange(900), np.arange(900)), maximize=False), set()
        thread = threading.Thread(target=solver.solve)
        thread.start()
        while thread.is_alive():
            try:
                solver.unpin(0)
            except RuntimeError as error:
                seen.add(str(error)[:21])
        return seen

    # A solve may end before this thread runs again, so there are as many as it takes.
    assert wait_until(refusals_during_a_solve, "a call to meet a solve") == {"this solver is in use"}


def test_an_answer_outlives_changes():
    solver = Solver(MATRIX)
    best = solver.solve()
    solver.remove_row(0)
    del solver
    assert best.weight == 11
    assert best.cols.tolist() == [0, 2, 1]
    assert best.cols.flags.writeable is False


def test_a_line_may_change_twice_and_duals_may_be_negative():
    solver = Solver([[-5, -9], [-7, -1]])
    solver.solve()
    for weights in ([-2, -3], [-8, -1]):
        solver.set_row(0, weights)
        solver.set_col(1, weights)
    assert solver.solve().weight == -9


def test_a_huge_weight_leaves_no_rounding_behind():
    matrix = np.random.default_rng(2).random((40, 40)) * 1e-12
    solver = Solver(matrix)
    for huge in (1e100, -1e100, 1e18):
        solver.set_row(3, [huge] * 40)
        solver.solve()
        solver.set_row(3, matrix[3])
        assert solver.solve().cols.tolist() == linear_sum_assignment(matrix, maximize=True)[1].tolist()


@pytest.mark.parametrize("scale", [10**6, 10**13])
def test_duals_do_not_drift(scale):
    chance, matrix = random.Random(3), np.zeros((4, 4), dtype=np.int64)
    solver = Solver(matrix)
    for step in range(100_000):
        at, line = chance.randrange(4), [chance.randrange(scale) for _ in range(4)]
        (solver.set_row if step % 2 else solver.set_col)(at, line)
        (matrix if step % 2 else matrix.T)[at] = line
        solver.solve()
    assert reload(solver).solve().weight == best_weight(matrix)
    assert max(abs(price) for side in solver.prices() for price in side) <= 100 * scale
    assert _native.memory(solver) <= _native.memory(Solver(matrix)) + 32  # still in its first lanes


@pytest.mark.parametrize("largest", [10**6, 2**31 - 2])
def test_weights_that_fit_32_bits_take_under_five_and_a_half_bytes_a_cell(largest):
    rng, solver = np.random.default_rng(4), Solver()
    for n in range(1, 601):
        solver.add_row(rng.integers(largest, size=n - 1))
        solver.add_col(rng.integers(largest, size=n))
        if n % 50 == 0 and n > 100:
            solver.solve()
            assert _native.memory(solver) <= 5.5 * n * n


@pytest.mark.parametrize("row", [[np.float32(1), 2], np.array([1.0, 2])])
def test_a_later_float_of_any_kind_lifts_the_limit_on_integers(row):
    assert Solver([[10**15, 1], row]).solve().weight == 1e15 + 2
