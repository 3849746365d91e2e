"""Other solvers of sparse problems. Each gets its input in its best form, and is timed on the solve alone.

They minimise over a matrix with at least as many rows as columns. A column left out costs SPARE.
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from harness.judges.sparse_model import SPARE, with_spares

FORBIDDEN = 10 * SPARE  # where a peer must know every pair from the start


class Solved(NamedTuple):
    seconds: float
    cost: int


def cost_of(weight: float, pairs: int, cols: int) -> int:
    """One of our answers on the peers' scale."""
    return int(weight) + SPARE * (cols - pairs)


def _timed(solve: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    result = solve()
    return perf_counter() - start, result


class _Network(NamedTuple):
    """Each column sends one unit to a sink, through a row or directly. Arcs are sorted by their ends."""

    tails: Any
    heads: Any
    costs: Any
    supplies: Any

    @classmethod
    def of(cls, matrix: Any) -> "_Network":
        rows, cols = matrix.shape
        pairs = matrix.tocoo()
        sink = rows + cols
        tails = np.concatenate([pairs.col, np.arange(cols), cols + np.arange(rows)])
        heads = np.concatenate([cols + pairs.row, np.full(cols + rows, sink)])
        costs = np.concatenate([pairs.data, np.full(cols, SPARE), np.zeros(rows, int)])
        order = np.lexsort((heads, tails))
        supplies = np.concatenate([np.ones(cols, int), np.zeros(rows, int), [-cols]])
        return cls(tails[order].astype(np.int32), heads[order].astype(np.int32), costs[order], supplies)


class Lemon:
    """LEMON's network simplex, which restarts from its last basis when only costs have changed."""

    def __init__(self, matrix: Any) -> None:
        from pylmcf import Graph

        network = _Network.of(matrix)
        self._cols = matrix.shape[1]
        self._costs = network.costs
        self._arcs = network.tails.astype(np.int64) * len(network.supplies) + network.heads
        self._nodes = len(network.supplies)
        self._graph = Graph(self._nodes, network.tails, network.heads)
        self._graph.set_node_supply(network.supplies)
        self._graph.set_edge_capacities(np.ones(len(self._costs), np.int64))

    def change(self, row: int, weights: dict[int, int]) -> None:
        arcs = np.array(list(weights), np.int64) * self._nodes + self._cols + row
        self._costs[np.searchsorted(self._arcs, arcs)] = list(weights.values())

    def solve(self) -> Solved:
        """Handing it the costs is timed too: it is how a change gets in."""
        seconds, _ = _timed(lambda: (self._graph.set_edge_costs(self._costs), self._graph.solve()))
        return Solved(seconds, int(self._graph.total_cost()))


def lemon(matrix: Any) -> Solved:
    return Lemon(matrix).solve()


def scipy(matrix: Any) -> Solved:
    wide = with_spares(matrix)
    seconds, chosen = _timed(lambda: min_weight_full_bipartite_matching(wide))
    return Solved(seconds, int(wide[chosen].sum()))


def ortools_flow(matrix: Any) -> Solved:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    network = _Network.of(matrix)
    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(network.tails, network.heads, np.ones_like(network.costs), network.costs)
    flow.set_nodes_supplies(np.arange(len(network.supplies)), network.supplies)
    seconds, _ = _timed(flow.solve)
    return Solved(seconds, flow.optimal_cost())


def ortools_square(matrix: Any) -> Solved:
    """Only for squares in which every line can be matched."""
    from ortools.graph.python.linear_sum_assignment import SimpleLinearSumAssignment

    pairs = matrix.tocoo()
    assignment = SimpleLinearSumAssignment()
    assignment.add_arcs_with_cost(pairs.row, pairs.col, pairs.data)
    seconds, _ = _timed(assignment.solve)
    return Solved(seconds, assignment.optimal_cost())
