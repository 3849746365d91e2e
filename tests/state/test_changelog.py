import random
import tracemalloc

import numpy as np
import pytest
from support import Driver, Stored

from stream_dap._native import Ids
from stream_dap.engine import Limits
from stream_dap.state import chunks, snapshot
from stream_dap.state.changelog import Changelog, InputOrigin, Repartitioning
from stream_dap.state.records import CorruptState, UnknownFormat, seal

resumed = Stored.resumed


@pytest.fixture
def stored():
    """A snapshot, then three journal entries."""
    driver = Stored()
    driver.raw({"op": "init", "weights": [[1, 2], [3, 5]]}, seconds=60)
    for weight in (7, 8, 9):
        driver("set_cell", row=0, col=0, weight=weight)
    return driver


def test_the_journal_is_replayed_whatever_the_limits_are_now():
    driver = Stored()
    driver("init", weights=[[1, 2], [3, 5]])
    driver("query", include=["changes"])
    again = resumed(driver.live, cells=1, result_bytes=10)
    assert again.engine.limits == Limits(cells=1, result_bytes=10)
    again.engine.limits = Limits()
    assert again("query", include=["changes"])["changes"] == {"added": [], "removed": []}


@pytest.mark.parametrize(
    ("lost", "cause"),
    [(b"snapshot/", "lost chunks"), (b"manifest/", "lost input offsets 0 to 0"), (b"journal/2-3", "offsets 2 to 2")],
)
def test_a_lost_record_is_noticed(stored, lost, cause):
    assert resumed(stored.live)("query")["weight"] == 14
    with pytest.raises(CorruptState, match=cause):
        resumed({key: value for key, value in stored.live.items() if not key.startswith(lost)})


def test_every_damaged_byte_is_noticed(stored):
    for key, value in stored.live.items():
        for at in range(len(value)):
            with pytest.raises(UnknownFormat if at == 3 else CorruptState):
                resumed(stored.live | {key: value[:at] + bytes([value[at] ^ 16]) + value[at + 1 :]})
        with pytest.raises(CorruptState):  # nor can it pass for the other version
            resumed(stored.live | {key: value[:3] + b"\1" + value[4:]})
    with pytest.raises(CorruptState, match="not ours"):
        resumed(stored.live | dict([seal(b"stranger", b"")]))


def test_small_changes_to_a_big_problem_write_little():
    driver, chance = Stored(), random.Random(1)
    driver("init", rows=2000, cols=2000)
    for i, row in enumerate(np.random.default_rng(1).integers(10**6, size=(2000, 2000))):
        driver.engine.apply("p", {"op": "set_row", "row": i, "weights": row.tolist()}, 0)
    driver.raw({"op": "query"}, seconds=60)
    assert driver.bytes > 10**7
    driver.bytes, driver.live = 0, {}
    for _ in range(1500):
        driver("set_cell", row=chance.randrange(2000), col=chance.randrange(2000), weight=chance.randrange(10**6))
        driver("query")
    assert driver.bytes < 10**6

    tracemalloc.start()
    assert max(map(len, snapshot.dump(driver.engine))) < 600_000
    assert tracemalloc.get_traced_memory()[1] < 4 * 2**20  # of a matrix of 16 MB
    tracemalloc.stop()
    driver("drop")
    assert sum(map(len, driver.live.values())) < 200


@pytest.mark.parametrize("field", ["rows", "ids"])
def test_a_sound_checksum_does_not_excuse_a_header_of_the_wrong_shape(field, monkeypatch):
    driver = Driver()
    driver("init", weights=[[1]], emit="on_change")
    problem = driver.engine.problems["p"]
    if field == "rows":
        problem.rows.next_id = "1"
    else:
        monkeypatch.setattr(Ids, "as_json", lambda ids: b"[{}]")
    with pytest.raises(CorruptState, match=r"wrong type|must be a string"):
        snapshot.load(map(memoryview, snapshot.dump(driver.engine)), Driver().engine)


def test_a_header_with_half_a_surrogate_pair_is_corrupt():
    driver = Driver()
    driver("init", row_name="abcdef")
    stored = b"".join(snapshot._pieces(driver.engine)).replace(b"abcdef", b"\\ud800")
    with pytest.raises(CorruptState, match="surrogates"):
        snapshot.load(map(memoryview, chunks.cut([stored])), Driver().engine)


def test_many_tiny_entries_lead_to_a_snapshot(stored, monkeypatch):
    monkeypatch.setattr(Changelog, "most_records", 10)
    for weight in range(40):
        stored("set_cell", row=0, col=0, weight=weight)
    assert len(stored.live) <= 11  # with the mark


def test_a_new_origin_is_stored_before_any_answer_and_only_once(stored):
    origin = InputOrigin("topic", 4, 2, (Repartitioning("crc32", (5, 7, 0, 0)),))
    stored.log.set_origin(origin)
    stored.write(stored.log.take_over())
    assert resumed(stored.live).log.origin == origin
    stored.log.set_origin(origin)
    assert list(stored.log.take_over()) == []


@pytest.mark.parametrize("setting", ["time_step", "emit_every", "offer_ttl", "speed"])
def test_a_stored_setting_that_no_event_could_give_is_refused(setting):
    driver = Driver()
    driver.send({"op": "init", "metric": "euclidean", "cost": "time", setting: 7})
    problem = driver.engine.problems["p"]
    problem.settings = problem.settings._replace(**{setting: 0})
    with pytest.raises(CorruptState, match=f"{setting} must be a number"):
        snapshot.load(map(memoryview, list(snapshot.dump(driver.engine))), Driver().engine)


def test_a_stored_override_with_a_slot_that_is_no_number_is_refused():
    driver = Driver()
    driver("init", metric="euclidean", rows=["ann"], cols=["soup"])
    driver("set_cell", row="ann", col="soup", weight=123)
    stored = b"".join(snapshot._pieces(driver.engine))
    with pytest.raises(CorruptState, match="cannot be read"):
        snapshot.load(map(memoryview, chunks.cut([stored.replace(b"[0,123", b'["",12')])), Driver().engine)
