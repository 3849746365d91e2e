"""The fetcher on its own, where a test decides what happens between two fetches."""

import asyncio
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import NewPartitions
from fetched import Done, Reading
from operating import admin_of, recreate

from harness.cluster import topics
from harness.cluster.processes import wait_until
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection
from stream_dap.kafka.wire import broker_connection, fetching, leaders
from stream_dap.kafka.wire.broker_connection import connect_to_broker

FETCH = 1


@pytest.fixture(params=[13, 11, 4])
def newest_fetch(request, monkeypatch):
    """The broker seems to know no later version. Ids came with 13, in Kafka 3.1."""

    async def open_older_link(*arguments):
        link = await connect_to_broker(*arguments)
        link._versions[FETCH] = 4, request.param
        return link

    monkeypatch.setattr(broker_connection, "connect_to_broker", open_older_link)
    return request.param


@pytest.fixture
def reading(kafka, name):
    with closing(Reading(kafka, name)) as opened:
        yield opened


def publish(producer, topic, *values):
    for value in values:
        producer.produce(topic.name, value, partition=0)
    assert producer.flush(30) == 0


def test_nothing_is_read_from_a_topic_that_is_recreated_in_an_instant(kafka, reading, newest_fetch):
    def replace_topic():
        assert reading.values == [b"old"]
        recreate(kafka, reading.topic.name)
        publish(topics.producer(kafka), reading.topic, b"first", b"second", b"third")
        reading.cursor.heard = time.monotonic()

    publish(topics.producer(kafka), reading.topic, b"old")
    with pytest.raises(StreamDapError, match="was recreated"):
        reading.run(replace_topic)
    assert reading.values == [b"old"]


def test_nothing_is_read_after_a_pause_in_which_partitions_were_added(kafka, reading, monkeypatch):
    monkeypatch.setattr(leaders, "_METADATA_SECONDS", 60)  # so that the fetch comes first
    name = reading.topic.name

    def grow_in_a_pause():
        assert reading.values == [b"old"]
        admin = admin_of(kafka)
        admin.create_partitions([NewPartitions(name, 2)])[name].result()
        wait_until(lambda: reading.admin.outline(name).partitions == 2, "the new partition")
        publish(topics.producer(kafka), reading.topic, b"placed by the new number")
        time.sleep(1.6)

    publish(topics.producer(kafka), reading.topic, b"old")
    with pytest.raises(StreamDapError, match="partitions were added"):
        reading.run(grow_in_a_pause)
    assert reading.values == [b"old"]


def test_every_version_leaves_out_what_was_aborted(kafka, name, reading, newest_fetch):
    producer = topics.producer(kafka, transactional_id=name)
    producer.init_transactions()
    for value in (b"kept", b"aborted", b"last"):
        producer.begin_transaction()
        publish(producer, reading.topic, value)
        producer.abort_transaction() if value == b"aborted" else producer.commit_transaction()

    def stop_at_the_last():
        if b"last" in reading.values:
            raise Done

    with pytest.raises(Done):
        reading.run(stop_at_the_last)
    assert reading.values == [b"kept", b"last"]
    assert bool(reading.verifications) == (newest_fetch < 13)


@pytest.mark.parametrize(("is_full", "wait"), [(False, 5), (True, 0.01)])
def test_idle_partitions_do_not_keep_one_with_a_backlog_waiting(is_full, wait, monkeypatch):
    waits = []

    async def request(broker, topic, starts, seconds):
        waits.append(seconds)
        return SimpleNamespace(parts=[])

    monkeypatch.setattr(fetching, "request_fetch", request)
    monkeypatch.setattr(fetching, "Leaders", lambda *_: None)
    fetcher = fetching.Fetcher(Connection(), None, 5, SimpleNamespace(cursors={0: SimpleNamespace(is_full=is_full)}))
    asyncio.run(fetcher._fetch(SimpleNamespace(throttled_until=0), {}))
    assert waits == [wait]
