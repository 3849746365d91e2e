"""A partition's ticks and dead letters, against a broker that answers at once and a clock that the test sets."""

import json
from collections import defaultdict
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from memory_log import fetch
from support import Stored

from stream_dap.kafka.sending import TooLarge
from stream_dap.kafka.topics import Topic, Topics
from stream_dap.worker import ticks
from stream_dap.worker.partition import Outputs, Partition

TOPICS = Topics(*(Topic(name, 1, None, 2**20) for name in ("events", "results", "dead", "changelog")))
END = 100  # the offset after whatever was sent


class Broker:
    """It takes less than its topics say."""

    def __init__(self):
        self.written = defaultdict(list)

    def send(self, topic, partition, records):
        receipt = Future()
        if any(len(value or b"") > 5000 for _, value, _ in records):
            receipt.set_exception(TooLarge("too large"))
        else:
            self.written[topic.name] += records
            receipt.set_result(END)
        return receipt


@pytest.fixture
def broker_in_memory():
    return Broker()


@pytest.fixture
def ticked(broker_in_memory, monkeypatch):
    """A partition has taken over problems that are due at 10 and at 20. Returns whose ticks it sends at a time."""
    stored = Stored()
    stored.seconds = 0
    for key, ttl in ((b"soon", 10), (b"late", 20)):
        stored.raw({"op": "init"}, key)
        stored.raw({"op": "upsert_row", "row": 0, "ttl": ttl}, key)
    owner = Partition(stored.log, Outputs(TOPICS, broker_in_memory, broker_in_memory))
    owner.take_over()

    def at(seconds, applied=END):
        monkeypatch.setattr(ticks, "time", SimpleNamespace(time=lambda: seconds))
        owner.ticker.send_due(applied)
        return [key for key, _, _ in broker_in_memory.written.pop("events", [])]

    return at


def test_a_new_owner_ticks_each_problem_when_it_is_due(ticked):
    assert ticked(9) == []
    assert ticked(11) == [b"soon"]


def test_ticks_do_not_pile_up_behind_a_backlog(ticked):
    assert ticked(11) == [b"soon"]
    assert ticked(21, applied=END - 1) == []
    assert sorted(ticked(21, applied=END)) == [b"late", b"soon"]


def test_only_the_dead_letter_that_the_broker_refuses_becomes_a_notice(broker_in_memory):
    records = [(offset, 0, b"p", value, None) for offset, value in enumerate([b"junk", b"x" * 6000])]
    owner = Partition(Stored().log, Outputs(TOPICS, broker_in_memory, broker_in_memory))
    list(owner.take(fetch(records, 0, 2)))
    letter, notice = (value for _, value, _ in broker_in_memory.written["dead"])
    assert letter == b"junk"
    assert json.loads(notice)["code"] == "dead_letter_too_large"
    assert json.loads(notice)["source"]["offset"] == 1
