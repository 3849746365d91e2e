"""Problems with capacities, against OR-Tools and LEMON. They are timed on the solve alone, and check our totals."""

import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

from harness.bench.report import Comparison, duration, require_equal, table, timed
from harness.bench.workloads import Rng
from harness.workloads import capacitated
from harness.workloads.capacitated import Case, Totals

_WORKLOADS: dict[str, Callable[[Rng], Case]] = {
    "Couriers who take two": capacitated.couriers,
    "Students and projects": capacitated.students,
    "The same, all projects as popular": partial(capacitated.students, skew=0),
    "The same, a few projects far more popular": partial(capacitated.students, skew=1),
    "Papers and reviewers": capacitated.papers,
}
_STEPS = 100
_LEFT_OUT = 10**7  # A seat that stays empty costs more than any path that would fill it.


class _Lemon:
    """Each row sends its capacity to a sink, through the columns or directly. It restarts from its last basis."""

    def __init__(self, case: Case) -> None:
        from pylmcf import Graph

        self._matrix = case.matrix
        pairs = case.matrix.tocoo()
        rows, cols = case.supplies()
        sink = len(rows) + len(cols)
        tails = np.concatenate([pairs.row, np.arange(sink)])
        heads = np.concatenate([len(rows) + pairs.col, np.full(sink, sink)])
        order = np.lexsort((heads, tails))
        self._pair_arcs = np.argsort(order)[: pairs.nnz]
        self._costs = np.concatenate([pairs.data, np.full(len(rows), _LEFT_OUT), np.zeros(len(cols), int)])[order]
        self._seats = int(rows.sum())
        self._graph = Graph(sink + 1, tails[order].astype(np.int32), heads[order].astype(np.int32))
        self._graph.set_node_supply(np.concatenate([rows, np.zeros(len(cols), int), [-self._seats]]))
        self._graph.set_edge_capacities(np.concatenate([np.ones(pairs.nnz, int), rows, cols])[order])

    def solve(self) -> tuple[float, int]:
        """Handing it the costs is timed too, as that is how a change gets in."""
        self._costs[self._pair_arcs] = self._matrix.data
        seconds, _ = timed(lambda: (self._graph.set_edge_costs(self._costs), self._graph.solve()))
        return seconds, int(self._graph.total_cost())

    def cost_of(self, totals: Totals) -> int:
        return totals[1] + _LEFT_OUT * (self._seats - totals[0])


def _measure(rng: Rng, case: Case) -> tuple[dict[str, float], dict[str, float], list[float]]:
    """Returns the seconds of each first solve, the mean seconds of each step, and those of all our steps."""
    building, solver = timed(case.solver)
    solving, answer = timed(solver.solve)
    totals = answer.pairs, int(answer.weight)
    lemon = _Lemon(case)
    first = {"ours": building + solving}
    first["OR-Tools"], their_totals = timed(case.by_or_tools())
    first["LEMON"], cost = lemon.solve()
    require_equal((totals, lemon.cost_of(totals)), (their_totals, cost))

    ours = []
    theirs = []
    for _ in range(_STEPS):
        changing, _ = timed(partial(solver.set_row, *case.change(rng)))
        solving, answer = timed(solver.solve)
        seconds, cost = lemon.solve()
        require_equal(lemon.cost_of((answer.pairs, int(answer.weight))), cost)
        ours.append(changing + solving)
        theirs.append(seconds)
    return first, {"ours": statistics.fmean(ours), "LEMON, warm": statistics.fmean(theirs)}, ours


def run(rng: Rng, repeats: int) -> None:
    steps = {}
    table()
    for title, make in _WORKLOADS.items():
        firsts, means, each = zip(*(_measure(rng, make(rng)) for _ in range(repeats)))
        Comparison(list(firsts)).print(f"{title}: first solve")
        Comparison(list(means)).print(f"{title}: one row")
        steps[title] = np.concatenate(each)
    print("\n| One row | Median | Worst |\n| --- | --: | --: |")
    for title, seconds in steps.items():
        print(f"| {title} | {duration(float(np.median(seconds)))} | {duration(seconds.max())} |")
