"""The round trips of a small problem, while a large one on another partition of the same worker solves or is stored."""

import itertools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from harness.bench.report import require_equal, timed
from harness.bench.rig import Rig, rig
from harness.bench.workloads import Rng
from harness.cluster import local_kafka
from harness.workloads import crowds
from stream_dap.client import Client, Problem
from stream_dap.client.publisher import partition_of

_SIZE = 5000
_PAUSE_SECONDS = 0.002
_SNAPSHOTS = "stream_dap_snapshots_total"
_WRITTEN = "stream_dap_changelog_bytes_total"
_PADDING = "x" * 500_000


def _round_trip(small: Problem) -> float:
    time.sleep(_PAUSE_SECONDS)
    start = time.perf_counter()
    require_equal(small.query().weight, 7)
    return 1000 * (time.perf_counter() - start)


def _during_a_snapshot(one: Rig, client: Client, large: Problem, small: Problem) -> list[float]:
    """Padded events fill the large problem's journal, one at a time, until one of them starts a snapshot."""
    before = one.worker.metric(_SNAPSHOTS)
    while True:
        written = one.worker.metric(_WRITTEN)
        large.set_cell(0, 0, 1, meta=_PADDING)
        waits = [_round_trip(small) for _ in range(5)]
        if one.worker.metric(_WRITTEN) > written + 3 * len(_PADDING):
            break
    while one.worker.metric(_SNAPSHOTS) == before:
        waits += [_round_trip(small) for _ in range(20)]
    client.flush(120)
    return waits


def _during_a_long_solve(
    rng: Rng, one: Rig, client: Client, large: Problem, small: Problem
) -> tuple[float, list[float]]:
    """Returns the seconds of the solve too. Its orders crowd into hot spots, with few couriers to spare."""
    large.init(metric="haversine")
    for side, places in (("row", crowds.anywhere(rng, 44_000)), ("col", crowds.with_hot_spots(rng, 40_000, 0.7))):
        for event in crowds.upserts(side, crowds.degrees(places)):
            getattr(large, event["op"])(event[side], at=event["at"])
    client.flush(120)
    waits = []
    with ThreadPoolExecutor(1) as pool, Client(one.broker, one.app_id) as other:
        solving = pool.submit(timed, partial(other.problem(large.name).query, timeout=300))
        while not solving.done():
            waits += [_round_trip(small) for _ in range(20)]
            require_equal(one.worker.get("/live")[0], 200)
    require_equal(one.worker.log().count("assigned partitions"), 1)
    return solving.result()[0], waits


def run(rng: Rng, repeats: int) -> None:
    names = (f"problem-{number}" for number in itertools.count())
    small_name = next(names)
    large_name = next(name for name in names if partition_of(name.encode(), 4) != partition_of(small_name.encode(), 4))
    quiet: list[float] = []
    beside: list[float] = []
    local_kafka.fetch()
    with local_kafka.Cluster() as kafka, rig(kafka.broker, "ours") as one, Client(one.broker, one.app_id) as client:
        small = client.problem(small_name)
        small.init([[1, 3], [4, 2]])
        large = client.problem(large_name)
        large.init(rng.integers(10**6, size=(_SIZE, _SIZE)))
        large.query(timeout=300)
        for _ in range(2 * repeats):
            beside += _during_a_snapshot(one, client, large, small)
            quiet += [_round_trip(small) for _ in range(300)]
        seconds, solving = _during_a_long_solve(rng, one, client, large, small)
    calm = statistics.quantiles(quiet, n=100)[98]
    print("| A small problem's round trip | Queries | Median | p99 | Against quiet | Longest |")
    print("| --- | --: | --: | --: | --: | --: |")
    rows = {"Quiet": quiet, f"While {_SIZE} x {_SIZE} is snapshotted": beside}
    for title, waits in (rows | {f"While a crowded city solves for {seconds:.0f} s": solving}).items():
        cuts = statistics.quantiles(waits, n=100)
        cells = f"{cuts[49]:.1f} ms | {cuts[98]:.1f} ms | {cuts[98] / calm:.1f}x | {max(waits):.0f} ms"
        print(f"| {title} | {len(waits)} | {cells} |")
