"""Runs real workers on Apache Kafka under load, harms them, and has verify.py judge the topics.

The seed fixes the events and the order of the faults; their timing is the machine's.
"""

import argparse
import json
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import local_kafka
import numpy as np
import topics
from city import City
from confluent_kafka import KafkaException
from processes import Worker, wait_until
from traffic import Traffic
from verify import CITY

from stream_dap.client.loading import records

APP = "chaos"
_JUNK = [b"", b"{", b"\xff\xfe", b"[]", b'{"op": "explode"}', b"[" * 3000, b'{"op": "set_cell", "row": 0}']


class CityTraffic:
    """A large sparse problem, whose couriers move, leave and come back."""

    def __init__(self, seed: int, couriers: int) -> None:
        self._chance = random.Random(seed)
        self._city = City(np.random.default_rng(seed), couriers, couriers * 3 // 4)
        self._away: set[int] = set()

    def start(self) -> list[bytes]:
        init = {"op": "init", "objective": "min", "rows": self._city.rows, "cols": self._city.cols}
        return records(init, self._city.matrix(), {}, 500_000)

    def next(self) -> bytes:
        events = [self._change() for _ in range(len(self._city.rows) // 50)]
        more = ["assignment", "prices"] if self._chance.random() < 0.1 else []
        events.append({"op": "query", "include": ["changes", *more], "split": True})
        return json.dumps({"op": "batch", "events": events}).encode()

    def _change(self) -> dict[str, Any]:
        courier, row = self._city.move(30)
        line = self._city.rows[courier]
        if courier in self._away:
            self._away.remove(courier)
            return {"op": "add_row", "row": line, "weights": self._city.by_id(row)}
        if self._chance.random() < 0.25:
            self._away.add(courier)
            return {"op": "remove_row", "row": line}
        return {"op": "set_row", "row": line, "weights": self._city.by_id(row)}


class Load(threading.Thread):
    """Half of the problems are published in transactions, and some of those are aborted."""

    def __init__(self, broker: str, seed: int, rate: int, couriers: int) -> None:
        super().__init__(daemon=True)
        self.stopping = threading.Event()
        self.aborted = 0
        self._city = CityTraffic(seed, couriers)
        self._chance, self._rate = random.Random(seed), rate
        # Ties are where a restored solver would give itself away.
        draws: list[Callable[[random.Random], float]] = [lambda r: r.randint(0, 3), lambda r: r.uniform(-9, 9)]
        self._traffic = [Traffic(self._chance, draw, 14) for draw in draws]
        self._plain = topics.producer(broker, enable_idempotence=True, compression_type="lz4")
        self._transactional = topics.producer(broker, transactional_id="load", partitioner="murmur2_random")

    def _record(self, family: str) -> tuple[bytes | None, bytes | None]:
        chance, number = self._chance, self._chance.randrange(12)
        name, traffic, roll = f"{family}-{number}", self._traffic[number % 2], chance.random()
        if roll < 0.02:
            return chance.choice([name.encode(), None, b"\xff"]), chance.choice(_JUNK)
        if roll < 0.021:
            traffic.forget(name)
            return name.encode(), None
        # Padding fills the journal, so that snapshots are frequent.
        padding = {"meta": "x" * 30_000} if roll < 0.1 else {}
        event = traffic.next(name)
        return name.encode(), json.dumps(event | (padding if event["op"].startswith("set") else {})).encode()

    def _publish(self, producer: Any, family: str) -> None:
        for _ in range(self._rate // 20):
            key, value = self._record(family)
            producer.produce(f"{APP}.events", value, key, headers={"correlation_id": str(self._chance.random())})

    def _transaction(self) -> None:
        producer = self._transactional
        try:
            producer.begin_transaction()
            self._publish(producer, "transactional")
            if self._chance.random() < 0.8:
                return _retried(producer.commit_transaction)
            producer.produce(f"{APP}.events", b'{"op": "init"}', b"transactional-0")
            producer.flush()
        except KafkaException as error:
            if not error.args[0].txn_requires_abort():
                raise
        _retried(producer.abort_transaction)
        self.aborted += 1

    def run(self) -> None:
        self._transactional.init_transactions()
        for value in self._city.start():
            self._plain.produce(f"{APP}.events", value, CITY)
        due = time.monotonic()
        rounds = 0
        while not self.stopping.wait(max(0, due - time.monotonic())):
            due = time.monotonic() + 0.1
            rounds += 1
            if rounds % 10 == 0:
                self._plain.produce(f"{APP}.events", self._city.next(), CITY)
            self._publish(self._plain, "plain")
            self._transaction()
            self._plain.poll(0)
        self._plain.flush()


def _retried(call: Callable[[], None]) -> None:
    while True:
        try:
            return call()
        except KafkaException as error:
            if not error.args[0].retriable():
                raise


class Chaos:
    def __init__(self, cluster: local_kafka.Cluster, seed: int) -> None:
        self.cluster, self.chance = cluster, random.Random(seed)
        self.counts: Counter[str] = Counter()
        self.workers: list[Worker] = []
        self._snapshots: dict[Worker, float] = {}

    def join(self) -> None:
        if len(self.workers) >= 3:
            self.terminate()
        self.workers.append(Worker(self.cluster.broker, APP, "--partitions", "6", "--session-timeout", "2"))

    def _victim(self) -> Worker:
        return self.workers.pop(self.chance.randrange(len(self.workers)))

    def kill_one(self) -> None:
        self._victim().kill()

    def kill_all(self) -> None:
        while self.workers:
            self.workers.pop().kill()

    def terminate(self) -> None:
        self._victim().stop()

    def pause(self) -> None:
        self.workers.append(victim := self._victim())
        victim.process.send_signal(signal.SIGSTOP)
        time.sleep(self.chance.uniform(3, 5))
        victim.process.send_signal(signal.SIGCONT)

    def crash_broker(self) -> None:
        """Kills the leader of a changelog partition."""
        with suppress(KafkaException):
            wait_until(self._all_in_sync, "the replicas to catch up", 120)
        node = self.chance.choice([partition.leader for partition in self._partitions()])
        self.cluster.kill(node)
        time.sleep(self.chance.uniform(0, 1 if len(self.cluster.ports) == 1 else 8))
        self.cluster.start(node)
        self.cluster.wait()

    def _partitions(self) -> list[Any]:
        found = topics.producer(self.cluster.broker).list_topics(timeout=30).topics
        return list(found[f"{APP}-problems-changelog"].partitions.values())

    def _all_in_sync(self) -> bool:
        return all(len(partition.isrs) == len(partition.replicas) for partition in self._partitions())

    def supervise(self) -> None:
        """Waits until the group is at work again, so that the next fault meets work in flight."""

        def working() -> bool:
            for worker in [worker for worker in self.workers if worker.process.poll() is not None]:
                self.workers.remove(worker)
                self.counts["workers that stopped themselves"] += 1
                print(worker.log().splitlines()[-1], flush=True)
            while len(self.workers) < 2:
                self.join()
            return any(worker.metric("stream_dap_events_total") for worker in self.workers)

        wait_until(working, "a worker to handle events", 120)
        time.sleep(self.chance.uniform(0, 1.5))
        self._snapshots |= {worker: worker.metric("stream_dap_snapshots_total") for worker in self.workers}
        self.counts["snapshots seen"] = int(sum(self._snapshots.values()))

    def run(self, faults: int) -> None:
        kinds = [self.kill_one, self.kill_all, self.terminate, self.join, self.pause, self.crash_broker]
        weights = [8, 3, 3, 3, 3, 1 if len(self.cluster.ports) == 1 else 10]
        plan = (kinds + self.chance.choices(kinds, weights, k=faults))[:faults]  # each kind at least once
        self.chance.shuffle(plan)
        for number, fault in enumerate(plan, 1):
            self.supervise()
            print(f"fault {number} of {faults}: {fault.__name__}", file=sys.stderr, flush=True)
            fault()
            self.counts[fault.__name__] += 1
        self.supervise()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--faults", type=int, default=20)
    parser.add_argument("--brokers", type=int, default=1, help="with 3, topics have replication 3")
    parser.add_argument("--rate", type=int, default=600, help="events a second, at most")
    parser.add_argument("--couriers", type=int, default=2000, help="of the one large sparse problem")
    arguments = parser.parse_args()
    print(f"seed {arguments.seed}", flush=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    local_kafka.fetch()
    with local_kafka.Cluster(arguments.brokers) as cluster:
        chaos = Chaos(cluster, arguments.seed)
        load = Load(cluster.broker, arguments.seed, arguments.rate, arguments.couriers)
        try:
            chaos.join()
            chaos.workers[0].ready()
            load.start()
            chaos.run(arguments.faults)
            if not load.is_alive():
                raise RuntimeError("the load has stopped early")
            load.stopping.set()
            load.join()
            topics.wait_for_workers(cluster.broker, APP)
        finally:
            chaos.kill_all()
        print(json.dumps(chaos.counts | Counter({"aborted transactions": load.aborted})), flush=True)
        return subprocess.run([sys.executable, Path(__file__).with_name("verify.py"), cluster.broker, APP]).returncode


if __name__ == "__main__":
    raise SystemExit(main())
