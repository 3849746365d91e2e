"""The real order of writes, against a log in memory that acknowledges late and fails at every possible record."""

import json

import pytest
from memory_log import Crash, Log, fetch, in_miniature, stream

from stream_dap.worker import partition, slicing


@pytest.fixture
def new_log(monkeypatch):
    in_miniature(monkeypatch)

    def make(*arguments):
        log = Log(*arguments)
        monkeypatch.setattr(partition, "wait", lambda *_: log.land_one())
        return log

    return make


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
@pytest.mark.slow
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
