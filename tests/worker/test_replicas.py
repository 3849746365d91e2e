"""Several workers apply one partition, with topics in memory and a clock that the test moves."""

import json
from types import SimpleNamespace

import pytest
from memory_log import Log, fetch, in_miniature, stream

from stream_dap.kafka.wire.cursor import Diverged
from stream_dap.protocol import serde
from stream_dap.state.records import Key
from stream_dap.worker import partition, replica, slicing
from stream_dap.worker.replica import ANSWER_SECONDS, STORE_SECONDS, Replica
from stream_dap.worker.tail import TopicTail


def as_record(key, value):
    return SimpleNamespace(partition=lambda: 0, key=lambda: key, value=lambda: value)


class Member:
    """A worker's partition, and its view of the topics from the moment when it started."""

    def __init__(self, world, is_owner):
        self.replica = Replica(is_owner, has_peers=True)
        self._world = world
        self._seen = len(world.log.written)
        self.partition = world.log.owner(self.replica)

    def look(self, most=None):
        for topic, key, value in self._world.log.written[self._seen :][:most]:
            self._seen += 1
            if topic == "results":
                self.replica.see_result(serde.read_source(value)[1:])
            elif topic == "changelog":
                TopicTail._see_state(SimpleNamespace(_replicas={0: self.replica}), as_record(key, value))

    def apply(self, end):
        list(self.partition.take(fetch(self._world.records, self.partition.applied, end)))


class World:
    def __init__(self, monkeypatch, seed, count):
        self.records, self.due = stream(seed, count)
        self.end = self.records[-1][0] + 1
        self.log = Log(seed)
        self.now = 0.0
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self.wait)
        in_miniature(monkeypatch)
        monkeypatch.setattr(partition, "wait", lambda *_: self.log.land_one())
        monkeypatch.setattr(slicing, "monotonic", clock.monotonic)
        for module in (partition, replica):
            monkeypatch.setattr(module, "time", clock)
        self.owner = Member(self, is_owner=True)
        self.owner.partition.take_over()
        self.standby = Member(self, is_owner=False)

    def wait(self, seconds):
        self.now += seconds

    def settle(self, *members):
        """Lets these workers and the broker do all that they can, in no time."""
        before = None
        while before != len(self.log.written):
            before = len(self.log.written)
            for member in members:
                member.look()
                member.partition.store()
            while any(self.log.on_the_way.values()):
                self.log.land_one()

    def sent(self):
        return [value for topic, _, value in self.log.written if topic == "results"]

    def due_below(self, end):
        return [result for result in self.due if serde.read_source(result)[1] < end]


@pytest.fixture
def world(monkeypatch):
    return World(monkeypatch, 1, 200)


def test_a_standby_writes_nothing_while_the_owner_does(world):
    for end in range(10, world.end, 10):
        for member in (world.standby, world.owner):
            member.apply(end)
        world.settle(world.owner, world.standby)
        world.wait(10)
        written = len(world.log.written)
        world.settle(world.standby)
        assert len(world.log.written) == written
        assert world.standby.partition.changelog.position == end
    assert world.sent() == world.due_below(end)
    assert not world.standby.replica.has_stored_last()


def test_it_answers_and_then_stores_for_a_silent_owner_who_repeats_none_of_that(world):
    world.standby.apply(50)
    world.wait(0.9 * ANSWER_SECONDS)
    world.settle(world.standby)
    assert world.sent() == []
    world.wait(0.2 * ANSWER_SECONDS)
    world.settle(world.standby)
    assert world.sent() == world.due_below(50)
    assert world.log.owner().changelog.position == 0
    world.wait(STORE_SECONDS)
    world.settle(world.standby)
    assert world.log.owner().changelog.position == 50
    assert world.standby.replica.has_stored_last()

    world.owner.look()
    world.owner.apply(80)
    world.settle(world.owner, world.standby)
    assert world.sent() == world.due_below(80)
    assert not world.standby.replica.has_stored_last()


def test_it_leaves_the_results_to_an_owner_that_is_slow_but_not_silent(world):
    world.standby.apply(world.end)
    for offset in sorted({serde.read_source(result)[1] for result in world.due}):
        world.wait(0.9 * ANSWER_SECONDS)
        world.settle(world.standby)
        assert world.sent() == world.due_below(offset)
        world.owner.apply(offset + 1)
        world.settle(world.owner, world.standby)
    assert world.sent() == world.due


def test_a_former_owner_answers_at_once_until_the_new_one_does(world):
    former, new = world.owner, world.standby
    former.replica.set_owner(False)
    new.replica.set_owner(True)
    former.apply(50)
    world.settle(former, new)
    assert world.sent() == world.due_below(50)
    new.apply(80)
    world.settle(former, new)
    former.apply(120)
    world.settle(former, new)
    assert world.sent() == world.due_below(80)


def test_a_promoted_standby_tombstones_what_the_old_owner_wrote(world):
    for end in range(10, 110, 10):
        for member in (world.owner, world.standby):
            member.apply(end)
        world.settle(world.owner, world.standby)
    old = world.log.live().keys() - {b"mark"}
    world.standby.replica.set_owner(True)
    for end in range(110, world.end, 10):
        world.standby.apply(end)
        world.settle(world.standby)
    assert old
    assert not old & world.log.live().keys()


def test_a_standby_that_reads_another_log_than_the_stored_one_stops_before_it_writes(world):
    world.owner.apply(30)
    world.settle(world.owner, world.standby)
    written = len(world.log.written)
    world.wait(10)
    with pytest.raises(Diverged):
        list(world.standby.partition.take(fetch(world.records, 0, 40, epoch_at=lambda offset: int(offset >= 20))))
    world.settle()
    assert len(world.log.written) == written


def test_a_standby_that_goes_on_storing_writes_snapshots_and_does_not_hold_up_its_input(world, monkeypatch):
    monkeypatch.setattr(partition, "_UNSTORED_BYTES", 0)
    first = world.log.live().keys()
    steps = range(10, world.end, 10)
    for end in steps:
        world.standby.apply(end)
    assert world.now < STORE_SECONDS + len(steps) * 1.1 * ANSWER_SECONDS
    assert any(key.startswith(b"manifest") for key in world.log.live().keys() - first)


def test_an_entry_counts_only_with_all_its_parts():
    seen = Replica(has_peers=True)
    for part in (0, 0, 2):
        seen.see_state(Key("journal", 0, 9, "a", part, 3), True)
    seen.see_state(Key("snapshot", 0, 9, "b"), True)
    seen.see_state(Key("manifest", 0, 9, "c"), False)
    assert seen.stored == 0
    for part in range(3):
        seen.see_state(Key("journal", 0, 7, "d", part, 3), True)
    assert seen.stored == 7


@pytest.mark.parametrize("seed", range(8))
def test_any_mixture_of_roles_delays_and_crashes_leaves_no_gap(seed, monkeypatch):
    monkeypatch.setattr(partition, "_UNSTORED_BYTES", 20_000)
    world = World(monkeypatch, seed, 150)
    chance, log = world.log.chance, world.log
    members = [world.owner, world.standby, Member(world, is_owner=False)]
    while min(member.partition.applied for member in members) < world.end:
        at = chance.randrange(3)
        member, roll = members[at], chance.random()
        if roll < 0.2:
            member.apply(min(world.end, member.partition.applied + chance.randint(1, 12)))
        elif roll < 0.4:
            member.look(chance.randint(1, 12))
        elif roll < 0.6:
            member.partition.store()
        elif roll < 0.85:
            log.land_one()
        elif roll < 0.95:
            world.wait(chance.choice([0.05, 0.2, 1]))
        elif roll < 0.99:
            member.replica.set_owner(chance.random() < 0.3)
        else:
            members[at] = Member(world, is_owner=False)
            stored = members[at].partition.applied
            assert log.results()[: len(world.due_below(stored))] == world.due_below(stored)
    chance.choice(members).partition.store(wait=True)
    assert log.results() == world.due
    assert log.owner().changelog.position == world.end
    errors = [reply for reply in map(json.loads, world.due) if reply["type"] == "error"]
    assert log.dead_letters() == {error["source"]["offset"] for error in errors}
