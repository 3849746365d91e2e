"""The time from a query to its result through Apache Kafka, beside a bare consumer loop."""

import statistics
import time
from collections import defaultdict

from harness.bench.rig import QUERY, rig
from harness.bench.stream import Traffic, throughput
from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics


def latencies(broker: str, kind: str, traffic: Traffic, rate: float | None) -> tuple[list[float], float]:
    """Milliseconds from each query to its answer, and the snapshots meanwhile. With no rate, the
    nine changes before a query have had 10 ms, and nothing else is in flight."""
    with rig(broker, kind) as one:
        one.listen()
        if rate:  # a request for each event would leave the broker no time for anything else
            one.producer = topics.producer(broker, linger_ms=2, partitioner="murmur2_random")
            one.producer.list_topics(one.events, 30)
        sent: dict[bytes, list[float]] = defaultdict(list)
        found: dict[bytes, list[bytes]] = defaultdict(list)
        waits: list[float] = []

        def send(key: bytes, value: bytes, due: float) -> None:
            one.producer.produce(one.events, value, key)
            if value == QUERY:
                sent[key].append(due)

        def receive(timeout: float) -> None:
            while record := one.reader.poll(timeout):
                waits.append(1000 * (time.perf_counter() - sent[record.key()][len(found[record.key()])]))
                found[record.key()].append(record.value())
                timeout = 0
            one.producer.poll(0)

        start = time.perf_counter()
        if rate:
            for at, (key, value) in enumerate(traffic.single):
                while time.perf_counter() < start + at / rate:
                    receive(0.001)
                send(key, value, start + at / rate)
                if at % 100 == 0:
                    receive(0)
        else:
            for key, value in traffic.single[: 16 * 5000 : 16]:
                if value == QUERY:
                    time.sleep(0.01)
                send(key, value, time.perf_counter())
                if value == QUERY:
                    receive(30)
        while len(waits) < sum(map(len, sent.values())):
            receive(1)
        for key, values in found.items():
            traffic.check(key, values)
        return waits, one.worker.metric("stream_dap_snapshots_total")


def _compare_round_trips(broker: str, traffic: Traffic, repeats: int, loop: float, ours: float) -> None:
    """The cases take turns, so that a slow minute of the machine does not fall on one alone."""
    cases: list[tuple[str, float | None]] = [("loop", None), ("ours", None)]
    cases += [("loop", loop / 2), ("ours", loop / 2), ("ours", ours / 2)]
    runs = defaultdict(list)
    for kind, rate in cases * repeats:
        waits, snapshots = latencies(broker, kind, traffic, rate)
        cuts = statistics.quantiles(waits, n=100)
        runs[kind, rate].append((cuts[49], cuts[98], snapshots))
    print("| Round trip | Median | Its range | p99 | Snapshots |\n| --- | --: | --: | --: | --: |")
    for (kind, rate), figures in runs.items():
        who = "The loop" if kind == "loop" else "stream-dap"
        load = "idle" if rate is None else f"{rate:,.0f} events a second"
        median, p99, snapshots = map(statistics.median, zip(*figures))
        spread = f"{min(figures)[0]:.1f} to {max(figures)[0]:.1f} ms"
        print(f"| {who}, {load} | {median:.1f} ms | {spread} | {p99:.1f} ms | {snapshots:.0f} |")


def run(rng: Rng, repeats: int) -> None:
    traffic = Traffic(rng)
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        # The first run only warms the broker's JVM. The others set the loads.
        kinds = "ours", "loop", "ours"
        _, loop, ours = (throughput(cluster.broker, kind, traffic, traffic.single) for kind in kinds)
        _compare_round_trips(cluster.broker, traffic, repeats, loop, ours)
