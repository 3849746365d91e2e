"""Margins and the next best answers, held to a list of every matching, and to forcing each pair and solving."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from support import WEIGHTS, dump
from walks import SEEDS, Walk

from stream_dap import Solver, _native

pytestmark = pytest.mark.usefixtures("tuning")


def pairs_of(solution):
    return list(zip(solution.rows.tolist(), solution.cols.tolist()))


def tolerance(instance, best, margin):
    if type(best.weight) is int:
        return 0
    sizes = sum(abs(Fraction(instance.weights[i][j])) for i, j in pairs_of(best))
    return (sizes + abs(Fraction(instance.threshold or 0))) / 10**8 + abs(margin) / 10**12


def check_ranking(instance, every, found, count):
    assert len({tuple(pairs_of(one)) for one in found}) == len(found) == min(count, len(every))
    for ours, (right, right_pairs) in zip(found, every):
        pairs = pairs_of(ours)
        assert instance.feasible(pairs)
        assert ours.weight == pytest.approx(math.fsum(instance.weights[i][j] for i, j in pairs), rel=1e-14, abs=0)
        score = instance.score(pairs)
        assert score[:2] == right[:2]
        # An alternative is as exact for its own weights as the best answer is for those.
        sizes = sum(abs(Fraction(instance.weights[i][j])) for i, j in (*pairs, *right_pairs))
        allowed = tolerance(instance, found[0], right[2] - every[0][0][2])
        assert abs(score[2] - right[2]) <= (allowed if ours is found[0] else min(allowed, sizes / 10**8))


def check_margins(instance, every, best, side, line, margins):
    chosen = pairs_of(best)
    cells = [(i, j) for i, row in enumerate(instance.weights) for j, weight in enumerate(row) if weight is not None]
    assert list(margins) == [pair[1 - side] for pair in cells if pair[side] == line]
    for other, margin in margins.items():
        pair = (line, other) if side == 0 else (other, line)
        score = next((score for score, pairs in every if (pair in pairs) != (pair in chosen)), None)
        if score is None or score[:2] != every[0][0][:2]:
            assert margin == math.inf
        else:
            right = every[0][0][2] - score[2]
            assert abs(Fraction(margin) - right) <= tolerance(instance, best, right)


@pytest.mark.parametrize("capacities", [False, True])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_they_agree_with_a_list_of_every_matching(kind, capacities):
    for seed in range(SEEDS // 4):
        walk = Walk(seed, kind, largest=3 if capacities else 4, capacities=capacities)
        solver = walk.solvers[0]
        for step in range(8):
            for _ in range(3):
                walk.change()
            if _native.last_answer(solver):  # With no change, they would be about the last solve and its rebates.
                solver.solve()
            instance = walk.instance()
            every = [(instance.score(pairs), pairs) for pairs in instance.every_matching()]
            if step % 2:
                solver.solve()
            count = walk.random.choice([2, 5, 20, 1000])
            found = solver.best(count)
            check_ranking(instance, every, found, count)
            for side, size in enumerate(solver.shape):
                for line in range(size):
                    margins = solver.margins(**{("row", "col")[side]: line})
                    check_margins(instance, every, solver.best(1)[0], side, line, margins)
            walk.previous = pairs_of(found[0] if step % 2 else solver.solve())


@pytest.mark.parametrize("modes", [{}, {"threshold": 40}, {"row_capacity": 2, "col_minimum": 1}])
def test_margins_of_a_larger_problem_are_those_of_forcing_each_pair(modes):
    rng = np.random.default_rng(1)
    weights = np.ma.masked_array(rng.integers(100, size=(30, 36)), rng.random((30, 36)) < 0.6)
    solver = Solver(weights, maximize=False, **modes)
    best = solver.solve()
    for col in range(0, 36, 5):
        for row, margin in solver.margins(col=col).items():
            forced = copy.copy(solver)
            forced.set_cell(row, col, None) if (row, col) in pairs_of(best) else forced.pin(row, col)
            other = forced.solve()
            lost = best.pairs - other.pairs
            right = other.weight - best.weight + lost * modes.get("threshold", 0)
            assert margin == (math.inf if lost and "threshold" not in modes else right)


@pytest.mark.parametrize("capacity", [None, 2])
@pytest.mark.parametrize("penalty", [0, 0.25])
def test_a_margin_that_dwarfs_the_weights_does_not_hide_their_order(penalty, capacity):
    modes = {"switch_penalty": penalty, "row_capacity": capacity}
    assert [one.weight for one in Solver([[1.0], [2.0], [6.0]], threshold=1e13, **modes).best(2)] == [0, 6]
    solver = Solver([[1e30], [1e-9], [3e-9], [2e-9]], threshold=0, **modes)
    solver.solve()
    before = dump(solver)
    assert [one.weight for one in solver.best(3)] == [1e30, 3e-9, 2e-9]
    assert dump(solver) == before


def test_the_margins_of_a_row_take_about_as_many_steps_as_those_of_a_column():
    weights = 1 + np.argsort(np.random.default_rng(1).random((150, 150)), axis=1)
    solver = Solver(weights, maximize=False)
    best = solver.solve()
    spent = []
    for side in (0, 1):
        steps = _native.Steps(10**9)
        _native.explanation(solver, side, 0, 150, 0, 0, steps)
        spent.append(10**9 - steps.left)
    assert max(spent) < 4 * min(spent)
    for col, margin in list(solver.margins(row=0).items())[::10]:
        forced = copy.copy(solver)
        forced.set_cell(0, col, None) if (0, col) in pairs_of(best) else forced.pin(0, col)
        assert margin == forced.solve().weight - best.weight


def test_looking_leaves_no_trace():
    solver = Solver([[5, 4], [4, 5]], switch_penalty=3)
    solver.solve()
    before = dump(solver)
    assert ([one.weight for one in solver.best(3)], solver.margins(row=0)) == ([10, 8, 5], {0: 2, 1: 2})
    assert dump(solver) == before
    solver.set_cell(0, 1, 20)
    assert solver.best(1)[0].weight == 24
    solver.set_cell(0, 1, 7)
    assert solver.solve().weight == 10  # Had 24 become the previous answer, its pairs would have stayed.


def test_an_alternative_pickles_and_outlives_its_solver():
    second = Solver([[7, 5], [2, 8]]).best(2)[1]
    assert pairs_of(pickle.loads(pickle.dumps(second))) == [(0, 1), (1, 0)]


def test_bad_arguments():
    solver = Solver([[1]])
    assert solver.best(0) == []
    for error, call in [
        (ValueError, lambda: solver.best(-1)),
        (TypeError, lambda: solver.best(1.5)),
        (TypeError, solver.margins),
        (TypeError, lambda: solver.margins(row=0, col=0)),
        (IndexError, lambda: solver.margins(col=1)),
    ]:
        with pytest.raises(error):
            call()
    assert solver.solve().weight == 1
