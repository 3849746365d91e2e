"""One worker on Apache Kafka, beside a bare consumer loop and stock Faust. Every answer is checked."""

import statistics
import time
from collections import defaultdict
from itertools import cycle
from typing import Any

import orjson

from harness.bench import rivals
from harness.bench.rig import Records, Rig, rig
from harness.bench.workloads import Rng, paper
from harness.cluster import local_kafka, topics

_FIELDS = {"set_cell": ("row", "col", "weight"), "set_row": ("row", "weights"), "set_col": ("col", "weights")}
# A Java class with the fields of these ops writes null for those that are not set, after a schema registry's prefix.
_NULLS = dict.fromkeys(["id", "row", "col", "weight", "weights", "include", "meta"])
_REGISTRY_PREFIX = b"\0\0\0\0\7"
_PLAYS = 4  # Our workers get the traffic this many times over, so that a drain is long enough to time.
_SUSTAINED_SECONDS = 60


class Traffic:
    """The paper's workload on 16 problems, interleaved, with SciPy's answers."""

    def __init__(self, rng: Rng) -> None:
        streams: dict[bytes, list[bytes]] = {}
        self.answers: dict[bytes, list[int]] = defaultdict(list)
        for key in (b"problem-%d" % n for n in range(16)):
            workload, matrix = paper(rng), None
            events: list[dict[str, Any]] = [{"op": "init", "weights": workload.matrix}]
            for calls in workload.rounds:
                events += [{"op": op, **dict(zip(_FIELDS.get(op, ()), values))} for op, values in calls]
                events.append({"op": "query"})
            for event in events:
                matrix, result = rivals.step(matrix, event)
                self.answers[key] += [orjson.loads(result)["weight"]] if result else []
            streams[key] = [orjson.dumps(event, option=orjson.OPT_SERIALIZE_NUMPY) for event in events]
        self.single: Records = [record for step in zip(*streams.values()) for record in zip(streams, step)]
        self.batched: Records = [
            (key, b'{"op":"batch","events":[%s]}' % b",".join(values[at : at + 100]))
            for at in range(0, len(self.single) // 16, 100)
            for key, values in streams.items()
        ]

    def as_from_java(self) -> Records:
        return [(key, _REGISTRY_PREFIX + orjson.dumps(_NULLS | orjson.loads(value))) for key, value in self.single]

    def check(self, key: bytes, values: list[bytes]) -> None:
        if any(orjson.loads(value)["weight"] != due for value, due in zip(values, cycle(self.answers[key]))):
            raise AssertionError(f"wrong answers for {key!r}")

    def check_topic(self, one: Rig) -> None:
        found = defaultdict(list)
        for record in topics.read(one.broker, one.places[0].topic):
            found[record.key()].append(record.value())
        for key in self.answers:
            self.check(key, found[key])


def throughput(broker: str, kind: str, traffic: Traffic, records: Records, **settings: Any) -> float:
    """Returns the events a second."""
    queries = sum(value.count(b'"query"') for _, value in records)
    events = sum(value.count(b'"op"') - value.count(b'"batch"') for _, value in records)
    with rig(broker, kind) as one:
        seconds = one.drain(records, queries, **settings)
        traffic.check_topic(one)
    return events / seconds


def _sustained(broker: str, kind: str, traffic: Traffic) -> float:
    """Returns the events a second while a publisher on the same cores keeps one play of the traffic ahead."""
    queries = sum(map(len, traffic.answers.values()))
    with rig(broker, kind) as one:
        producer = one.new_producer(linger_ms=20)
        before, start, plays = one.written(), time.perf_counter(), 0
        while (
            is_going := time.perf_counter() < start + _SUSTAINED_SECONDS
        ) or one.written() < before + plays * queries:
            if is_going and one.written() >= before + (plays - 1) * queries:
                for key, value in traffic.single:
                    producer.produce(one.events, value, key)
                producer.flush()
                plays += 1
            else:
                time.sleep(0.02)
        seconds = time.perf_counter() - start
        traffic.check_topic(one)
    return plays * len(traffic.single) / seconds


def run_throughput(rng: Rng, repeats: int) -> None:
    traffic = Traffic(rng)
    single = traffic.single
    cases: dict[str, tuple[str, Records, dict[str, Any]]] = {
        "stream-dap": ("ours", _PLAYS * single, {}),
        "The same, with one record in each Kafka batch": ("ours", 2 * single, {"batch_num_messages": 1}),
        "The same, with nulls and a registry's prefix": ("ours", _PLAYS * traffic.as_from_java(), {}),
        "The same, as `batch` of 100": ("ours", _PLAYS * traffic.batched, {}),
        "The last release": ("released", _PLAYS * single, {}),
        "confluent-kafka loop with SciPy": ("loop", single, {}),
        "Stock Faust with a table and SciPy": ("faust", single[:16_000], {}),
    }
    rates = defaultdict(list)
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        throughput(cluster.broker, "ours", traffic, _PLAYS * single)  # This warms the broker's JVM.
        for number in range(repeats):
            for title, (kind, records, settings) in cases.items():
                if kind != "faust" or number == 0:
                    rates[title].append(throughput(cluster.broker, kind, traffic, records, **settings))
    ours, *_, release, loop, _ = medians = list(map(statistics.median, rates.values()))
    print("| Worker | Events a second | Its range | Against the first row | The last release | The loop |")
    print("| --- | --: | --: | --: | --: | --: |")
    for (title, runs), rate in zip(rates.items(), medians):
        ratios = " | ".join(f"{rate / other:.2f}x" for other in (ours, release, loop))
        print(f"| {title} | {rate:,.0f} | {min(runs):,.0f} to {max(runs):,.0f} | {ratios} |")


def run_sustained(rng: Rng, repeats: int) -> None:
    """Each worker is measured once, as a minute's events fill gigabytes."""
    traffic = Traffic(rng)
    local_kafka.fetch()
    print("| For a minute | Events a second |\n| --- | --: |")
    for title, kind in (("stream-dap", "ours"), ("The last release", "released")):
        with local_kafka.Cluster() as cluster:
            print(f"| {title} | {_sustained(cluster.broker, kind, traffic):,.0f} |")
