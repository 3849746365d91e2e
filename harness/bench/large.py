"""The largest problems, through Apache Kafka at the default limits: load, answer, kill -9, recover, answer again."""

import statistics
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from harness.bench.report import duration, require_equal, timed
from harness.bench.workloads import Rng
from harness.cluster import local_kafka
from harness.cluster.processes import Worker
from harness.workloads.city import City
from stream_dap.client import Client, Problem

MOVES = 100
_PATIENCE = 600


def _can_grow(pairs: Any, rows: Any, cols: Any) -> bool:
    """Whether an alternating path leads from a free row to a free column."""
    height, width = pairs.shape
    source = height + width
    free_rows = np.delete(np.arange(height), rows)
    tails = np.concatenate([np.full(len(free_rows), source), pairs.row, height + cols])
    heads = np.concatenate([free_rows, height + pairs.col, rows])
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(source + 1, source + 1))
    reached = breadth_first_order(graph, source, return_predecessors=False)
    return bool(np.isin(height + np.delete(np.arange(width), cols), reached).any())


def _certify(city: City, problem: Problem, folded: set[Any]) -> None:
    """No peer is quick at this size, so the prices prove the total, and a search that no matching has more pairs."""
    result = problem.query(["assignment", "prices"])
    chosen, prices = result.assignment or [], result.prices or {}
    require_equal({triple[:2] for triple in chosen}, folded)
    matrix = city.matrix()
    rows, cols = (np.array([int(str(triple[side]).rpartition("-")[2]) for triple in chosen]) for side in (0, 1))
    row_prices, col_prices = (np.array([price for _, price in prices[side]]) for side in ("rows", "cols"))
    pairs = matrix.tocoo()
    require_equal((len(set(rows)), len(set(cols))), (len(chosen), len(chosen)))
    require_equal(_can_grow(pairs, rows, cols), False)
    require_equal((row_prices[pairs.row] + col_prices[pairs.col] <= pairs.data).all(), True)
    require_equal((row_prices[rows] + col_prices[cols] == matrix[rows, cols]).all(), True)
    require_equal(matrix[rows, cols].sum(), result.weight)
    for side, taken in ((row_prices, rows), (col_prices, cols)):
        require_equal((np.delete(side, taken) == side.max()).all(), True)


def _moves(city: City, problem: Problem, folded: set[Any]) -> float:
    """The median round trip."""
    seconds = []
    for _ in range(MOVES):
        courier, row = city.move(30)
        start = perf_counter()
        problem.set_row(city.rows[courier], city.by_id(row))
        changes = problem.query("changes").changes or {}
        seconds.append(perf_counter() - start)
        folded.difference_update(changes["removed"])
        folded.update(changes["added"])
    return statistics.median(seconds)


def _measure(broker: str, app_id: str, city: City) -> list[str]:
    matrix = city.matrix()
    with Worker(broker, app_id, "--partitions", "1") as worker, Client(broker, app_id, timeout=_PATIENCE) as client:
        problem = client.problem("city")
        loading, _ = timed(lambda: problem.init(matrix, rows=city.rows, cols=city.cols, objective="min"))
        loading += timed(client.flush)[0]
        answering, first = timed(lambda: problem.query("changes"))
        folded = set((first.changes or {})["added"])
        moving = _moves(city, problem, folded)
        drawing, (status, _) = timed(lambda: worker.get("/page/picture?problem=city"))
        require_equal(status, 200)
        client.flush()
        require_equal(worker.metric("stream_dap_snapshots_total") > 0, True)
        peak = worker.peak_bytes()
        worker.kill()
        with Worker(broker, app_id).ready(_PATIENCE) as successor:
            _moves(city, problem, folded)
            _certify(city, problem, folded)
            recovering = successor.metric("stream_dap_recovery_seconds_sum")
    return [*map(duration, (loading, answering, moving, drawing, recovering)), f"{peak / 1e6:,.0f} MB"]


def run(rng: Rng, repeats: int, couriers: int, orders: int, in_reach: int) -> None:
    print("| City | Load | First `changes` | A move and its `changes` | The page | Recovery | Worker's peak memory |")
    print("| --- | --: | --: | --: | --: | --: | --: |")
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        cells = _measure(cluster.broker, f"city-{couriers}", City(rng, couriers, orders, in_reach))
        print(f"| {couriers:,} x {orders:,}, {in_reach} in reach | {' | '.join(cells)} |", flush=True)
