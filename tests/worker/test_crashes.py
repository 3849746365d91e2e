"""The real flush against a log in memory that fails at every possible record."""

import asyncio
import itertools
import json
import random
from concurrent.futures import Executor, Future
from types import SimpleNamespace

import pytest
from support import WEIGHTS, Driver
from traffic import Traffic

from stream_dap.engine import Limits
from stream_dap.kafka.admin import Topic, Topics
from stream_dap.state import records as changelog_records
from stream_dap.state.changelog import Changelog
from stream_dap.state.restoring import restore
from stream_dap.state.told import Told
from stream_dap.worker import partition
from stream_dap.worker.partition import Fetch, Partition

TOPICS = Topics(*(Topic(name, 1, None, 2**20) for name in ("events", "results", "dead", "changelog")))


class Crash(Exception):
    pass


class Inline(Executor):
    def submit(self, work, *arguments):
        future = Future()
        future.set_result(work(*arguments))
        return future


class Log:
    def __init__(self, crash_at=None):
        self.written, self.crash_at = [], crash_at

    async def __call__(self, topic, number, records):
        for key, value, _ in records:
            await asyncio.sleep(0)  # lets another writer in
            if len(self.written) == self.crash_at:
                self.crash_at = None
                raise Crash
            self.written.append((topic.name, key, value))

    def live(self):
        latest = {key: value for topic, key, value in self.written if topic == "changelog"}
        return {key: value for key, value in latest.items() if value is not None}

    def results(self):
        """A repeat with other bytes stays in."""
        return list(dict.fromkeys(value for topic, _, value in self.written if topic == "results"))

    def owner(self):
        return Partition(restore(self.live(), Limits(), 0, lambda start: Told()), TOPICS, self, Inline())


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(changelog_records, "CHUNK_BYTES", 700)
    monkeypatch.setattr(Changelog, "slack_bytes", 1000)


def stream(seed, count):
    chance, driver, records, due = random.Random(seed), Driver(), [], []
    traffic = Traffic(chance, WEIGHTS["ties"], 3)
    for _ in range(count):
        driver.offset += chance.choice([0, 0, 0, 2])  # the gaps of transactions
        key, value = (name := chance.choice("ab")).encode(), json.dumps(traffic.next(name)).encode()
        due += driver.raw(value, key)
        records.append(
            SimpleNamespace(offset=driver.offset, timestamp=driver.timestamp, key=key, value=value, headers=())
        )
    return records, due


async def consume(owner, records, chance, until=None):
    await owner.take_over()
    while (start := owner.changelog.position) <= (until or records[-1].offset):
        end = start + chance.randint(1, 14)
        await owner.handle(Fetch(0, start, end, [record for record in records if start <= record.offset < end]))


@pytest.mark.parametrize("seed", range(3))
def test_a_crash_before_any_record_loses_and_alters_nothing(seed):
    records, due = stream(seed, 110)

    async def main():
        await consume((whole := Log()).owner(), records, random.Random(seed))
        kinds = {(key or b"").partition(b"/")[0] if value else "tombstone" for _, key, value in whole.written}
        assert kinds >= {b"journal", b"snapshot", b"manifest", b"mark", "tombstone"}
        for step in range(len(whole.written)):
            log = Log(crash_at=step)
            with pytest.raises(Crash):
                await consume(log.owner(), records, random.Random(seed))
            await consume(log.owner(), records, random.Random(step))
            assert log.results() == due
            assert log.owner().changelog.position > records[-1].offset

    asyncio.run(main())


@pytest.mark.parametrize("seed", range(12))
def test_writers_that_have_lost_the_partition_do_no_harm(seed):
    records, due = stream(seed, 200)
    chance, log = random.Random(seed), Log()

    async def owner(delay):
        for _ in range(delay):
            await asyncio.sleep(0)
        await consume(log.owner(), records, chance, until=records[150].offset)

    async def main():
        await asyncio.gather(*(owner(chance.randrange(200)) for _ in range(4)))

    asyncio.run(main())
    everything = log.written
    positions = []
    for cut in range(0, len(everything), 7):  # any of these moments could have been the last
        log.written = everything[:cut]
        positions.append(log.owner().changelog.position)
    assert positions == sorted(positions)
    log.written = everything
    asyncio.run(consume(log.owner(), records, chance))
    assert log.results() == due


def test_a_fetch_from_anywhere_else_is_ignored():
    records, due = stream(1, 40)
    owner, end = (log := Log()).owner(), records[-1].offset + 1
    for start in (5, 0, 0, end + 1):
        asyncio.run(owner.handle(Fetch(0, start, end, [record for record in records if record.offset >= start])))
    assert [value for topic, _, value in log.written if topic == "results"] == due


def test_a_fetch_with_many_results_is_flushed_in_slices(monkeypatch):
    monkeypatch.setattr(partition, "_SLICE_BYTES", 500)
    records, due = stream(2, 80)
    asyncio.run((log := Log()).owner().handle(Fetch(0, 0, records[-1].offset + 1, records)))
    assert log.results() == due
    assert [topic for topic, _ in itertools.groupby(topic for topic, _, _ in log.written)].count("changelog") > 3
