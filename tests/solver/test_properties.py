"""Random walks over every change and mode, judged by exhaustive search and by SciPy."""

import os
import random

import pytest
from support import WEIGHTS, check_prices, dump, reload

from harness.oracle import Instance
from stream_dap import Solver, _native

pytestmark = pytest.mark.usefixtures("tuning")

SEEDS = int(os.environ.get("WALK_SEEDS", "16"))


class Walk:
    """A plain model of the problem, and the solvers that must follow it."""

    def __init__(self, seed, kind, largest):
        self.random = r = random.Random(f"{kind} {seed}")
        self.draw, self.largest = WEIGHTS[kind], largest
        self.forbidden = r.choice([0, 0, 0.3, 0.7, 1 - 2 / largest])
        self.maximize = r.random() < 0.5
        self.threshold = self.draw(r) if r.random() < 0.3 else None
        self.penalty = abs(self.draw(r)) if r.random() < 0.3 else 0
        self.width = r.randint(1, largest)
        self.weights = [self.line(self.width) for _ in range(r.choice([self.width, r.randint(1, largest)]))]
        self.pins, self.previous = {}, []
        modes = {"threshold": self.threshold, "switch_penalty": self.penalty}
        self.solvers = [Solver(self.weights, self.maximize, **modes) for _ in range(2)]
        self.ops = "cccccxxyyvrkRKpu" * 2 + "dmw"

    def line(self, count, keep=None):
        r = self.random
        return [None if r.random() < self.forbidden and at != keep else self.draw(r) for at in range(count)]

    def call(self, name, *arguments):
        for solver in self.solvers:
            getattr(Solver, name)(solver, *arguments)  # a reloaded one is only a Core

    def spelled(self, line):
        """As a list, or by position in any order."""
        if self.random.random() < 0.6:
            return line
        items = [item for item in enumerate(line) if item[1] is not None or self.random.random() < 0.2]
        return dict(self.random.sample(items, len(items)))

    def renumber(self, row=None, col=None):
        def moved(pairs):
            kept = [(i, j) for i, j in pairs if i != row and j != col]
            return [(i - (row is not None and i > row), j - (col is not None and j > col)) for i, j in kept]

        self.pins, self.previous = dict(moved(self.pins.items())), moved(self.previous)

    def change(self):
        r, rows, height = self.random, self.weights, len(self.weights)
        i, j = r.randrange(height or 1), r.randrange(self.width or 1)
        op = r.choice(self.ops)
        if op == "c" and height and self.width:
            rows[i][j] = self.line(1, 0 if self.pins.get(i) == j else None)[0]
            self.call("set_cell", i, j, rows[i][j])
        elif op == "x" and height:
            rows[i] = self.line(self.width, self.pins.get(i))
            self.call("set_row", i, self.spelled(rows[i]))
        elif op == "y" and self.width:
            column = self.line(height, {b: a for a, b in self.pins.items()}.get(j))
            for row, weight in zip(rows, column):
                row[j] = weight
            self.call("set_col", j, self.spelled(column))
        elif op == "v" and max(height, self.width) < self.largest:
            self.width += 1
            self.weights = [[*row, 0] for row in rows] + [[0] * self.width]
            self.call("add_vertex")
        elif op == "r" and height < self.largest:
            rows.append(self.line(self.width))
            self.call("add_row", self.spelled(rows[-1]))
        elif op == "k" and self.width < self.largest:
            self.width, column = self.width + 1, self.line(height)
            self.weights = [[*row, weight] for row, weight in zip(rows, column)]
            self.call("add_col", self.spelled(column))
        elif op == "R" and height:
            del rows[i]
            self.renumber(row=i)
            self.call("remove_row", i)
        elif op == "K" and self.width:
            self.width, self.weights = self.width - 1, [row[:j] + row[j + 1 :] for row in rows]
            self.renumber(col=j)
            self.call("remove_col", j)
        elif op == "p" and height and self.width and rows[i][j] is not None:
            if i not in self.pins and j not in self.pins.values():
                self.pins[i] = j
                self.call("pin", i, j)
        elif op == "u" and height:
            self.pins.pop(i, None)
            self.call("unpin", i)
        elif op == "d":  # the density drifts, so that the storage has to follow
            self.forbidden = r.choice([0, 0.5, 0.9, 1 - 2 / self.largest])
        elif op == "m":  # everything moves a little
            self.weights = [[w if w is None or r.random() < 0.9 else self.draw(r) for w in row] for row in rows]
            self.call("set_weights", self.weights)
        elif op == "w":
            self.weights = [self.line(self.width, self.pins.get(i)) for i in range(height)]
            self.call("set_weights", self.weights)

    def query(self, judge):
        instance = Instance(
            self.weights, self.width, self.maximize, self.threshold, self.penalty, self.pins, self.previous
        )
        best = self.solvers[0].solve()
        pairs, right = list(zip(best.rows.tolist(), best.cols.tolist())), judge(instance)
        assert instance.fault(pairs, best.weight, right) is None
        if instance.feasible(self.previous) and instance.score(self.previous) == instance.score(right):
            assert pairs == self.previous
        self.previous = pairs
        _native.use_avx2(False)
        _native.use_shortlists(False)
        twin = self.solvers[1].solve()
        _native.use_avx2(True)
        _native.use_shortlists(True)
        assert (repr(twin), twin.cols.tolist()) == (repr(best), best.cols.tolist())
        assert _native.dump_state(self.solvers[0]) == _native.dump_state(self.solvers[1])
        return best

    def run(self, steps, judge):
        for _ in range(steps):
            for _ in range(self.random.choice([0, 1, 1, 1, 2, 5])):
                self.change()
            if self.random.random() < 0.3:
                self.solvers[1] = reload(self.solvers[1])  # which also checks the kernel's rules
            self.query(judge)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_small_walks_agree_with_exhaustive_search_on_both_paths_and_after_reloads(kind):
    for seed in range(SEEDS):
        Walk(seed, kind, largest=5).run(40, Instance.exhaustive)


@pytest.mark.parametrize("kind", ["ties", "signed", "fractions"])
def test_larger_walks_agree_with_scipy(kind):
    for seed in range(SEEDS // 2):
        Walk(seed, kind, largest=80).run(40, Instance.scipy)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_prices_certify_the_answer(kind, kernel_path):
    for seed in range(SEEDS):
        walk = Walk(seed, kind, largest=7)
        solver = walk.solvers[0]
        for _ in range(30):
            walk.change()
            previous, (rows, cols) = walk.previous, solver.prices()
            best = solver.solve()
            walk.previous = list(zip(best.rows.tolist(), best.cols.tolist()))
            modes = walk.maximize, walk.threshold, walk.penalty, walk.pins, previous
            instance = Instance(walk.weights, walk.width, *modes)
            chosen = sum(abs(walk.weights[i][j]) for i, j in walk.previous if i not in walk.pins)
            free = [p for i, p in enumerate(rows) if i not in walk.pins]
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
