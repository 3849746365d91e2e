"""The simplex takes over when the searches have spent their budget. It must be as exact as they are."""

import math

import numpy as np
import pytest
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from support import dump, reload

from harness.workloads import cliffs, draws, structured
from harness.workloads.cases import Case, Lines
from stream_dap import _native


def by_or_tools(case):
    """Returns the best score. Each seat sends a unit to a hub, and rewards stand in for the order of the goals."""
    rows, cols, costs = case.allowed
    costs = costs - case.rows.priorities[rows] - case.cols.priorities[cols]
    whole = np.rint(costs * (2**34 / max(np.abs(costs).max(initial=0), 1e-9))).astype(np.int64)
    height = len(case.rows)
    hub = height + len(case.cols)
    level = 2**35 * (min(height, len(case.cols)) + 1)
    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(rows, height + cols, np.ones_like(whole), whole - level)
    for side, lines in enumerate(case.sides):
        ends = np.full(len(lines), hub), side * height + np.arange(len(lines))
        for seats, reward in ((lines.minimums, 3 * level), (lines.capacities - lines.minimums, 0)):
            flow.add_arcs_with_capacity_and_unit_cost(*ends[:: 1 - 2 * side], seats, np.full(len(lines), -reward))
    assert flow.solve() == flow.OPTIMAL
    is_chosen = flow.flows(np.arange(len(rows))) > 0
    return case.score((rows[is_chosen], cols[is_chosen]))


def check(case, solver):
    best = solver.solve()
    ours, due = case.score((best.rows, best.cols)), by_or_tools(case)
    assert ours[:2] == due[:2], case.shape
    assert ours.cost <= due.cost or math.isclose(ours.cost, due.cost, rel_tol=1e-9), case.shape
    reload(solver)  # Loading checks the duals against every stored pair, and an audit against the derived ones.
    solver.audit()


@pytest.mark.parametrize("first_seed", [0, 40])
def test_draws_and_their_repairs_agree_with_or_tools(first_seed, tuning):
    fallbacks = 0
    for seed in range(first_seed, first_seed + 40):
        rng = np.random.default_rng(seed)
        case = draws.draw(rng, 60 if tuning == "miniature" else 250)
        solver = case.solver()
        check(case, solver)
        for kind in rng.choice(draws.CHANGES, 2):
            case = draws.change(rng, case, solver, kind, int(rng.integers(2)))
            check(case, solver)
        fallbacks += _native.fallbacks(solver)
    assert fallbacks > (20 if tuning == "miniature" else 0)


SMALL_CLIFFS = {
    "a yard as a matrix": lambda rng: cliffs.yard(rng, 10, 600).as_matrix(),
    "a yard": lambda rng: cliffs.yard(rng, 10, 600),
    "vans at one point": lambda rng: cliffs.yard(rng, 10, 600, spread=0),
    "rankings": lambda rng: cliffs.rankings(rng, 3000, 5),
    "clusters": lambda rng: cliffs.clusters(rng, 2000, 10),
    "a help desk": lambda rng: cliffs.help_desk(rng, 150, 250),
    "one point": lambda rng: cliffs.one_point(rng, 200),
    "lost orders": lambda rng: cliffs.lost_orders(rng, 500, 400),
}


@pytest.mark.parametrize("name", SMALL_CLIFFS)
def test_a_cliff_takes_few_scans_and_gives_the_same_bytes_in_every_width(name):
    dumps = []
    for has_avx2 in (False, True):
        _native.use_avx2(has_avx2)
        case = SMALL_CLIFFS[name](np.random.default_rng(1))
        solver = case.solver()
        solver.solve()
        dumps.append(dump(solver))
    check(case, solver)
    assert dumps[0] == dumps[1]
    assert _native.fallbacks(solver) == 1
    assert _native.scans(solver) < 20 * sum(solver.shape)
    assert _native.layout(solver)[2] <= 1  # The duals are machine numbers.


@pytest.mark.parametrize("kind", ["likelihoods", "sums", "ratings"])
def test_a_matrix_that_the_searches_and_the_auction_solve_sooner_is_left_to_them(kind):
    solver = Case.of(structured.KINDS[kind](np.random.default_rng(0), 1000)).solver()
    solver.solve()
    assert _native.fallbacks(solver) == 0


def test_a_repair_by_the_simplex_moves_few_of_the_pairs_that_tie():
    rng = np.random.default_rng(1)
    case = cliffs.help_desk(rng, 1000, 1500)
    solver = case.solver()
    before = solver.solve()
    draws.change(rng, case, solver, "a twentieth of a side changes", 1)
    after = solver.solve()
    assert _native.fallbacks(solver) == 2
    assert len(set(zip(after.rows, after.cols)) - set(zip(before.rows, before.cols))) < 2 * 1500 / 20


def test_a_tiny_priority_counts_beside_a_huge_one_where_every_weight_is_zero():
    rows = Lines.of(2, places=np.zeros((2, 2)))
    cols = Lines.of(4, priorities=np.array([1e-30, 1e12, 3e-30, 2e-30]), places=np.zeros((4, 2)))
    assert sorted(Case(rows, cols, metric="euclidean").solver().solve().cols) == [1, 2]


def test_an_order_on_another_continent_does_not_read_every_courier():
    rng = np.random.default_rng(1)
    case = cliffs.city(rng, 8000, 10)
    case.cols.places += 6e6, -4.5e6
    solver = case.solver()
    check(case, solver)
    assert solver.geometry_work()[0] < 8000 * 10 / 2
