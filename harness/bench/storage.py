"""What the changelog holds and what a recovery takes, on a broker that compacts, with our own topic settings."""

import time

from harness.bench.workloads import Rng, uniform
from harness.cluster import local_kafka, topics
from harness.cluster.processes import Worker
from harness.judges.oracle import best_weight
from stream_dap.client import Client

_WRITTEN = "stream_dap_changelog_bytes_total"


def _report(broker: str, app_id: str, title: str, written: float, weight: int) -> None:
    time.sleep(15)  # for the log cleaner
    held = sum(len(record.value() or b"") for record in topics.read(broker, f"{app_id}-problems-changelog"))
    with Worker(broker, app_id) as worker, Client(broker, app_id) as client:
        if client.problem("kept").query().weight != weight:
            raise AssertionError("a wrong answer after recovery")
        seconds = worker.metric("stream_dap_recovery_seconds_sum")
    print(f"| {title} | {written / 1e6:,.0f} MB | {held / 1e6:,.0f} MB | {seconds:.1f} s |", flush=True)


def run(rng: Rng, repeats: int) -> None:
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        broker = cluster.broker
        print("| One partition | Written | Held after compaction | Recovery |\n| --- | --: | --: | --: |")
        for size, dropped in ((1000, 0), (1000, 10), (1000, 100), (5000, 0)):
            app_id, matrix = f"storage-{size}-{dropped}", uniform(rng, size, size)
            with Worker(broker, app_id, "--partitions", "1") as worker, Client(broker, app_id, timeout=120) as client:
                client.problem("kept").init(matrix)
                for _ in range(dropped):
                    client.problem("passing").init(matrix)
                    client.problem("passing").query()
                    client.problem("passing").drop()
                client.problem("kept").query()
                client.flush()
                written = worker.metric(_WRITTEN)
            title = f"{size}x{size}" + f", after {dropped} more came and went" * bool(dropped)
            _report(broker, app_id, title, written, best_weight(matrix))

        with Worker(broker, "small") as worker, Client(broker, "small") as client:
            (problem := client.problem("p")).init(uniform(rng, 2000, 2000))
            client.flush()
            before = worker.metric(_WRITTEN)
            for cell in rng.integers([2000, 2000, 10**6], size=(3000, 3)).tolist():
                problem.set_cell(*cell)
                problem.query()
            client.flush()
            written = worker.metric(_WRITTEN) - before
            print(f"\n3,000 cell changes, each with a query, on 2000x2000: {written / 1e6:.1f} MB.")
