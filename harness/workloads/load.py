"""Steady traffic of every kind for a chaos run."""

import json
import random
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from confluent_kafka import KafkaException

from harness.cluster import topics
from harness.judges import bare, crowd_model
from harness.judges.verify import CITY
from harness.workloads.city import City
from harness.workloads.traffic import Traffic
from stream_dap.client.loading import Init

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
        return list(Init(init, self._city.matrix()).records(lambda: 200_000))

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
        self._crowd = crowd_model.CrowdTraffic(seed, couriers)
        self._chance, self._rate = random.Random(seed), rate
        # Ties are where a restored solver would give itself away.
        draws: list[Callable[[random.Random], float]] = [lambda r: r.randint(0, 3), lambda r: r.uniform(-9, 9)]
        self._traffic = [Traffic(self._chance, draw, 14) for draw in draws]
        for traffic in self._traffic:  # An `as_of` must be near the records' timestamps to be of any use.
            traffic.timestamp = lambda: round(1000 * time.time())
        self._plain = topics.producer(broker, enable_idempotence=True, compression_type="lz4", message_timeout_ms=0)
        self._transactional = topics.producer(
            broker, transactional_id="load", transaction_timeout_ms=600_000, partitioner="murmur2_random"
        )

    def _record(self, family: str) -> tuple[bytes | None, bytes | None]:
        chance, number = self._chance, self._chance.randrange(12)
        name, traffic, roll = f"{family}-{number}", self._traffic[number % 2], chance.random()
        if roll < 0.02:
            return chance.choice([name.encode(), None, b"\xff"]), chance.choice(_JUNK)
        if roll < 0.021:
            traffic.forget(name)
            return name.encode(), None
        # Padding fills the journal, so that snapshots are frequent.
        padding = {"meta": "x" * 300_000} if roll < 0.15 else {}
        event = traffic.next(name)
        return name.encode(), json.dumps(
            event | (padding if event["op"].startswith("set") and family == "plain" else {})
        ).encode()

    def _publish(self, producer: Any, family: str) -> None:
        for _ in range(self._rate // 20):
            key, value = self._record(family)
            producer.produce(f"{APP}.events", value, key, headers={"correlation_id": str(self._chance.random())})

    def _publish_bare(self, event: dict[str, Any]) -> None:
        self._plain.produce(f"{APP}.events", json.dumps(event).encode(), bare.KEY)

    def _publish_crowd(self, values: list[bytes]) -> None:
        for value in values:
            self._plain.produce(f"{APP}.events", value, crowd_model.KEY)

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
        self._publish_crowd(self._crowd.start())
        self._publish_bare(bare.start())
        due = time.monotonic()
        rounds = 0
        while not self.stopping.wait(max(0, due - time.monotonic())):
            due = time.monotonic() + 0.1
            rounds += 1
            if rounds % 10 == 0:
                self._plain.produce(f"{APP}.events", self._city.next(), CITY)
                self._publish_crowd(self._crowd.next())
            for _ in range(4):
                self._publish_bare(bare.next_event(self._chance))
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
