"""The Python client beside bare confluent-kafka: publishing, and `flush` when nothing else is going on."""

import signal
import statistics
import time
from collections.abc import Callable
from typing import Any

import orjson

from harness.bench.report import duration, require_equal
from harness.bench.rig import Rig, rig
from harness.bench.workloads import Rng, paper
from harness.cluster import local_kafka, topics
from stream_dap.client import Client

Calls = list[tuple[str, Any]]
_NAME = "problem"
_FLUSHES = 200


def _publish_ours(one: Rig, calls: Calls) -> float:
    with Client(one.broker, one.app_id) as client:
        problem = client.problem(_NAME)
        one.worker.process.send_signal(signal.SIGSTOP)  # it would take one of the cores
        start = time.perf_counter()
        for op, values in calls:
            getattr(problem, op)(*values)
        client._session.channel.publisher.flush(60)  # until the broker has them, as for the peer
        seconds = time.perf_counter() - start
        one.worker.process.send_signal(signal.SIGCONT)
    return seconds


def _publish_bare(one: Rig, calls: Calls) -> float:
    producer = topics.producer(one.broker, queue_buffering_max_messages=0, partitioner="murmur2_random")
    producer.list_topics(one.events, 30)
    key = _NAME.encode()
    one.worker.process.send_signal(signal.SIGSTOP)
    start = time.perf_counter()
    for op, values in calls:
        if op == "set_cell":
            event = {"op": op, "row": values[0], "col": values[1], "weight": values[2]}
        else:
            event = {"op": op, op[4:]: values[0], "weights": values[1]}
        producer.produce(one.events, orjson.dumps(event, option=orjson.OPT_SERIALIZE_NUMPY), key)
    require_equal(producer.flush(60), 0)
    seconds = time.perf_counter() - start
    one.worker.process.send_signal(signal.SIGCONT)
    topics.wait_for_workers(one.broker, one.app_id)
    return seconds


def _median_seconds(action: Callable[[], object]) -> float:
    waits = []
    for _ in range(_FLUSHES):
        time.sleep(0.02)
        start = time.perf_counter()
        action()
        waits.append(time.perf_counter() - start)
    return statistics.median(waits)


def _compare_publishing(one: Rig, rng: Rng, repeats: int) -> None:
    workload = paper(rng)
    size = len(workload.matrix)
    changes = [call for calls in workload.rounds for call in calls if call[0] != "add_vertex"]
    calls = 20 * [(op, _within(op, values, size)) for op, values in changes]
    with Client(one.broker, one.app_id) as client:
        client.problem(_NAME).init(workload.matrix)
    _publish_bare(one, calls)  # warms the broker's JVM
    runs = [(_publish_ours(one, calls), _publish_bare(one, calls)) for _ in range(4 * repeats)]
    ours, bare = [len(calls) / statistics.median(seconds) for seconds in zip(*runs)]
    ratios = [bare_seconds / our_seconds for our_seconds, bare_seconds in runs]
    print("| Publisher | Events a second | Against the bare one | Its range |\n| --- | --: | --: | --: |")
    print(f"| confluent-kafka with orjson | {bare:,.0f} | 1.00x | |")
    print(f"| `Client` | {ours:,.0f} | {ours / bare:.2f}x | {min(ratios):.2f}x to {max(ratios):.2f}x |")


def _within(op: str, values: tuple[Any, ...], size: int) -> tuple[Any, ...]:
    """The workload is played many times over, so its problem must not grow."""
    if op == "set_cell":
        return values[0] % size, values[1] % size, values[2]
    return values[0] % size, values[1][:size]


def _compare_flush(one: Rig) -> None:
    with Client(one.broker, one.app_id) as client:
        problem = client.problem("idle")
        problem.init([[1]])

        def change_and_flush() -> None:
            problem.set_cell(0, 0, 2)
            client.flush()

        trip = _median_seconds(problem.query)
        flush = _median_seconds(change_and_flush)
    print("\n| When idle | Median | In round trips |\n| --- | --: | --: |")
    print(f"| `query` | {duration(trip)} | 1.0 |")
    print(f"| One change and `flush` | {duration(flush)} | {flush / trip:.1f} |")


def run(rng: Rng, repeats: int) -> None:
    local_kafka.fetch()
    with local_kafka.Cluster() as kafka, rig(kafka.broker, "ours") as one:
        _compare_publishing(one, rng, repeats)
        _compare_flush(one)
