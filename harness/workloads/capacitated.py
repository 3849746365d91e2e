"""Makes up problems with capacities, and gives them to OR-Tools. Costs are positive, and low is best."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from harness.workloads.city import City
from stream_dap import Solver

Rng = np.random.Generator
Totals = tuple[int, int]  # These are the number of pairs and their cost.


@dataclass
class Case:
    matrix: Any
    row_capacity: Any
    col_capacity: Any

    def solver(self) -> Solver:
        return Solver(self.matrix, maximize=False, row_capacity=self.row_capacity, col_capacity=self.col_capacity)

    def change(self, rng: Rng) -> tuple[int, dict[int, int]]:
        """Shuffles the costs of a row's pairs, as a peer that restarts warm can take no new pair. Returns that row."""
        row = int(rng.integers(self.matrix.shape[0]))
        cells = slice(*self.matrix.indptr[row : row + 2])
        rng.shuffle(self.matrix.data[cells])
        return row, dict(zip(self.matrix.indices[cells].tolist(), self.matrix.data[cells].tolist()))

    def supplies(self) -> tuple[Any, Any]:
        """Returns each side's capacities, cut down to the number of lines opposite."""
        height, width = self.matrix.shape
        rows = np.minimum(np.broadcast_to(self.row_capacity, height), width)
        return rows, np.minimum(np.broadcast_to(self.col_capacity, width), height)

    def by_or_tools(self) -> Callable[[], Totals]:
        """Returns a call that only solves."""
        from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

        pairs = self.matrix.tocoo()
        rows, cols = self.supplies()
        flow = SimpleMinCostFlow()
        ones = np.ones(pairs.nnz, dtype=int)
        flow.add_arcs_with_capacity_and_unit_cost(pairs.row, len(rows) + pairs.col, ones, pairs.data)
        flow.set_nodes_supplies(np.arange(len(rows) + len(cols)), np.concatenate([rows, -cols]))

        def solve() -> Totals:
            if flow.solve_max_flow_with_min_cost() != flow.OPTIMAL:
                raise ArithmeticError("OR-Tools has found no flow")
            return flow.maximum_flow(), flow.optimal_cost()

        return solve


def couriers(rng: Rng, scale: float = 1) -> Case:
    """10,000 couriers take two of 15,000 orders each, with 20 in reach."""
    return Case(City(rng, int(10_000 * scale), int(15_000 * scale), in_reach=20).matrix(), 2, 1)


def _drawn(rng: Rng, rows: int, each: int, appeal: Any) -> Any:
    """Returns so many different columns for each row, in the order in which it drew them by their appeal."""
    keys = rng.exponential(size=(rows, len(appeal))) / appeal
    some = np.argpartition(keys, each, axis=1)[:, :each]
    return np.take_along_axis(some, np.argsort(np.take_along_axis(keys, some, axis=1), axis=1), axis=1)


def _matrix(cols: Any, costs: Any, width: int) -> Any:
    rows = np.repeat(np.arange(len(cols)), cols.shape[1])
    return csr_array((np.broadcast_to(costs, cols.shape).ravel(), (rows, cols.ravel())), shape=(len(cols), width))


def students(rng: Rng, scale: float = 1, skew: float = 0.5) -> Case:
    """20,000 students rank 5 of 200 projects with 110 seats. Appeal falls with this power of their number."""
    projects = int(200 * scale)
    choices = _drawn(rng, int(20_000 * scale), 5, np.arange(1.0, projects + 1) ** -skew)
    return Case(_matrix(choices, np.arange(1, 6), projects), 1, 110)


def papers(rng: Rng, scale: float = 1) -> Case:
    """5,000 papers want 3 of 3,000 reviewers who take 6, and each is allowed 100."""
    reviewers = int(3000 * scale)
    allowed = _drawn(rng, int(5000 * scale), 100, np.ones(reviewers))
    return Case(_matrix(allowed, rng.integers(1, 1000, size=allowed.shape), reviewers), 3, 6)
