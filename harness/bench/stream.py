"""One worker on Apache Kafka, beside a bare consumer loop and stock Faust. Every answer is checked."""

import secrets
import signal
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
from confluent_kafka.admin import AdminClient, NewTopic

from harness.bench import rivals
from harness.bench.workloads import Rng, paper
from harness.cluster import local_kafka, released, topics
from harness.cluster.processes import STREAM_DAP, Worker, harness_module, wait_until

Records = list[tuple[bytes, bytes]]
_FIELDS = {"set_cell": ("row", "col", "weight"), "set_row": ("row", "weights"), "set_col": ("col", "weights")}
_QUERY = b'{"op":"query"}'
_COMMANDS = {
    "ours": [*STREAM_DAP, "worker"],
    "released": [*released.python(released.LATEST), "-m", "stream_dap", "worker"],
    "loop": [*harness_module("bench.rivals"), "loop"],
    "dispatch": [*harness_module("bench.dispatch_rival")],
    "faust": [*harness_module("bench.rivals"), "faust"],
}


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

    def check(self, key: bytes, values: list[bytes]) -> None:
        if [orjson.loads(value)["weight"] for value in values] != self.answers[key][: len(values)]:
            raise AssertionError(f"wrong answers for {key!r}")


class Rig:
    def __init__(self, broker: str, app_id: str, worker: Worker) -> None:
        self.broker = broker
        self.app_id = app_id
        self.worker = worker
        self.events = f"{app_id}.events"
        self.producer = topics.producer(
            broker, linger_ms=0, queue_buffering_max_messages=0, partitioner="murmur2_random"
        )
        self.reader = topics.consumer(broker)
        self.places = topics.partitions(self.reader, f"{app_id}.results")
        self.producer.produce(self.events, b'{"op":"init","weights":[[1]]}', b"ready")
        self.producer.produce(self.events, _QUERY, b"ready")
        self.producer.flush(60)
        time.sleep(1)  # until the new topics have leaders
        wait_until(self.written, "a first answer", 90)
        time.sleep(1)  # until every partition is being read

    def written(self) -> int:
        return sum(self.reader.get_watermark_offsets(place, 30)[1] for place in self.places)

    def listen(self) -> None:
        self.reader.assign(self.places)
        self.reader.poll(30)

    def drain(self, records: Records, count: int) -> float:
        """Seconds to answer a backlog that was published while the worker was paused."""
        self.worker.process.send_signal(signal.SIGSTOP)
        for key, value in records:
            self.producer.produce(self.events, value, key)
        self.producer.flush()
        before, start = self.written(), time.perf_counter()
        self.worker.process.send_signal(signal.SIGCONT)
        while self.written() < before + count:
            if self.worker.process.poll() is not None:
                raise RuntimeError(f"the worker has stopped:\n{self.worker.log()}")
            time.sleep(0.02)
        return time.perf_counter() - start


@contextmanager
def rig(broker: str, kind: str) -> Iterator[Rig]:
    app_id, admin = f"{kind}-{secrets.token_hex(3)}", AdminClient({"bootstrap.servers": broker})
    wanted = {f"{app_id}.events", f"{app_id}.results"}
    for created in admin.create_topics([NewTopic(name, 4, 1) for name in wanted]).values():
        created.result()
    worker = Worker(broker, app_id, "--session-timeout", "120", command=_COMMANDS[kind])
    try:
        yield (found := Rig(broker, app_id, worker))
        found.reader.close()
    finally:
        worker.kill()
        names = [name for name in admin.list_topics(timeout=30).topics if name.startswith(app_id)]
        for deleted in admin.delete_topics(names).values():
            deleted.result()


def throughput(broker: str, kind: str, traffic: Traffic, records: Records, events: int) -> float:
    count = sum(value.count(_QUERY) for _, value in records)
    with rig(broker, kind) as one:
        seconds = one.drain(records, count)
        found = defaultdict(list)
        for record in topics.read(broker, one.places[0].topic):
            found[record.key()].append(record.value())
    for key in traffic.answers:
        traffic.check(key, found[key])
    return events / seconds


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
            if value == _QUERY:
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
                if value == _QUERY:
                    time.sleep(0.01)
                send(key, value, time.perf_counter())
                if value == _QUERY:
                    receive(30)
        while len(waits) < sum(map(len, sent.values())):
            receive(1)
        for key, values in found.items():
            traffic.check(key, values)
        return waits, one.worker.metric("stream_dap_snapshots_total")


def _compare_throughput(broker: str, traffic: Traffic, repeats: int, with_release: bool) -> None:
    single = traffic.single
    few = single[:16_000]
    contenders = {
        "confluent-kafka loop with SciPy": ("loop", single, len(single)),
        "stream-dap": ("ours", single, len(single)),
        "stream-dap, `batch` of 100": ("ours", traffic.batched, len(single)),
        "Stock Faust with a table and SciPy": ("faust", few, len(few)),
    }
    if with_release:
        contenders["stream-dap's last release"] = "released", single, len(single)
    rates = defaultdict(list)
    throughput(broker, "ours", traffic, single, len(single))  # warms the broker's JVM
    for number in range(repeats):
        for title, (kind, records, events) in contenders.items():
            if kind != "faust" or number == 0:
                rates[title].append(throughput(broker, kind, traffic, records, events))
    medians = [statistics.median(values) for values in rates.values()]
    print("| Worker | Events a second | Its range | Against the loop |\n| --- | --: | --: | --: |")
    for (title, runs), rate in zip(rates.items(), medians):
        print(f"| {title} | {rate:,.0f} | {min(runs):,.0f} to {max(runs):,.0f} | {rate / medians[0]:.2f}x |")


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


def run_throughput(rng: Rng, repeats: int, with_release: bool = False) -> None:
    traffic = Traffic(rng)
    local_kafka.fetch()
    if with_release:
        released.build(released.LATEST)
    with local_kafka.Cluster() as cluster:
        _compare_throughput(cluster.broker, traffic, repeats, with_release)


def run_round_trips(rng: Rng, repeats: int) -> None:
    traffic = Traffic(rng)
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        # The first run only warms the broker's JVM. The others set the loads.
        kinds = "ours", "loop", "ours"
        _, loop, ours = (
            throughput(cluster.broker, kind, traffic, traffic.single, len(traffic.single)) for kind in kinds
        )
        _compare_round_trips(cluster.broker, traffic, repeats, loop, ours)
