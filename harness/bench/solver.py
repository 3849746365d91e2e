"""Solver against SciPy, lap, lapjv, LEMON and OR-Tools, with every answer checked."""

import math
import statistics
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from harness.bench.peers import with_flows
from harness.bench.report import times
from harness.bench.workloads import WORKLOADS, Rng, Workload, apply
from stream_dap import Solver

PEER_SAMPLES = 20  # big problems: the peers other than the checker are timed on this many queries


def ours(workload: Workload) -> tuple[float, list[float]]:
    """Seconds a query, changes included, and the weights."""
    start = perf_counter()
    solver = Solver(workload.matrix, workload.maximize)
    first = solver.solve().weight
    if workload.cold:
        return perf_counter() - start, [first]
    weights, seconds = [], 0.0
    for calls in workload.rounds:
        # Like the peers' matrices, our arguments are made just before the clock starts.
        fresh = [(getattr(solver, name), tuple(map(copy, arguments))) for name, arguments in calls]
        start = perf_counter()
        for method, arguments in fresh:
            method(*arguments)
        weight = solver.solve().weight
        seconds += perf_counter() - start
        weights.append(weight)
    return seconds / len(weights), weights


def peers(costs: Any) -> dict[str, Callable[[], Any]]:
    """For each peer, a call on costs that are already in its best form. It returns each row's column."""
    import lap
    import lapjv

    if costs.shape[0] == costs.shape[1]:
        single = costs.astype(np.float32)
        return {"lap": lambda: lap.lapjv(costs, return_cost=False)[0], "lapjv": lambda: lapjv.lapjv(single)[0]}
    # Neither takes a rectangle as it is: rows of zeros make it square.
    square = np.pad(np.minimum(costs, 1e9), ((0, costs.shape[1] - len(costs)), (0, 0)))
    return {
        "lap": lambda: lap.lapjv(square, return_cost=False)[0][: len(costs)],
        "lapjv": lambda: lapjv.lapjv(square, force_doubles=True)[0][: len(costs)],
    }


def measure(workload: Workload, with_peers: bool = True) -> dict[str, float]:
    """Seconds a query for each contender. SciPy checks every one of our answers."""
    seconds, weights = ours(workload)
    times: dict[str, list[float]] = {"ours": [seconds]}
    matrix = workload.matrix.copy()
    every = 1 if matrix.size < 20_000 else max(1, len(weights) // PEER_SAMPLES)
    for number, (calls, weight) in enumerate(zip(workload.rounds, weights)):
        for call in calls:
            matrix = apply(matrix, call)
        costs = np.ascontiguousarray(matrix.max() - matrix if workload.maximize else matrix, dtype=float)
        contenders = {"SciPy": lambda costs=costs: linear_sum_assignment(costs)[1]}
        for name, solve in {**contenders, **(peers(costs) if with_peers and number % every == 0 else {})}.items():
            start = perf_counter()
            cols = solve()
            times.setdefault(name, []).append(perf_counter() - start)
            total = matrix[np.arange(len(matrix)), cols].sum()
            # lapjv works in single precision, so it may miss by a rounding.
            if not math.isclose(total, weight, rel_tol=1e-6 if name == "lapjv" else 1e-12):
                raise AssertionError(f"query {number}: we say {weight}, and {name} {total}")
    means = {name: statistics.fmean(values) for name, values in times.items()}
    return with_flows(means, costs, linear_sum_assignment(costs)) if with_peers else means


def run(rng: Rng, repeats: int) -> None:
    print("| Workload | Ours a query | SciPy | lap | lapjv | Against the fastest | Its range |")
    print("| --- | --: | --: | --: | --: | --: | --: |")
    for title, make in WORKLOADS.items():
        runs = [measure(make(rng)) for _ in range(repeats)]
        ratios = [{name: run[name] / run["ours"] for name in ("SciPy", "lap", "lapjv")} for run in runs]
        best = [min((spent, name) for name, spent in run.items() if name != "ours") for run in runs]
        fastest = [spent / run["ours"] for (spent, _), run in zip(best, runs)]
        columns = [f"{statistics.median(run['ours'] for run in runs) * 1e6:,.0f} µs"]
        columns += [times(statistics.median(ratio[name] for ratio in ratios)) for name in ratios[0]]
        winner = statistics.mode(name for _, name in best)
        columns += [
            f"**{times(statistics.median(fastest))}**, {winner}",
            f"{times(min(fastest))} to {times(max(fastest))}",
        ]
        print(f"| {title} | {' | '.join(columns)} |", flush=True)
