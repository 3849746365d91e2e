"""Races one problem through SciPy, lap, lapjv, LEMON and OR-Tools, each in its best form and timed on the solve alone.

Each runs in a process of its own, which is stopped once another has been faster. A peer counts only if its total is
as good as ours, to within its rounding, and none may find a better one.
"""

import math
import multiprocessing
import signal
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import lap
import lapjv
import numpy as np
from ortools.graph.python.linear_sum_assignment import SimpleLinearSumAssignment
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from pylmcf import Graph
from scipy.optimize import linear_sum_assignment

from harness.bench.report import timed
from harness.workloads.cases import Case, Pairs

T = TypeVar("T")
Solve = tuple[Callable[[], Any], Callable[[Any], Pairs]]  # The second reads the pairs from what the first returns.
Contenders = list[tuple[str, Callable[[], Solve]]]

PATIENCE = 120.0
_SHORT_SECONDS = 0.2
_MOST_CELLS = 40_000_000
_MOST_FILLER = 20  # A solver of matrices is left out where its matrix would have so many cells for each allowed pair.
_ROUNDED_BITS = 26


def apart(work: Callable[[], T]) -> T | None:
    """Returns what it gives in a forked process, or None if an alarm or a crash has ended that."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(work()))
    process.start()
    sender.close()
    try:
        found: T = receiver.recv()
    except EOFError:
        process.join()
        if (process.exitcode or 0) >= 0:
            raise
        return None
    process.join()
    return found


def timed_within(seconds: float, prepare: Callable[[], Solve]) -> tuple[float, Pairs]:
    """Call it under `apart`. A short solve is timed twice, as a new process spends long on its first use of memory."""
    best = math.inf
    for _ in range(2):
        solve, read = prepare()
        signal.setitimer(signal.ITIMER_REAL, seconds)
        spent, result = timed(solve)
        signal.setitimer(signal.ITIMER_REAL, 0)
        best = min(best, spent)
        if best > _SHORT_SECONDS:
            break
    return best, read(result)


class _Network(NamedTuple):
    """The allowed pairs with whole costs from 0, less their priorities. The side with fewer seats comes first."""

    ends: list[Any]
    costs: Any
    capacities: list[Any]
    minimums: list[Any]
    is_turned: bool

    @classmethod
    def of(cls, case: Case) -> "_Network":
        rows, cols, costs = case.allowed
        costs = costs - case.rows.priorities[rows] - case.cols.priorities[cols]
        costs = costs - costs.min(initial=math.inf if costs.dtype.kind == "f" else 2**62)
        if (costs != np.rint(costs)).any() or costs.max(initial=0) > 2**40:
            costs = np.rint(costs * (2**_ROUNDED_BITS / costs.max()))
        capacities = [np.minimum(own.capacities, len(other)) for own, other in (case.sides, case.sides[::-1])]
        minimums = [np.minimum(own.minimums, most) for own, most in zip(case.sides, capacities)]
        is_turned = capacities[1].sum() < capacities[0].sum()
        step = -1 if is_turned else 1
        return cls([rows, cols][::step], costs.astype(np.int64), capacities[::step], minimums[::step], is_turned)

    def pairs(self, flows: Any) -> Pairs:
        first, second = (ends[flows[: len(self.costs)] > 0] for ends in self.ends)
        return (second, first) if self.is_turned else (first, second)

    def with_sink(self) -> tuple[Any, Any, Any, Any, Any]:
        """Returns the tails, heads, capacities and costs of arcs, and the supplies. Each seat of the first side sends a
        unit to a sink, through the second side or directly."""
        first, second = map(len, self.capacities)
        sink = first + second
        level = (1 + int(self.costs.max(initial=0))) * min(first, second, 1000)  # It outweighs any likely path.
        has_minimums = self.minimums[1].any()
        spare = [most - least for most, least in zip(self.capacities, self.minimums)]
        groups = [(0, spare[0], 1 + 2 * has_minimums), (0, self.minimums[0], 3 + 2 * has_minimums)]
        groups += [(first, spare[1], 2 * has_minimums), (first, self.minimums[1], 0)]
        arcs = [(self.ends[0], first + self.ends[1], np.ones_like(self.costs), self.costs)]
        for start, seats, levels in groups:
            lines = np.flatnonzero(seats)
            arcs.append((start + lines, np.full(len(lines), sink), seats[lines], np.full(len(lines), levels * level)))
        tails, heads, capacities, costs = map(np.concatenate, zip(*arcs))
        supplies = np.concatenate([self.capacities[0], np.zeros(second, int), [-self.capacities[0].sum()]])
        return tails, heads, capacities, costs, supplies


def _lemon(network: _Network) -> Solve:
    tails, heads, capacities, costs, supplies = network.with_sink()
    order = np.argsort(tails * np.int64(len(supplies)) + heads, kind="stable")
    graph = Graph(len(supplies), tails[order].astype(np.int32), heads[order].astype(np.int32))
    graph.set_node_supply(supplies)
    graph.set_edge_capacities(capacities[order])
    graph.set_edge_costs(costs[order])

    def read(_: None) -> Pairs:
        flows = np.empty_like(order)
        flows[order] = graph.result()
        return network.pairs(flows)

    return graph.solve, read


def _ortools_flow(network: _Network) -> Solve:
    flow = SimpleMinCostFlow()
    has_minimums = any(least.any() for least in network.minimums)
    *arcs, supplies = network.with_sink()
    if not has_minimums:
        arcs = [values[: len(network.costs)] for values in arcs]
        supplies = np.concatenate([network.capacities[0], -network.capacities[1]])
    flow.add_arcs_with_capacity_and_unit_cost(*arcs)
    flow.set_nodes_supplies(np.arange(len(supplies)), supplies)
    solve = flow.solve if has_minimums else flow.solve_max_flow_with_min_cost
    return solve, lambda _: network.pairs(flow.flows(np.arange(len(network.costs))))


def _ortools_square(network: _Network) -> Solve:
    assignment = SimpleLinearSumAssignment()
    assignment.add_arcs_with_cost(*network.ends, network.costs)

    def read(status: Any) -> Pairs:
        rows = np.arange(len(network.capacities[0]) if status == assignment.OPTIMAL else 0)
        return rows, np.array([assignment.right_mate(row) for row in rows], dtype=int)

    return assignment.solve, read


def _on_seats(case: Case, solver_of: Callable[[Any], Callable[[], Any]]) -> Solve:
    """Copies each line once for each seat. A forbidden pair costs more than any likely path."""
    rows, cols = (np.repeat(np.arange(len(lines)), lines.capacities) for lines in case.sides)
    costs = np.full((len(case.rows), len(case.cols)), np.inf)
    costs[case.allowed[:2]] = case.allowed[2]
    is_allowed = np.isfinite(costs)
    costs = costs - case.rows.priorities[:, None].astype(float) - case.cols.priorities
    if not is_allowed.all():
        costs -= costs[is_allowed].min(initial=0)
        costs[~is_allowed] = 1000 * (1 + costs[is_allowed].max(initial=0))
    if any((lines.capacities != 1).any() for lines in case.sides):
        costs = costs[np.ix_(rows, cols)]
    is_turned = len(rows) > len(cols)

    def read(mates: Any) -> Pairs:
        lines = np.arange(min(len(rows), len(cols)))
        pairs = (rows[mates], cols[lines]) if is_turned else (rows[lines], cols[mates])
        return pairs[0][is_allowed[pairs]], pairs[1][is_allowed[pairs]]

    return solver_of(np.ascontiguousarray(costs.T if is_turned else costs)), read


def _squared(costs: Any) -> Any:
    """lap and lapjv take only squares, and lapjv no negative cost."""
    return np.pad(costs - costs.min(), ((0, costs.shape[1] - len(costs)), (0, 0)))


def _scipy(costs: Any) -> Callable[[], Any]:
    return lambda: linear_sum_assignment(costs)[1]


def _lap(costs: Any) -> Callable[[], Any]:
    square = _squared(costs)
    return lambda: lap.lapjv(square, return_cost=False)[0][: len(costs)]


def _lapjv(costs: Any) -> Callable[[], Any]:
    """Single precision is its faster form, but padding needs doubles."""
    is_padded = len(costs) < costs.shape[1]
    square = _squared(costs).astype(float if is_padded else np.float32)
    return lambda: lapjv.lapjv(square, force_doubles=is_padded)[0][: len(costs)]


def _flows(case: Case) -> Contenders:
    network = _Network.of(case)
    found: Contenders = [("LEMON", partial(_lemon, network)), ("OR-Tools", partial(_ortools_flow, network))]
    if len(case.rows) == len(case.cols) and all((lines.capacities == 1).all() for lines in case.sides):
        found.append(("OR-Tools", partial(_ortools_square, network)))
    return found


def _contenders(case: Case) -> Contenders:
    """The likely winner comes first, so that the others are stopped early."""
    seats = [int(lines.capacities.sum()) for lines in case.sides]
    pairs = len(case.allowed[0])
    most_cells = min(_MOST_CELLS, _MOST_FILLER * pairs + 100_000)
    has_single_side = any((lines.capacities <= 1).all() for lines in case.sides)
    if not has_single_side or any(lines.minimums.any() for lines in case.sides) or math.prod(seats) > most_cells:
        return _flows(case)
    solvers = {"SciPy": _scipy} | ({"lapjv": _lapjv, "lap": _lap} if max(seats) ** 2 <= most_cells else {})
    dense: Contenders = [(name, partial(_on_seats, case, solver)) for name, solver in solvers.items()]
    is_wide = max(seats) > 1.5 * min(seats) and pairs == math.prod(seats)
    return dense + _flows(case) if is_wide else _flows(case) + dense


def _is_as_good(case: Case, theirs: Pairs, ours: Pairs) -> bool:
    """Beside a huge constant a total says nothing of the small costs, so those set the peer's tolerance."""
    their_score, our_score = case.score(theirs), case.score(ours)
    their_terms, our_terms = (
        np.concatenate([case.costs_of(pairs), *(-lines.priorities[ends] for lines, ends in zip(case.sides, pairs))])
        for pairs in (theirs, ours)
    )
    excess = math.fsum(np.concatenate([their_terms, -our_terms]))
    sizes = np.abs(our_terms)
    if their_score[:2] < our_score[:2] or (their_score[:2] == our_score[:2] and excess < -1e-9 * sizes.sum()):
        raise AssertionError(f"we say {our_score}, and a peer {their_score}")
    return their_score[:2] == our_score[:2] and bool(excess <= 1e-4 * sizes[sizes < 1e30].sum())


def _race(case: Case, our_pairs: Pairs, contenders: Contenders, best: float) -> tuple[str, float]:
    winner = "", math.inf
    for name, prepare in contenders:
        found = apart(partial(timed_within, 1.3 * min(best, winner[1]) + 0.002, prepare))
        if found and _is_as_good(case, found[1], our_pairs) and found[0] < winner[1]:
            winner = name, found[0]
    return winner


def fastest(case: Case, our_pairs: Pairs) -> tuple[str, float]:
    """Returns the fastest peer's name and its seconds."""
    name, seconds = _race(case, our_pairs, _contenders(case), PATIENCE)
    if not name:
        raise AssertionError(f"no peer confirms {case.score(our_pairs)}")
    return name, seconds


def with_flows(seconds: dict[str, float], costs: Any, our_pairs: Pairs) -> dict[str, float]:
    """Adds LEMON or OR-Tools to the seconds of a race on this matrix, if it is faster than the other peers."""
    case = Case.of(costs)
    best = min(spent for name, spent in seconds.items() if name != "ours")
    name, spent = _race(case, our_pairs, _flows(case), min(best, PATIENCE))
    return seconds | {name: spent} if spent < best else seconds
