"""A random walk over every change and mode of a Solver, with a plain model of it."""

import os
import random

from support import WEIGHTS, reload

from harness.judges.oracle import Instance
from stream_dap import Solver, _native

SEEDS = int(os.environ.get("WALK_SEEDS", "16"))


class Walk:
    """A plain model of the problem, and the solvers that must follow it."""

    def __init__(self, seed, kind, largest, capacities=False):
        self.random = r = random.Random(f"{kind} {seed}")
        self.draw, self.largest = WEIGHTS[kind], largest
        self.forbidden = r.choice([0, 0, 0.3, 0.7, 1 - 2 / largest])
        self.maximize = r.random() < 0.5
        self.threshold = self.draw(r) if r.random() < 0.3 else None
        self.penalty = abs(self.draw(r)) if r.random() < 0.3 else 0
        self.width = r.randint(1, largest)
        self.weights = [self.line(self.width) for _ in range(r.choice([self.width, r.randint(1, largest)]))]
        self.pins, self.previous = set(), []
        modes = {"threshold": self.threshold, "switch_penalty": self.penalty}
        self.minimums = r.random() < 0.5
        self.usual = [self.draw_bounds() if capacities and r.random() < 0.4 else (1, 0) for _ in range(2)]
        self.bounds = [[self.usual[0]] * len(self.weights), [self.usual[1]] * self.width]
        self.has_capacities = self.usual != [(1, 0)] * 2
        modes |= dict(zip(["row_capacity", "row_minimum", "col_capacity", "col_minimum"], sum(self.usual, ())))
        self.solvers = [Solver(self.weights, self.maximize, **modes) for _ in range(2)]
        self.ops = "cccccxxyyvrkRKpu" * 2 + "dmw" + "sssSSSpp" * capacities

    def draw_bounds(self):
        capacity = self.random.choice([0, 1, 2, 2, 3, self.largest // 2, 10**9])
        return capacity, min(self.random.randint(0, 3), capacity) * self.minimums

    def pinned_to(self, side, line):
        return [pair[1 - side] for pair in self.pins if pair[side] == line]

    def instance(self):
        modes = self.maximize, self.threshold, self.penalty, self.pins, self.previous
        return Instance(self.weights, self.width, *modes, capacities=self.bounds if self.has_capacities else None)

    def line(self, count, keep=()):
        r = self.random
        return [None if r.random() < self.forbidden and at not in keep else self.draw(r) for at in range(count)]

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

        self.pins, self.previous = set(moved(self.pins)), moved(self.previous)
        del self.bounds[row is None][col if row is None else row]

    def change(self):
        r, rows, height = self.random, self.weights, len(self.weights)
        i, j = r.randrange(height or 1), r.randrange(self.width or 1)
        op = r.choice(self.ops)
        if op == "c" and height and self.width:
            rows[i][j] = self.line(1, [0] if (i, j) in self.pins else ())[0]
            self.call("set_cell", i, j, rows[i][j])
        elif op == "x" and height:
            rows[i] = self.line(self.width, self.pinned_to(0, i))
            self.call("set_row", i, self.spelled(rows[i]))
        elif op == "y" and self.width:
            column = self.line(height, self.pinned_to(1, j))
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
            if all(len(self.pinned_to(side, at)) < self.bounds[side][at][0] for side, at in enumerate((i, j))):
                self.pins.add((i, j))
                self.call("pin", i, j)
        elif op == "u" and height:
            self.pins -= {(i, j) for j in self.pinned_to(0, i)}
            self.call("unpin", i)
        elif op in "sS" and height and self.width:
            side, at = (0, i) if op == "s" else (1, j)
            self.bounds[side][at] = self.draw_bounds()
            self.has_capacities |= self.bounds[side][at] != (1, 0)
            self.call(("set_row_capacity", "set_col_capacity")[side], at, *self.bounds[side][at])
        elif op == "d":  # the density drifts, so that the storage has to follow
            self.forbidden = r.choice([0, 0.5, 0.9, 1 - 2 / self.largest])
        elif op == "m":  # everything moves a little
            self.weights = [[w if w is None or r.random() < 0.9 else self.draw(r) for w in row] for row in rows]
            self.call("set_weights", self.weights)
        elif op == "w":
            self.weights = [self.line(self.width, self.pinned_to(0, i)) for i in range(height)]
            self.call("set_weights", self.weights)
        for bounds, usual, count in zip(self.bounds, self.usual, (len(self.weights), self.width)):
            bounds += [usual] * (count - len(bounds))

    def query(self, judge):
        instance = self.instance()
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
