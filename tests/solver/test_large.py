"""The paths that only large problems take at their real sizes, judged by SciPy."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support import dump, reload

from harness.judges.sparse_model import best
from harness.workloads.city import City, random_square
from harness.workloads.structured import tracker
from stream_dap import Solver, _native


def lowest(matrix):
    return math.fsum(matrix[linear_sum_assignment(matrix)])


def totals(solver):
    answer = solver.solve()
    return answer.pairs, answer.weight


def is_dense(solver):
    return _native.layout(solver)[0]


@pytest.mark.parametrize("kind", ["csr_array", "csc_matrix", "coo_array", "lil_array", "dok_array", "csr_matrix"])
@pytest.mark.parametrize("dtype", ["i1", "u4", "i8", "f4", "f8"])
def test_what_a_sparse_array_does_not_store_is_forbidden(kind, dtype):
    stored = sparse.coo_array(([5, 1, 2], ([0, 0, 2], [0, 1, 0])), shape=(3, 4), dtype=dtype)
    answer = Solver(getattr(sparse, kind)(stored)).solve()
    assert (answer.weight, answer.rows.tolist(), answer.cols.tolist()) == (3, [0, 2], [1, 0])


def test_a_stored_zero_is_allowed_and_repeats_add_up_without_touching_the_callers_array():
    stored = sparse.csr_array(([0, 4, 3], [1, 0, 0], [0, 1, 3]), shape=(2, 2))
    assert totals(Solver(stored)) == (2, 7)
    assert stored.data.tolist() == [0, 4, 3]


def test_a_sparse_line_is_a_line_by_position():
    solver = Solver(sparse.csr_array((2, 3), dtype=int))
    solver.set_row(0, sparse.csr_array([[0, 0, 7]]))
    solver.set_col(0, {np.int64(1): 2, 0: None})
    assert solver.add_col({1: 5}) == 3
    assert totals(solver) == (2, 12)


@pytest.mark.parametrize(
    ("method", "arguments", "error", "words"),
    [
        ("set_row", (0, {3: 1}), IndexError, "column 3 is out of range"),
        ("set_row", (0, {-1: 1}), IndexError, "column -1"),
        ("set_col", (0, {"0": 1}), TypeError, "integer"),
        ("set_row", (0, {2: math.nan}), ValueError, r"weights\[2\] is NaN"),
        ("set_row", (1, {0: 1}), ValueError, "pinned"),
        ("set_weights", (np.ones((3, 2)),), ValueError, r"shape \(2, 3\)"),
        ("set_weights", (np.array([[1, 1, 1], [1, 1, np.nan]]),), ValueError, r"weights\[1\]\[2\] is NaN"),
        ("set_weights", ([[1, 1, 1], [1, 10**14, 1]],), ValueError, r"weights\[1\]\[1\] is an integer beyond"),
        ("set_weights", (sparse.csr_array([[1, 1, 1], [1, 0, 1]]),), ValueError, "pinned"),
        ("set_weights", (sparse.csr_array(np.ones((2, 3), complex)),), ValueError, "real numbers"),
        ("set_weights", (sparse.csr_array(np.full((2, 3), 2**64 - 1, "u8")),), ValueError, "beyond"),
    ],
)
def test_a_bad_line_or_matrix_is_named_by_position_and_changes_nothing(method, arguments, error, words):
    solver = Solver([[9, 1, 2, 3], [9, 4, 5, 6]])
    solver.remove_col(0)
    solver.pin(1, 1)
    before = dump(solver)
    with pytest.raises(error, match=words):
        getattr(solver, method)(*arguments)
    assert dump(solver) == before


def test_memory_follows_the_pairs_as_a_problem_turns_dense_and_back():
    rng, n = np.random.default_rng(1), 400
    solver, matrix = Solver(sparse.csr_array((n, n), dtype=int), maximize=False), np.zeros((n, n), int)
    seen = []
    for per_row in (3, n, 3):
        for i in range(n):
            matrix[i] = 0
            matrix[i, rng.choice(n, per_row, replace=False)] = rng.integers(1, 1000, per_row)
            solver.set_row(i, {j: matrix[i, j].item() for j in np.flatnonzero(matrix[i])})
            assert _native.memory(solver) <= 32 * np.count_nonzero(matrix) + 200 * n
            if i % 50 == 49:
                assert totals(solver) == best(sparse.csr_array(matrix))
        seen.append(is_dense(solver))
    assert seen == [False, True, False]


@pytest.mark.parametrize("spare", [0, 5, -5])
@pytest.mark.parametrize("divisor", [1, 50_000])
def test_large_sparse_squares_and_near_squares(spare, divisor):
    rng, n = np.random.default_rng(2), 4000
    matrix = random_square(rng, n, 8)[: n - max(spare, 0), : n + min(spare, 0)].tolil()
    matrix = (matrix.tocsr() / divisor).ceil().astype(int).tolil()
    solver = Solver(matrix, maximize=False)
    assert totals(solver) == best(matrix.tocsr())
    assert _native.scans(solver) < 25 * n
    for i in range(10):
        row = {j: int(rng.integers(1, 10**6 // divisor)) for j in rng.choice(n - 5, 8).tolist()}
        matrix[[i]] = [[row.get(j, 0) for j in range(matrix.shape[1])]]
        solver.set_row(i, row)
        solver.solve()
    assert totals(reload(solver)) == best(matrix.tocsr())


@pytest.mark.parametrize("unit", [0.1, 0.5, 10**5])
def test_a_large_sparse_square_of_nothing_but_ties(unit):
    n = 6000
    matrix = random_square(np.random.default_rng(2), n)
    matrix = sparse.csr_array((unit * (1 + matrix.indices.astype(int) % 1000), matrix.indices, matrix.indptr))
    solver = Solver(matrix, maximize=False)
    assert totals(solver) == (n, pytest.approx(unit * 500.5 * n, rel=1e-12))
    assert _native.scans(solver) < 40 * n


def test_searches_from_both_ends_meet_long_before_they_have_seen_the_problem():
    rng, n = np.random.default_rng(3), 30_000
    solver = Solver(random_square(rng, n), maximize=False)
    solver.solve()
    before = _native.scans(solver)
    for i in range(20):
        solver.set_row(i, dict(zip(rng.choice(n, 20).tolist(), rng.integers(10**6, size=20).tolist())))
        assert solver.solve().pairs == n
    assert (_native.scans(solver) - before) / 20 < n / 8
    reload(solver)


@pytest.mark.parametrize("shape", [(700, 700), (1400, 700), (700, 1400)])
def test_when_everything_moves_a_little_the_last_duals_are_kept_and_otherwise_not(shape):
    rng = np.random.default_rng(4)
    places, targets = rng.random((shape[0], 2)) * 20_000, rng.random((shape[1], 2)) * 20_000
    solver = Solver(cdist(places, targets), maximize=False)
    solver.solve()
    first = _native.scans(solver)
    for _ in range(3):
        places += rng.normal(scale=20, size=places.shape)
        solver.set_weights(cdist(places, targets))
        assert solver.solve().weight == pytest.approx(lowest(cdist(places, targets)), rel=1e-12)
    assert _native.counters(solver)[1] == 1
    assert _native.scans(solver) - first < 1.5 * first
    solver.set_weights(matrix := rng.random(shape) * 20_000)
    assert solver.solve().weight == pytest.approx(lowest(matrix), rel=1e-12)
    assert _native.counters(solver)[1] == 2


def test_a_whole_city_moves():
    city = City(np.random.default_rng(5), 2000, 1500)
    solver = Solver(city.matrix(), maximize=False)
    solver.solve()
    for _ in range(4000):
        city.move(30)
    solver.set_weights(city.matrix())
    assert (totals(solver), _native.counters(solver)[1]) == (best(city.matrix()), 1)


@pytest.mark.parametrize("kind", ["uniform", "ties", "offsets", "tall offsets"])
def test_long_dense_lines_give_the_same_state_with_shortlists_and_without(kind):
    rng = np.random.default_rng(6)
    shape = (900, 150) if kind == "tall offsets" else (660, 660)
    offsets = rng.integers(10**6, size=(shape[0], 1)) * ("offsets" in kind)
    largest = 40 if kind == "ties" else 10**5
    matrix = rng.integers(largest, size=shape) + offsets
    listed, plain = Solver(matrix, maximize=False), Solver(matrix, maximize=False)
    for step in range(40):
        at = int(rng.integers(150))
        line = (matrix if step % 2 else matrix.T)[at]
        line[:] = rng.integers(largest, size=len(line)) + (offsets[at] if step % 2 else offsets[:, 0])
        for solver in (plain, listed):
            _native.use_shortlists(solver is listed)
            (solver.set_row if step % 2 else solver.set_col)(at, line)
            solver.solve()
        assert _native.dump_state(listed) == _native.dump_state(plain)
    assert reload(listed).solve().weight == lowest(matrix)


@pytest.mark.parametrize("far", [1e5, 1e18, 3.4e38, 1e100])
def test_a_trackers_near_pairs_are_the_best_ones_and_are_found_at_once(far):
    matrix = tracker(np.random.default_rng(7), far, 700)
    solver = Solver(matrix, maximize=False)
    answer = solver.solve()
    near = matrix[answer.rows, answer.cols]
    modest = np.minimum(matrix, 100)
    expected = modest[linear_sum_assignment(modest)]
    assert (near < 1).sum() == (expected < 1).sum()
    assert math.fsum(near[near < 1]) == pytest.approx(math.fsum(expected[expected < 1]), rel=1e-9)
    assert _native.scans(solver) < 8 * 700


def test_every_old_answer_stays_what_it_was_through_departures_and_compactions():
    rng = np.random.default_rng(8)
    solver = Solver(random_square(rng, 300, 5))
    twin, kept = reload(solver), []
    for _ in range(400):
        at, line = int(rng.integers(300)), dict.fromkeys(rng.choice(299, 5).tolist(), int(rng.integers(10**6)))
        side = rng.choice(["row", "col"])
        for one in (solver, twin):
            getattr(one, f"remove_{side}")(at)
            getattr(one, f"add_{side}")(line)
        at_once = twin.solve()
        kept.append((solver.solve(), at_once.rows.tolist(), at_once.cols.tolist()))
    assert all((answer.rows.tolist(), answer.cols.tolist()) == (rows, cols) for answer, rows, cols in kept)


def test_a_float_total_is_rounded_once_whatever_came_and_went():
    rng = np.random.default_rng(9)
    diagonal = rng.normal(size=50) * 10.0 ** rng.integers(-300, 90, 50)
    solver = Solver(sparse.diags_array(diagonal))
    for _ in range(300):
        at = int(rng.integers(50))
        diagonal[at] = rng.choice([-diagonal[at - 1], rng.normal(), 5e-324, 2.0**53, 1.0])
        solver.set_cell(at, at, diagonal[at])
        assert solver.solve().weight == math.fsum(diagonal)


def test_a_row_that_was_left_out_by_a_near_tie_gets_the_pair_when_the_other_leaves(tuning):
    solver = Solver([[1.0], [0.5]])
    solver.solve()
    solver.set_cell(1, 0, 1 + 1e-11)
    assert solver.solve().rows.tolist() == [0]
    solver.remove_row(0)
    assert totals(solver) == (1, 1 + 1e-11)


def test_no_shortcut_of_the_lists_changes_where_two_searches_meet():
    rng = np.random.default_rng(2)
    matrix = rng.integers(100, size=(700, 700))
    listed, plain = Solver(matrix, maximize=False), Solver(matrix, maximize=False)
    for _ in range(200):
        calls = [
            ("set_row" if rng.random() < 0.5 else "set_col", rng.integers(700), rng.integers(100, size=700))
            for _ in range(3)
        ]
        for solver in (plain, listed):
            _native.use_shortlists(solver is listed)
            for name, at, line in calls:
                getattr(solver, name)(at, line)
            solver.solve()
        assert _native.dump_state(listed) == _native.dump_state(plain)


def test_replacing_the_whole_of_a_tiny_side_is_still_a_small_step():
    rng, solver = np.random.default_rng(1), Solver(sparse.csr_array((20, 50_000), dtype=int))
    for _ in range(3):
        before = _native.counters(solver)[0]
        for i in range(20):
            solver.set_row(i, dict.fromkeys(rng.choice(50_000, 5).tolist(), i))
        assert totals(solver) == (20, 190)
    assert _native.counters(solver)[0] - before < 2000


def test_a_guess_that_is_far_too_fine_is_not_made_again_at_every_solve():
    matrix = np.random.default_rng(1).random((40, 40)) + 1
    matrix[:, 0], matrix[3, 5] = 1e-40, 1e6
    solver = Solver(matrix, maximize=False)
    for _ in range(30):
        solver.set_row(7, matrix[7])
        assert solver.solve().weight == pytest.approx(lowest(matrix), rel=1e-9)
    assert _native.counters(solver)[1] < 5
