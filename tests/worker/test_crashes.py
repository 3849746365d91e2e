"""The real order of writes, against a log in memory that acknowledges late and fails at every possible record."""

import json
import random
from collections import defaultdict, deque
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from support import WEIGHTS, Driver

from harness.traffic import Traffic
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

    def owner(self):
        writer = object()

        def send(topic, number, records):
            receipts = [None] * (len(records) - 1) + [Future()]
            # A dead letter is logged under its input offset, as many share a key.
            landing = [(topic.name, dict(headers).get("offset", key), value) for key, value, headers in records]
            self.on_the_way[writer, topic.name].extend(zip(landing, receipts))
            return receipts[-1]

        sink = SimpleNamespace(send=send)
        return Partition(
            restore(self.live(), Limits(), 0, lambda start: PublishedResults()), Outputs(TOPICS, sink, sink)
        )


@pytest.fixture(autouse=True)
def in_miniature(monkeypatch):
    monkeypatch.setattr(changelog_records, "CHUNK_BYTES", 700)
    monkeypatch.setattr(Changelog, "slack_bytes", 1000)
    monkeypatch.setattr(Changelog, "prefers_snapshot", lambda _, entry_bytes: entry_bytes > 2500)
    monkeypatch.setattr(slicing, "_SLICE_SECONDS", 60)
    monkeypatch.setattr(partition, "_BUSY_SECONDS", 0)


@pytest.fixture
def new_log(monkeypatch):
    def make(*arguments):
        log = Log(*arguments)
        monkeypatch.setattr(partition, "wait", lambda *_: log.land_one())
        return log

    return make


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


def fetch(records, start, end):
    run = [record for record in records if start <= record[0] < end]
    return SimpleNamespace(
        start=start, end=end, data=b"", records=lambda *_: [run], epoch_at=lambda offset: offset // 50
    )


def steps(log, records, until=None):
    """A writer's life, which yields wherever another might get in."""
    owner = log.owner()
    yield owner.take_over()
    while (start := owner.applied) <= (until or records[-1][0]):
        yield from owner.take(fetch(records, start, start + log.chance.randint(1, 14)))
        for _ in range(log.chance.randrange(8)):
            log.land_one()
            yield owner.store()
    owner.store(wait=True)


@pytest.mark.parametrize("seed", range(2))
def test_a_crash_before_any_record_loses_and_alters_nothing(seed, new_log):
    records, due = stream(seed, 110)
    list(steps(whole := new_log(seed), records))
    kinds = {(key or b"").partition(b"/")[0] if value else "tombstone" for _, key, value in whole.written}
    assert kinds >= {b"journal", b"snapshot", b"manifest", b"mark", "tombstone"}
    refused = {reply["source"]["offset"] for reply in map(json.loads, due) if reply["type"] == "error"}
    assert refused
    for step in range(len(whole.written)):
        log = new_log(seed, step)
        with pytest.raises(Crash):
            list(steps(log, records))
        list(steps(log, records))
        assert log.results() == due
        assert log.owner().changelog.position > records[-1][0]
        assert log.dead_letters() == refused


@pytest.mark.parametrize("seed", range(12))
def test_writers_that_have_lost_the_partition_do_no_harm(seed, new_log):
    records, due = stream(seed, 200)
    log = new_log(seed)
    writers = [steps(log, records, until=records[150][0]) for _ in range(4)]
    while writers:
        writer = log.chance.choices(writers, [8, 4, 2, 1][: len(writers)])[0]
        if next(writer, "ended") == "ended":
            writers.remove(writer)
    everything = log.written
    positions = []
    for cut in range(0, len(everything), 7):  # any of these moments could have been the last
        log.written = everything[:cut]
        positions.append(log.owner().changelog.position)
    assert positions == sorted(positions)
    log.written = everything
    list(steps(log, records))
    assert log.results() == due


def test_a_fetch_from_anywhere_else_is_ignored(new_log):
    records, due = stream(1, 40)
    owner, end = (log := new_log(1)).owner(), records[-1][0] + 1
    for start in (5, 0, 0, end + 1):
        list(owner.take(fetch(records, start, end)))
    owner.store(wait=True)
    assert [value for topic, _, value in log.written if topic == "results"] == due


def test_a_fetch_with_many_results_goes_in_slices_and_few_wait_for_the_journal(monkeypatch, new_log):
    monkeypatch.setattr(slicing, "_SLICE_BYTES", 500)
    monkeypatch.setattr(partition, "_UNSTORED_BYTES", 2000)
    records, due = stream(2, 80)
    owner = (log := new_log(2)).owner()
    behind = [owner.applied - owner.changelog.position for _ in owner.take(fetch(records, 0, records[-1][0] + 1))]
    owner.store(wait=True)
    assert log.results() == due
    assert len(behind) > 10
    assert max(behind) < 40


def test_a_slice_ends_just_after_its_last_record(monkeypatch, new_log):
    monkeypatch.setattr(slicing, "_SLICE_BYTES", 0)
    # The fast path takes several records between two looks at the size.
    monkeypatch.setattr(slicing.fast_path, "sift", lambda engine, piece: range(len(piece)))
    records, _ = stream(3, 20)
    owner = new_log(3).owner()
    ends = [owner.applied for _ in owner.take(fetch(records, 0, records[-1][0] + 1))]
    assert ends == [record[0] + 1 for record in records]


def test_the_leader_epoch_of_the_last_input_is_stored_with_the_position(new_log):
    records, _ = stream(4, 120)
    log = new_log(4)
    for _ in steps(log, records):
        restored = log.owner().changelog
        assert restored.epoch == (restored.position - 1) // 50
