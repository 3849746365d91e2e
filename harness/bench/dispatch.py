"""A city that reports only positions, through Kafka, beside a loop with a k-d tree and LEMON."""

import math
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from harness.bench.report import duration, require_equal, resident_bytes, times
from harness.bench.rig import Rig, rig
from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics
from harness.cluster.processes import harness_module
from harness.workloads.city import REACH
from stream_dap.engine import Engine

KEY = b"city"
PERIOD = 2  # seconds between answers; a courier reports in every other period
_QUERY = b'{"op":"query","include":["changes"],"split":true}'
_METRES_A_DEGREE = 111_195
_CENTRE = np.array([52.52, 13.40])


class Fleet:
    """Couriers ride 25 m between reports. In each period one order in 300 gives way to a new one."""

    def __init__(self, rng: Rng, couriers: int = 20_000, orders: int = 15_000, in_reach: int = 30) -> None:
        self._rng = rng
        self._side = REACH * math.sqrt(math.pi * orders / in_reach)
        self._couriers = rng.random((couriers, 2)) * self._side
        self._headings = rng.random(couriers) * 2 * math.pi
        self._orders = list(range(orders))
        self._next_order = orders
        self._periods = 0

    def start(self) -> list[bytes]:
        init = orjson.dumps({"op": "init", "metric": "haversine", "radius": REACH})
        everyone = self._reports(np.arange(len(self._couriers)))
        return [init, *everyone, *map(self._order, self._orders), _QUERY]

    def period(self) -> list[bytes]:
        rng = self._rng
        self._periods += 1
        reporting = rng.permutation(np.arange(self._periods % 2, len(self._couriers), 2))
        self._headings[reporting] += rng.normal(0, 0.5, len(reporting))
        headings = self._headings[reporting]
        self._couriers[reporting] += 25 * np.stack([np.cos(headings), np.sin(headings)], axis=1)
        events = self._reports(reporting)
        for place in rng.choice(len(self._orders), len(self._orders) // 300, replace=False).tolist():
            removal = orjson.dumps({"op": "remove_col", "col": f"order-{self._orders[place]}"})
            self._orders[place] = self._next_order
            self._next_order += 1
            for event in (removal, self._order(self._orders[place])):
                events.insert(int(rng.integers(len(events))), event)
        return [*events, _QUERY]

    def _reports(self, couriers: Any) -> list[bytes]:
        places = zip(couriers.tolist(), self._degrees(self._couriers[couriers]))
        return [
            orjson.dumps({"op": "upsert_row", "row": f"courier-{number}", "at": {"lat": lat, "lon": lon}})
            for number, (lat, lon) in places
        ]

    def _order(self, number: int) -> bytes:
        lat, lon = self._degrees(self._rng.random(2) * self._side)
        return orjson.dumps({"op": "upsert_col", "col": f"order-{number}", "at": {"lat": lat, "lon": lon}})

    def _degrees(self, metres: Any) -> Any:
        stretch = np.array([1, math.cos(math.radians(_CENTRE[0]))])
        return np.round(_CENTRE + (metres - self._side / 2) / _METRES_A_DEGREE / stretch, 6).tolist()


def _paced(one: Rig, periods: list[list[bytes]]) -> float:
    """The median time from sending a query to reading its result, with the reports coming in real time."""
    one.reader.assign([type(place)(place.topic, place.partition, -1) for place in one.places])
    one.reader.poll(1)
    one.producer = topics.producer(one.broker, linger_ms=2, partitioner="murmur2_random")
    one.producer.list_topics(one.events, 30)
    events = [event for period in periods for event in period]
    rate = len(events) / len(periods) / PERIOD
    asked: list[float] = []
    waits: list[float] = []
    sent = 0
    start = time.perf_counter()
    while len(waits) < len(periods):
        due = int((time.perf_counter() - start) * rate)
        for event in events[sent:due]:
            one.producer.produce(one.events, event, KEY)
            asked += [time.perf_counter()] * (event is _QUERY)
        sent = max(sent, due)
        one.producer.poll(0)
        if one.reader.poll(0.005):
            waits.append(time.perf_counter() - asked[len(waits)])
    return statistics.median(waits)


def _measure(broker: str, kind: str, start: list[bytes], periods: list[list[bytes]]) -> tuple[float, float, list[Any]]:
    backlog, live = periods[:-8], periods[-8:]
    records = [(KEY, event) for period in backlog for event in period]
    with rig(broker, kind) as one:
        one.drain([(KEY, event) for event in start], 1)
        rate = len(records) / one.drain(records, len(backlog))
        wait = _paced(one, live)
        found = [record.value() for record in topics.read(broker, one.places[0].topic) if record.key() == KEY]
    return rate, wait, [(result["pairs"], result["weight"]) for result in map(orjson.loads, found)]


def run(rng: Rng, repeats: int) -> None:
    rates: dict[str, list[float]] = {"dispatch": [], "ours": []}
    waits: dict[str, list[float]] = {"dispatch": [], "ours": []}
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        for _ in range(repeats):
            fleet = Fleet(rng)
            start = fleet.start()
            periods = [fleet.period() for _ in range(38)]
            answers = []
            for kind in rates:
                rate, wait, totals = _measure(cluster.broker, kind, start, periods)
                rates[kind].append(rate)
                waits[kind].append(wait)
                answers.append(totals)
            require_equal(*answers)
    print("| | The loop | stream-dap | Times better | Its range |\n| --- | --: | --: | --: | --: |")
    _row("Events a second", rates, np.divide(rates["ours"], rates["dispatch"]), "{:,.0f}".format)
    _row("An answer", waits, np.divide(waits["dispatch"], waits["ours"]), duration)


def _row(title: str, figures: dict[str, list[float]], ratios: Any, shown: Any) -> None:
    cells = [title, *(shown(statistics.median(values)) for values in figures.values())]
    cells += [f"**{times(np.median(ratios))}**", f"{times(ratios.min())} to {times(ratios.max())}"]
    print(f"| {' | '.join(cells)} |", flush=True)


def _arrivals(rng: Rng, seconds: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """Every line has a new id, leaves by its ttl and is remembered for an hour. About 7,000 are live at any time."""
    for second in range(seconds):
        for number, (lat, lon) in enumerate((_CENTRE + rng.random((12, 2)) * [0.16, 0.26]).tolist()):
            side, ttl = ("row", 800) if number < 5 else ("col", 430)
            event = {"op": f"upsert_{side}", side: f"{side}-{second}-{number}", "at": {"lat": lat, "lon": lon}}
            yield second, event | {"ttl": ttl, "priority": number % 3, "as_of": second}


def day(rng: Rng, repeats: int) -> None:
    """In a process of its own, or the memory that other parts have freed would hide any growth."""
    subprocess.run([*harness_module("bench.dispatch"), str(rng.integers(2**32))], check=True)


def _play_day(rng: Rng) -> None:
    engine = Engine()
    engine.apply("city", {"op": "init", "metric": "haversine", "radius": REACH, "emit_every": PERIOD}, 0, 0)
    print("| Hour | Lines so far | Lines now | Remembered | Resident memory |\n| --: | --: | --: | --: | --: |")
    hours = [1, 6, 12, 18, 24]
    for offset, (second, event) in enumerate(_arrivals(rng, 24 * 3600 + 1), 1):
        engine.apply("city", event, offset, 1000 * second)
        if hours and second == 3600 * hours[0]:
            city = engine.problems["city"]
            lines = f"{sum(city.solver.shape):,} | {len(city.memory.lines):,}"
            print(f"| {hours.pop(0)} | {offset:,} | {lines} | {resident_bytes() / 1e6:.1f} MB |", flush=True)


if __name__ == "__main__":
    _play_day(np.random.default_rng(int(sys.argv[1])))
