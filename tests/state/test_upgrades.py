"""Another release takes over. The model plays a subscriber who saw everything, and knows nothing of the upgrade."""

import base64
import gzip
import json
import pickle
import random
import struct
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT, WEIGHTS, Driver, Stored, after_a_quiet_night

from harness.cluster import released
from harness.judges.model import Model
from harness.judges.model_table import emits
from harness.judges.oracle import Instance
from harness.workloads.traffic import PACE, Traffic
from stream_dap import _native
from stream_dap.model.clock import Clock
from stream_dap.state import records, release, snapshot
from stream_dap.state.records import FORMAT_VERSION, MARK, seal

BEFORE, AFTER = 90, 30
TIED = [[0] * 6] * 6


def decoded(changelog):
    return {key.encode(): base64.b64decode(value) for key, value in changelog.items()}


def as_published(said):
    """Each record's replies, as a results topic holds them."""
    return [
        (offset, json.loads(reply)["source"]["index"], reply.encode())
        for offset, replies in enumerate(said)
        for reply in replies
    ]


def scenario(seed, kind, version=FORMAT_VERSION):
    chance = random.Random(f"{seed} {kind}")
    traffic = Traffic(chance, WEIGHTS[kind], 6, version)
    events = [traffic.next("p") for _ in range(BEFORE + AFTER)]
    return events, chance.randrange(BEFORE), BEFORE - chance.choice([0, 1, 12, 12, BEFORE])


def check_take_over(events, live, said, version=FORMAT_VERSION):
    """The model checks that `changes` fold without an extra `reset`, and that an answer still optimal stays."""
    stored_until = Stored.resumed(live, as_published(said)).log.position
    while len(said) > stored_until and not said[-1]:  # a silence that is neither stored nor followed was never heard
        said = said[:-1]
    model = Model(Instance.exhaustive)
    model.release = version
    for offset, replies in enumerate(said):
        model.follow("p", events[offset], [json.loads(reply) for reply in replies], offset * PACE)
    model.release = FORMAT_VERSION
    driver = Stored.resumed(live, as_published(said))
    assert all(value[3] == FORMAT_VERSION for value in driver.live.values())
    while (offset := driver.offset + 1) < len(events):
        replies = driver.send(events[offset])
        if offset >= len(said):
            model.follow("p", events[offset], replies, driver.timestamp)
        elif offset == len(said) - 1 and len(replies) > len(said[offset]):  # it was cut short, for all we know
            table = model.tables.get("p")
            if table and emits(table.init):
                model.accept(table, replies[-1], table.version)
        if offset % 7 == 0:  # it crashes during the upgrade too
            driver = Stored.resumed(driver.live, driver.told)


def run_by_format_1(jobs):
    script = Path(__file__).with_name("old_run.py")
    done = subprocess.run([*released.python(1), script], input=json.dumps(jobs).encode(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return [(decoded(live), said) for live, said in json.loads(done.stdout)]


@pytest.mark.parametrize("kind", ["ties", "tenths", "turning", "huge", "mixed scales"])
def test_what_format_1_stored_and_said_carries_over(kind, first_release):
    scenarios = [scenario(seed, kind, 1) for seed in range(25)]
    runs = run_by_format_1([(events[:BEFORE], *moments) for events, *moments in scenarios])
    for (events, *_), (live, said) in zip(scenarios, runs):
        check_take_over(events, live, said, 1)


@pytest.mark.parametrize("kind", ["ties", "tenths"])
@pytest.mark.slow
def test_a_kernel_that_breaks_ties_another_way_takes_over(kind, monkeypatch):
    for seed in range(40):
        events, snapshot_at, crash_at = scenario(seed, kind)
        with monkeypatch.context() as patch:
            patch.setattr(release, "stamp", lambda: b"another!")
            _native.use_miniature(True)
            old, live, said = Stored(), {}, []
            for offset, event in enumerate(events[:BEFORE]):
                said.append([reply.decode() for reply in old.raw(event, seconds=60 * (offset == snapshot_at))])
                live = old.live if offset < crash_at else live
            _native.use_miniature(False)
        check_take_over(events, live, said)


def test_a_line_that_became_overdue_under_format_2_needs_no_recorded_answer(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(records, "FORMAT_VERSION", 2)
        patch.setattr("stream_dap.state.changelog.EPOCH", SimpleNamespace(pack=lambda epoch: b""))
        patch.setattr(Clock, "has_news", lambda clock: bool(clock.expired))
        old = Stored()
        old("init", weights=[[1]], emit="on_change", clock="event")
        old("batch", events=[{"op": "upsert_row", "row": 0, "ttl": 1}, {"op": "pin", "row": 0, "col": 0}])
        assert old("tick", time=5) is None
    assert Stored.resumed(old.live, old.told)("tick")["overdue"] == {"rows": [0], "cols": []}


def test_the_journal_alone_holds_what_was_answered():
    old = Stored()
    old("init", weights=TIED)
    turn = old.engine.apply("p", {"op": "query"}, 1)
    backwards = b"".join(i.to_bytes(4, "little") + (5 - i).to_bytes(4, "little") for i in range(6))
    assert turn.answers[0].placings != backwards
    query = b'{"op": "query", "include": ["changes"]}'
    answer = struct.pack("<??I", True, False, len(backwards)) + backwards
    old.store(struct.pack("<QqIiI", 1, 0, 1, len(query), 1) + b"p" + query + answer, 2, 0)
    result = Stored.resumed(old.live)("query", include=["assignment", "changes"])
    assert result["assignment"] == [[i, 5 - i, 0] for i in range(6)]
    assert result["changes"] == {"added": [], "removed": []}


def test_a_line_that_was_told_to_be_unassigned_stays_so(first_release):
    events = [{"op": "init", "weights": [[1]] * 4}, {"op": "query", "include": ["unassigned"]}]
    ((live, said),) = run_by_format_1([(events, -1, 2)])
    for chosen in range(4):
        idle = {"rows": [row for row in range(4) if row != chosen], "cols": []}
        told = as_published([[], [json.dumps(json.loads(said[1][0]) | {"unassigned": idle})]])
        assert Stored.resumed(live, told)("query", include=["unassigned"])["unassigned"] == idle


@pytest.mark.parametrize("emit", ["on_query", "on_change"])
def test_results_that_are_gone_lead_to_one_reset(emit, first_release):
    events = [{"op": "init", "weights": TIED, "emit": emit}, {"op": "query", "include": ["changes"]}]
    ((live, _),) = run_by_format_1([(events, -1, 2)])
    driver = Stored.resumed(Stored.resumed(live, whole=False).live)
    first, second = (driver("query", include=["changes"]) for _ in range(2))
    assert (first["reset"], len(first["changes"]["added"])) == (True, 6)
    assert ("reset" in second, second["changes"]) == (False, {"added": [], "removed": []})


def test_an_empty_results_topic_does_not_pass_for_silence(first_release):
    ((live, _),) = run_by_format_1([([{"op": "init", "weights": [[5, 1], [1, 5]], "emit": "on_change"}], -1, 1)])
    result = Stored.resumed(live, whole=True)("set_cell", row=0, col=1, weight=50)
    assert (result["reset"], result["changes"]["removed"]) == (True, [[0, 0], [1, 1]])


@pytest.mark.parametrize("left", ["mark", "chunk"])
def test_without_a_snapshot_of_its_own_a_release_asks_what_was_told(left):
    backwards = [[i, 5 - i, 0] for i in range(6)]
    chunks = {key: value for key, value in Stored.resumed({}).live.items() if key.startswith(b"snapshot")}
    driver = Stored.resumed(chunks if left == "chunk" else dict([seal(MARK, b"")]), [(1, 0, tied_reply(backwards))])
    driver("init", weights=TIED)
    assert driver("query", include=["assignment"])["assignment"] == backwards


def tied_reply(assignment):
    reply = {"type": "result", "problem": "p", "version": 0, "weight": 0, "pairs": 6, "assignment": assignment}
    return json.dumps(reply).encode()


def test_a_late_reply_that_subscribers_dropped_as_a_repeat_is_not_believed():
    backwards = [[i, 5 - i, 0] for i in range(6)]
    shifted = [[i, (i + 1) % 6, 0] for i in range(6)]
    driver = Stored.resumed({}, [(2, 0, tied_reply(backwards)), (1, 0, tied_reply(shifted))])
    driver("init", weights=TIED)
    assert driver("query", include=["assignment"])["assignment"] != shifted
    assert driver("query", include=["assignment"])["assignment"] == backwards


@pytest.mark.parametrize("other_writer", ["0", "f"])
def test_another_releases_snapshot_at_the_same_offset_makes_it_ask_what_was_told(other_writer, monkeypatch):
    def snapshot_after_init():
        writer = Stored()
        writer.raw({"op": "init", "weights": TIED}, seconds=60)
        return writer.live

    ours = snapshot_after_init()
    with monkeypatch.context() as patch:
        patch.setattr(release, "stamp", lambda: b"another!")
        patch.setattr("secrets.token_hex", lambda size: other_writer * 2 * size)  # it sorts before ours, or after
        theirs = snapshot_after_init()
    backwards = [[i, 5 - i, 0] for i in range(6)]
    driver = Stored.resumed(ours | theirs, [(1, 0, tied_reply(backwards))])
    assert driver("query", include=["assignment"])["assignment"] == backwards


def test_results_of_a_former_events_topic_are_not_believed():
    former = Stored()
    former("init", weights=[[9, 0], [0, 9]])
    former("query", include=["assignment"])
    driver = Stored.resumed({}, former.told)
    driver("init", weights=[[9, 10], [10, 9]])
    assert driver("query", include=["assignment"])["assignment"] == [[0, 1, 10], [1, 0, 10]]


def test_what_the_old_limits_refused_stays_refused(first_release):
    events = [{"op": "init", "weights": [[3]]}, {"op": "init", "rows": 10_000, "cols": 10_000}]
    ((live, said),) = run_by_format_1([(events, -1, 1)])
    driver = Stored.resumed(live, as_published(said))
    assert driver.raw(events[1]) == [said[1][0].encode()]
    assert driver("query")["weight"] == 3


def sample(version):
    return json.loads(gzip.decompress((ROOT / f"tests/data/changelog-v{version}.json.gz").read_bytes()))


def test_the_sample_of_format_1_opens_whole(kernel_path):
    """It has no results topic, so ties may fall another way. Without a penalty those leave the weight alone."""
    stored = sample(1)
    driver, compared = Stored.resumed(decoded(stored["changelog"]), whole=False), 0
    for name, event, replies in stored["then"]:
        ours = [reply for reply in driver.send(event, name.encode()) if "assignment" in reply or "code" in reply]
        theirs = [reply for reply in map(json.loads, replies) if "assignment" in reply or "code" in reply]
        assert [(r.get("code"), r.get("version")) for r in ours] == [(r.get("code"), r.get("version")) for r in theirs]
        settings = name in driver.engine.problems and driver.engine.problems[name].settings
        for mine, old in zip(ours, theirs):
            if settings and "code" not in old and not settings.switch_penalty and settings.threshold is None:
                size = sum(abs(weight) for *_, weight in old["assignment"])
                assert (mine["pairs"], mine["weight"]) == (old["pairs"], pytest.approx(old["weight"], abs=1e-9 * size))
                compared += 1
    assert compared > 30


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
@pytest.mark.slow
def test_the_sample_of_each_later_format_opens_whole(version, kernel_path):
    stored, model = sample(version), Model(Instance.exhaustive)
    model.release = version
    for offset, (name, event, replies) in enumerate(stored["history"]):
        model.follow(name, event, list(map(json.loads, replies)), offset * PACE)
    model.release = FORMAT_VERSION
    driver = Stored.resumed(decoded(stored["changelog"]))
    for name, event in stored["then"]:
        model.follow(name, event, driver.send(event, name.encode()), driver.timestamp)


def restored_from_the_third_release(events):
    job = json.dumps([{}, [(0, "p", json.dumps(event)) for event in events]]).encode()
    script = ROOT / "tests/state/replay_stream.py"
    _, state = json.loads(subprocess.check_output([*released.python(3), script], input=job))
    driver = Driver()
    snapshot.load((memoryview(bytes.fromhex(chunk)) for chunk in state), driver.engine, version=3)
    return driver


@pytest.mark.parametrize("capacity", [1, 2])
@pytest.mark.parametrize("later", [4, 2, 0])
def test_duals_that_the_third_release_left_wrong_are_solved_again(later, capacity, third_release):
    events = after_a_quiet_night(capacity)
    driver = restored_from_the_third_release(events[: len(events) - later])
    for event in events[len(events) - later :]:
        driver.send(event)
    assert driver("query", include=["assignment"])["assignment"] == [["ann", "far", 2.5]]


def test_the_remembered_weights_of_the_third_release_come_back(third_release):
    events = [
        {"op": "init", "cols": ["a", 7]},
        {"op": "upsert_row", "row": "ann", "weights": {"a": 3, "7": 5}, "as_of": 1},
        {"op": "remove_row", "row": "ann", "as_of": 2},
    ]
    driver = restored_from_the_third_release(events)
    driver("upsert_row", row="ann", as_of=3)
    assert driver("query", include=["assignment"])["assignment"] == [["ann", 7, 5]]


@pytest.mark.parametrize("version", [2, 3])
def test_a_pickle_of_each_release_opens_and_goes_on(version, second_release, third_release):
    program = """
import pickle, sys, stream_dap
solver = stream_dap.Solver([[7, 5], [2, 8]], switch_penalty=1)
sys.stdout.buffer.write(pickle.dumps((solver.solve(), solver)))
"""
    solution, solver = pickle.loads(subprocess.check_output([*released.python(version), "-c", program]))
    assert (solution.weight, list(solution.cols)) == (15, [0, 1])
    solver.set_cell(1, 0, 20)
    assert solver.solve().weight == 25
