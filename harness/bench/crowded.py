"""Crowded cities, whose pairs are held on demand. SciPy or the prices check every answer that is timed whole."""

import statistics
import subprocess
import sys
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import orjson

from harness.bench.report import Comparison, duration, require_equal, resident_bytes, table, timed, times
from harness.bench.workloads import Rng
from harness.cluster import local_kafka
from harness.cluster.processes import Worker, harness_module
from harness.workloads import crowds
from stream_dap.client import Client
from stream_dap.engine import Engine

_RADII = {"2.2 km": 2200, "no radius": None}
_SCARCE = 5500, 5000, 0.7
_CITIES = {
    "Island, 20,000 x 5,000": (20_000, 5000, 0.0),
    "Island, 5,500 x 5,000, 70% in hot spots": _SCARCE,
    "Island, 1,000 x 1,000, 70% in hot spots": (1000, 1000, 0.7),
    "Island, 200 x 200, 70% in hot spots": (200, 200, 0.7),
}
_EXPLAINED = 200
_STEPS = 300
_PATIENCE = 600


class Island:
    """An engine with one problem under `haversine`."""

    def __init__(self, rng: Rng, couriers: int, orders: int, in_hot_spots: float, radius: int | None) -> None:
        self._rng = rng
        self._radius = radius
        self._couriers = crowds.anywhere(rng, couriers)
        self._orders = crowds.degrees(crowds.with_hot_spots(rng, orders, in_hot_spots))
        self._engine = Engine()
        self.send([{"op": "init", "metric": "haversine", "radius": radius}])
        self.send(crowds.upserts("row", crowds.degrees(self._couriers)))
        self.send(crowds.upserts("col", self._orders))

    def send(self, events: Iterable[dict[str, Any]]) -> None:
        for event in events:
            self._engine.apply("island", event, 0)

    def answer(self) -> tuple[int, int]:
        [reply] = self._engine.process(b"island", b'{"op":"query"}', 0).results
        result = orjson.loads(reply)
        return result["pairs"], result["weight"]

    def explain(self, order: int) -> None:
        [reply] = self._engine.process(b"island", orjson.dumps({"op": "query", "explain": {"col": order}}), 0).results
        require_equal(orjson.loads(reply)["type"], "result")

    def best(self) -> tuple[int, int]:
        return crowds.best_by_scipy(crowds.degrees(self._couriers), self._orders, self._radius)

    def moves(self, couriers: Any, metres: float) -> list[dict[str, Any]]:
        headings = self._rng.random(len(couriers)) * 2 * np.pi
        self._couriers[couriers] += metres * np.column_stack([np.cos(headings), np.sin(headings)])
        events = crowds.upserts("row", crowds.degrees(self._couriers[couriers]))
        return [event | {"row": courier} for event, courier in zip(events, couriers.tolist())]

    def seconds_for(self, events: list[dict[str, Any]]) -> tuple[float, float]:
        """Returns the seconds of the events, and those of the answer after them."""
        return timed(lambda: self.send(events))[0], timed(self.answer)[0]


def _first_answer_and_steps(island: Island, couriers: int, rng: Rng, steps: list[float]) -> dict[str, float]:
    ours, answer = timed(island.answer)
    theirs, best = timed(island.best)
    require_equal(answer, best)
    if not steps:
        for _ in range(_STEPS):
            steps.append(sum(island.seconds_for(island.moves(rng.integers(couriers, size=1), 300))))
        require_equal(island.answer(), island.best())
    return {"ours": ours, "SciPy": theirs}


def first_answers(rng: Rng, repeats: int) -> None:
    steps: dict[str, list[float]] = {}
    table()
    for city, (couriers, orders, in_hot_spots) in _CITIES.items():
        for reach, radius in _RADII.items():
            title = f"{city}, {reach}"
            islands = (Island(rng, couriers, orders, in_hot_spots, radius) for _ in range(repeats))
            own_steps = steps.setdefault(title, [])
            Comparison([_first_answer_and_steps(one, couriers, rng, own_steps) for one in islands]).print(title)
    print("\n| One courier moves 300 m, and an answer | Median | Worst |\n| --- | --: | --: |")
    for title, seconds in steps.items():
        print(f"| {title} | {duration(statistics.median(seconds))} | {duration(max(seconds))} |")


def waves(rng: Rng, repeats: int) -> None:
    """The two cities have the same lines, and take turns."""
    seed = rng.integers(2**32)
    islands = {radius: Island(np.random.default_rng(seed), 20_000, 5000, 0, radius) for radius in (200, 2200)}
    seconds: dict[int, list[tuple[float, float]]] = {radius: [] for radius in islands}
    for island in islands.values():
        island.answer()
    for _ in range(4 * repeats):
        for radius, island in islands.items():
            seconds[radius].append(island.seconds_for(island.moves(np.arange(20_000), 25)))
    print("| Every courier moves 25 m | The moves | The answer | Its worst | Against 200 m | Its range |")
    print("| --- | --: | --: | --: | --: | --: |")
    for radius, island in islands.items():
        require_equal(island.answer(), island.best())
        moving, answering = np.array(seconds[radius]).T
        ratios = (moving + answering) / np.sum(seconds[200], axis=1)
        cells = [duration(float(value)) for value in (np.median(moving), np.median(answering), answering.max())]
        cells += [times(np.median(ratios)), f"{times(ratios.min())} to {times(ratios.max())}"]
        print(f"| Radius {radius:,} m | {' | '.join(cells)} |", flush=True)


def scarce(rng: Rng, repeats: int) -> None:
    """Measures the city with few couriers to spare, where paths are longest."""
    couriers, orders, _ = _SCARCE
    island = Island(rng, *_SCARCE, None)
    island.answer()
    everyone = np.arange(couriers)
    seconds = {
        "An answer after every courier has moved 25 m": [
            island.seconds_for(island.moves(everyone, 25))[1] for _ in range(4 * repeats)
        ],
        "An explanation of one order": [
            timed(partial(island.explain, order))[0] for order in rng.integers(orders, size=_EXPLAINED).tolist()
        ],
    }
    require_equal(island.answer(), island.best())
    print("| 5,500 x 5,000 with hot spots, no radius | Median | Worst |\n| --- | --: | --: |")
    for title, found in seconds.items():
        print(f"| {title} | {duration(statistics.median(found))} | {duration(max(found))} |")


def memory(rng: Rng, repeats: int) -> None:
    """Each has a process of its own, so that freed memory cannot hide anything."""
    print("| Island, no radius | Peak resident memory |\n| --- | --: |")
    for fullness in (1, 10):
        command = [*harness_module("bench.crowded"), str(rng.integers(2**32)), str(fullness)]
        print(subprocess.check_output(command, text=True).strip())


def _probe_memory(rng: Rng, fullness: int) -> None:
    couriers, orders = 20_000 * fullness, 5000 * fullness
    before = resident_bytes()
    island = Island(rng, couriers, orders, 0, None)
    for _ in range(3):
        island.answer()
        for some in np.array_split(np.arange(couriers), 100):
            island.send(island.moves(some, 25))
    a_line = (resident_bytes("VmHWM") - before) / (couriers + orders)
    print(f"| {couriers:,} x {orders:,} | {a_line:,.0f} bytes a line |")


def region(rng: Rng, repeats: int, couriers: int = 250_000, orders: int = 200_000) -> None:
    places = crowds.degrees(crowds.anywhere(rng, couriers)), crowds.degrees(crowds.anywhere(rng, orders))
    print("| Island, no radius | Load | First answer | Worker's peak memory |\n| --- | --: | --: | --: |")
    local_kafka.fetch()
    with (
        local_kafka.Cluster() as cluster,
        Worker(cluster.broker, "region", "--partitions", "1") as worker,
        Client(cluster.broker, "region", timeout=_PATIENCE) as client,
    ):
        problem = client.problem("island")

        def load() -> None:
            problem.init(metric="haversine")
            for line, (lat, lon) in enumerate(places[0].tolist()):
                problem.upsert_row(line, at={"lat": lat, "lon": lon})
            for line, (lat, lon) in enumerate(places[1].tolist()):
                problem.upsert_col(line, at={"lat": lat, "lon": lon})
            client.flush()

        loading, _ = timed(load)
        answering, first = timed(problem.query)
        peak = worker.peak_bytes()
        proof = problem.query(["assignment", "prices"])
    require_equal((proof.weight, crowds.is_proved(*places, proof.assignment, proof.prices)), (first.weight, True))
    print(f"| {couriers:,} x {orders:,} | {duration(loading)} | {duration(answering)} | {peak / 1e6:,.0f} MB |")


if __name__ == "__main__":
    _probe_memory(np.random.default_rng(int(sys.argv[1])), int(sys.argv[2]))
