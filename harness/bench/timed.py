"""A cost in time on the crowded islands. SciPy checks each city's first answer and its last."""

import statistics
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import orjson

from harness.bench.report import duration, require_equal, timed, times
from harness.bench.workloads import Rng
from harness.workloads import crowds
from harness.workloads.timed_city import START, TimedCity
from stream_dap.engine import Engine

_CITIES = {"Island, 20,000 x 5,000": (20_000, 5000, 0.0), "Hot spots, 5,500 x 5,000": (5500, 5000, 0.7)}
_STEP_SECONDS = 30
_STEPS = 3
_MOVES = 300


def _answer(engine: Engine, events: Iterable[dict[str, Any]] = ()) -> tuple[int, int]:
    for event in events:
        engine.apply("island", event, 0)
    result = orjson.loads(engine.apply("island", {"op": "query"}, 0).results[0])
    return result["pairs"], result["weight"]


def _loaded(events: Iterable[dict[str, Any]]) -> Engine:
    engine = Engine()
    for event in events:
        engine.apply("island", event, 0)
    return engine


def _moves(rng: Rng, city: TimedCity, engines: list[Engine]) -> list[float]:
    """Returns each engine's median time for a move of 300 m and an answer. A busy courier's would be no work."""
    seconds: list[list[float]] = [[] for _ in engines]
    for row in rng.choice(np.setdiff1d(np.arange(len(city.couriers)), city.busy), _MOVES).tolist():
        heading = rng.random() * 2 * np.pi
        step = 300 * np.array([np.cos(heading), np.sin(heading)])
        city.couriers[row] += crowds.degrees(step) - crowds.degrees(np.zeros(2))
        (event,) = crowds.upserts("row", city.couriers[row : row + 1])
        for engine, own in zip(engines, seconds):
            own.append(timed(partial(_answer, engine, [event | {"row": row}]))[0])
    return list(map(statistics.median, seconds))


def _play(rng: Rng, *shape: Any) -> dict[str, tuple[float, float]]:
    """Returns our seconds for each workload, and those that they are measured against."""
    city = TimedCity(rng, *shape)
    engine = _loaded(city.events())
    first, answer = timed(partial(_answer, engine))
    scipy, best = timed(partial(city.best, city.weights(START)))
    require_equal(answer, best)
    moments = [START + _STEP_SECONDS * step for step in range(1, _STEPS + 1)]
    step = statistics.median(timed(partial(_answer, engine, [{"op": "tick", "time": now}]))[0] for now in moments)
    lines = *crowds.upserts("row", city.couriers), *crowds.upserts("col", city.kitchens)
    by_distance = _loaded([{"op": "init", "metric": "haversine"}, *lines])
    _answer(by_distance)
    move, plain_move = _moves(rng, city, [engine, by_distance])
    require_equal(_answer(engine), city.best(city.weights(moments[-1])))
    return {
        "the first answer, against SciPy's solve": (first, scipy),
        "a step of the clock, against the first answer": (step, first),
        "one courier moves, against the same by distance": (move, plain_move),
    }


def run(rng: Rng, repeats: int) -> None:
    print("| Workload | Ours | Against | Times faster | Its range |\n| --- | --: | --: | --: | --: |")
    for name, shape in _CITIES.items():
        runs = [_play(rng, *shape) for _ in range(repeats)]
        for workload in runs[0]:
            ours, theirs = np.array([one[workload] for one in runs]).T
            ratios = theirs / ours
            cells = [f"{name}: {workload}", duration(float(np.median(ours))), duration(float(np.median(theirs)))]
            cells += [f"**{times(np.median(ratios))}**", f"{times(ratios.min())} to {times(ratios.max())}"]
            print(f"| {' | '.join(cells)} |", flush=True)
