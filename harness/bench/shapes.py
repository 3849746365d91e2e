"""Dense problems in dispatchers' and trackers' shapes, against the peers. Our time includes reading the matrix."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from harness.bench.peers import with_flows
from harness.bench.report import Comparison, table
from harness.bench.workloads import Rng
from harness.workloads.structured import tracker
from stream_dap import Solution, Solver


def _race(matrices: list[Any], solve: Callable[[Any], Solution]) -> dict[str, float]:
    start = perf_counter()
    answers = [solve(matrix) for matrix in matrices]
    middle = perf_counter()
    expected = [linear_sum_assignment(matrix) for matrix in matrices]
    end = perf_counter()
    for matrix, best, chosen in zip(matrices, answers, expected):
        ours, theirs = matrix[best.rows, best.cols], matrix[chosen]
        # Beside a huge constant the total says nothing of the small weights, so they are added up apart.
        small = [math.fsum(weights[weights < 1e5]) for weights in (ours, theirs)]
        same_total = math.isclose(best.weight, math.fsum(theirs), rel_tol=1e-9) and len(ours) == len(theirs)
        if not same_total or small[0] > small[1] * (1 + 1e-9):
            raise AssertionError(f"we say {best.weight} and {small[0]}, and SciPy {math.fsum(theirs)} and {small[1]}")
    return {"ours": (middle - start) / len(matrices), "SciPy": (end - middle) / len(matrices)}


def _with_flows(seconds: dict[str, float], matrix: Any) -> dict[str, float]:
    return with_flows(seconds, matrix, linear_sum_assignment(matrix))


def _first_solves(matrices: list[Any]) -> dict[str, float]:
    return _with_flows(_race(matrices, lambda matrix: Solver(matrix, maximize=False).solve()), matrices[-1])


def _all_moving(rng: Rng, couriers: int, orders: int) -> dict[str, float]:
    """In a square of 20 km, every courier moves 30 m between two answers."""
    places = rng.random((couriers, 2)) * 20_000
    targets = rng.random((orders, 2)) * 20_000
    solver = Solver(cdist(places, targets), maximize=False)
    solver.solve()

    def solve(matrix: Any) -> Solution:
        solver.set_weights(matrix)
        return solver.solve()

    rounds = []
    for _ in range(10):
        headings = rng.random(couriers) * 2 * np.pi
        places += 30 * np.column_stack([np.cos(headings), np.sin(headings)])
        rounds.append(_race([cdist(places, targets)], solve))
    means = {name: sum(one[name] for one in rounds) / len(rounds) for name in rounds[0]}
    return _with_flows(means, cdist(places, targets))


def run(rng: Rng, repeats: int) -> None:
    workloads: dict[str, Callable[[], dict[str, float]]] = {
        "2000x1000 distances, every row moves 30 m": lambda: _all_moving(rng, 2000, 1000),
        "1000x1000 distances, every row moves 30 m": lambda: _all_moving(rng, 1000, 1000),
        "First solve, 4000x500 floats": lambda: _first_solves(list(rng.random((3, 4000, 500)))),
        "First solve, 500x4000 floats": lambda: _first_solves(list(rng.random((3, 500, 4000)))),
        "First solve, a tracker's 1000x1000 with 1e5": lambda: _first_solves([tracker(rng, 1e5) for _ in range(3)]),
        "The same with 3.4e38": lambda: _first_solves([tracker(rng, 3.4e38) for _ in range(3)]),
        "First solve, 10x10 floats": lambda: _first_solves(list(rng.random((1000, 10, 10)))),
    }
    table()
    for title, measure in workloads.items():
        Comparison([measure() for _ in range(repeats)]).print(title)
