"""Random walks over every change and mode, judged by exhaustive search and by SciPy."""

import pytest
from support import WEIGHTS, check_prices, dump, reload
from walks import SEEDS, Walk

from harness.judges.oracle import Instance
from stream_dap import _native

pytestmark = pytest.mark.usefixtures("tuning")


@pytest.mark.parametrize("kind", WEIGHTS)
def test_small_walks_agree_with_exhaustive_search_on_both_paths_and_after_reloads(kind):
    for seed in range(SEEDS):
        Walk(seed, kind, largest=5).run(40, Instance.exhaustive)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_small_walks_with_capacities_agree_with_exhaustive_search(kind):
    for seed in range(SEEDS // 2):
        Walk(seed, kind, largest=4, capacities=True).run(40, Instance.exhaustive)


@pytest.mark.parametrize("kind", ["ties", "signed", "fractions"])
def test_larger_walks_with_capacities_agree_with_or_tools(kind):
    for seed in range(SEEDS // 4):
        Walk(seed, kind, largest=30, capacities=True).run(30, Instance.peer)


@pytest.mark.parametrize("kind", ["ties", "signed", "fractions"])
def test_larger_walks_agree_with_scipy(kind):
    for seed in range(SEEDS // 2):
        Walk(seed, kind, largest=80).run(40, Instance.peer)


@pytest.mark.parametrize("capacities", [False, True])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_prices_certify_the_answer(kind, capacities):
    for seed in range(SEEDS // 2):
        walk = Walk(seed, kind, largest=7, capacities=capacities)
        solver = walk.solvers[0]
        for _ in range(30):
            walk.change()
            instance, (rows, cols) = walk.instance(), solver.prices()
            best = solver.solve()
            walk.previous = list(zip(best.rows.tolist(), best.cols.tolist()))
            chosen = sum(abs(walk.weights[i][j]) for i, j in walk.previous if (i, j) not in walk.pins)
            free = [p for i, p in enumerate(rows) if len(walk.pinned_to(0, i)) < walk.bounds[0][i][0]]
            largest = max(map(abs, [*free, *cols, walk.penalty]))
            tolerance = 1e-9 * (chosen + abs(walk.threshold or 0)) + 1e-15 * largest
            check_prices(instance, walk.previous, rows, cols, tolerance if type(best.weight) is float else 0)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_rollback_restores_every_weight_and_every_tie_break(kind):
    for seed in range(SEEDS):
        walk = Walk(seed, kind, largest=6)
        walk.run(5, Instance.exhaustive)
        walk.ops = walk.ops.replace("m", "").replace("w", "")  # no event replaces a matrix under a savepoint
        walk.change()
        solver = walk.solvers[0]

        before = dump(solver)
        _native.begin(solver, False)
        for _ in range(3):
            _native.begin(solver, False)
            for _ in range(8):
                walk.change()
            solver.solve()
            _native.commit(solver)
        _native.rollback(solver)
        assert dump(solver) == before
        assert dump(reload(solver)) == dump(solver)
