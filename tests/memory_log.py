"""Topics in memory that acknowledge late and can fail at any record, and input for a partition that writes to them."""

import json
import random
from collections import defaultdict, deque
from concurrent.futures import Future
from types import SimpleNamespace

from support import WEIGHTS, Driver

from harness.workloads.traffic import Traffic
from stream_dap._native import Records
from stream_dap.engine import Limits
from stream_dap.kafka.topics import Topic, Topics
from stream_dap.state import records as changelog_records
from stream_dap.state.changelog import Changelog
from stream_dap.state.published import PublishedResults
from stream_dap.state.restoring import restore
from stream_dap.worker import partition, slicing
from stream_dap.worker.partition import Outputs, Partition

TOPICS = Topics(*(Topic(name, 1, None, 2**20) for name in ("events", "results", "dead", "changelog")))


class Crash(Exception):
    pass


class Log:
    """Each writer's records reach each topic in order. Beyond that, chance decides what lands next."""

    def __init__(self, seed, crash_at=None):
        self.written, self.crash_at, self.chance = [], crash_at, random.Random(seed)
        self.on_the_way = defaultdict(deque)

    def land_one(self):
        if queues := [queue for queue in self.on_the_way.values() if queue]:
            if len(self.written) == self.crash_at:
                self.crash_at = None
                self.on_the_way.clear()
                raise Crash
            record, receipt = self.chance.choice(queues).popleft()
            self.written.append(record)
            if receipt:
                receipt.set_result(0)

    def live(self):
        latest = {key: value for topic, key, value in self.written if topic == "changelog"}
        return {key: value for key, value in latest.items() if value is not None}

    def results(self):
        """A repeat with other bytes stays in."""
        return list(dict.fromkeys(value for topic, _, value in self.written if topic == "results"))

    def dead_letters(self):
        """Returns the input offsets that have a dead letter."""
        return {int(key) for topic, key, _ in self.written if topic == "dead"}

    def owner(self, replica=None):
        writer = object()

        def send(topic, number, records):
            receipts = [None] * (len(records) - 1) + [Future()]
            # A dead letter is logged under its input offset, as many share a key.
            landing = [(topic.name, dict(headers).get("offset", key), value) for key, value, headers in records]
            self.on_the_way[writer, topic.name].extend(zip(landing, receipts))
            return receipts[-1]

        sink = SimpleNamespace(send=send)
        changelog = restore(self.live(), Limits(), 0, lambda start: PublishedResults())
        return Partition(changelog, Outputs(TOPICS, sink, sink), replica=replica)


def stream(seed, count):
    chance, driver, records, due = random.Random(seed), Driver(), [], []
    traffic = Traffic(chance, WEIGHTS["ties"], 3)
    for _ in range(count):
        driver.offset += chance.choice([0, 0, 0, 2])  # the gaps of transactions
        name = chance.choice("ab")
        event = {"op": "query"} if chance.random() < 0.15 else traffic.next(name)
        key = name.encode()
        value = json.dumps(event).encode()
        due += driver.raw(value, key)
        records.append((driver.offset, driver.timestamp, key, value, None))
    return records, due


def fetch(records, start, end, epoch_at=lambda offset: offset // 50):
    run = [record for record in records if start <= record[0] < end]
    epochs = [(offset, epoch_at(offset)) for offset in range(start, end)]
    methods = {"records": lambda *_: iter([Records(run)]), "epoch_at": epoch_at, "epochs": lambda: epochs}
    return SimpleNamespace(start=start, end=end, data=b"", **methods)


def in_miniature(monkeypatch):
    monkeypatch.setattr(changelog_records, "CHUNK_BYTES", 700)
    monkeypatch.setattr(Changelog, "slack_bytes", 1000)
    monkeypatch.setattr(Changelog, "prefers_snapshot", lambda _, entry_bytes: entry_bytes > 2500)
    monkeypatch.setattr(slicing, "_SLICE_SECONDS", 60)
    monkeypatch.setattr(partition, "_BUSY_SECONDS", 0)
