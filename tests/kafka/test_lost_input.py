"""Topics that are recreated, grown or filled with junk. Nothing may be wrong in silence, and no record may stop us."""

import json
import os
import signal
import time
from contextlib import closing

import programs
import pytest
from confluent_kafka.admin import NewPartitions
from operating import ONE, admin_of, create, follow_advice, last_words, recreate, refusal
from support import cli

from harness.cluster import topics
from harness.cluster.processes import STREAM_DAP, Worker, wait_until
from stream_dap.client import Client, StreamDapError
from stream_dap.worker.lost_input import PositionsPastEnd


@pytest.mark.parametrize("while_paused", [False, True])
def test_a_recreated_topic_that_has_grown_past_our_position(kafka, name, while_paused):
    with closing(Worker(kafka, name, *ONE).ready()) as worker:
        with Client(kafka, name) as client:
            client.problem("p").init([[7]])
        worker.process.send_signal(signal.SIGSTOP) if while_paused else worker.stop()
        recreate(kafka, f"{name}.events")
        producer = topics.producer(kafka)
        for value in (b'{"op": "init", "weights": [[1]]}', b'{"op": "query"}', b'{"op": "query"}'):
            producer.produce(f"{name}.events", value, "p")
        producer.flush()
        worker.process.send_signal(signal.SIGCONT)
        assert "was recreated" in (log := last_words(worker) if while_paused else refusal(kafka, name))
    assert list(topics.read(kafka, f"{name}.results")) == []
    if not while_paused:
        follow_advice(kafka, name, log)
        with Worker(kafka, name), Client(kafka, name) as client:
            assert client.problem("p").query().weight == 1


@pytest.mark.parametrize("topic", ["events", "results"])
def test_an_open_client_says_that_a_topic_was_recreated(kafka, name, topic):
    with Client(kafka, name) as client:
        results = client.subscribe(timeout=30)
        recreate(kafka, f"{name}.{topic}")
        wait_until(lambda: client._session.channel.publisher.fault, "the open client to notice")
        for use in (lambda: next(results), client.problem("p").drop):
            with pytest.raises(StreamDapError, match=f"{name}.{topic} was recreated"):
                use()


def test_a_changelog_that_is_recreated_under_a_worker_gives_no_wrong_answer(kafka, name):
    with Client(kafka, name) as client:
        problem = client.problem("p")
        with Worker(kafka, name):
            problem.init([[7, 0], [0, 1]])
            client.flush()
            recreate(kafka, f"{name}-problems-changelog", partitions=4, cleanup_policy="compact")
            problem.set_cell(1, 1, 2)
            client.flush()
        log = refusal(kafka, name)
        assert "the journal has lost input offsets" in log
        follow_advice(kafka, name, log)
        with Worker(kafka, name):
            assert problem.query().weight == 9


@pytest.mark.parametrize("by_hand", [False, True])
def test_growing(kafka, name, by_hand):
    names = [f"p{number}" for number in range(12)]
    common = ["--broker", kafka, "--app-id", name]
    with Worker(kafka, name, "--partitions", "2") as worker, Client(kafka, name) as client:
        for number, problem in enumerate(map(client.problem, names)):
            problem.init([[number]])
            problem.query("changes")
        if by_hand:
            admin = admin_of(kafka)
            admin.create_partitions([NewPartitions(f"{name}.events", 5)])[f"{name}.events"].result()
            assert "partitions were added" in (log := last_words(worker))
            wait_until(lambda: client._session.channel.publisher.fault, "the open client to notice")
            for late in (lambda: client.problem("p0").drop(), lambda: Client(kafka, name)):
                with pytest.raises(StreamDapError, match="stream-dap grow --partitions 5"):
                    late()
    if not by_hand:
        assert "--partitioner" in cli("grow", "--partitions", 5, "--partitioner", "crc32", *common).stderr
    for _ in range(2):  # as after a crash
        follow_advice(kafka, name, log if by_hand else "stream-dap grow --partitions 5")
    with Worker(kafka, name), Client(kafka, name) as client:
        results = [client.problem(problem).query("changes") for problem in names]
        assert ([result.weight for result in results], results[0].problem) == (list(range(12)), "p0")
        assert max(result.source.partition for result in results) > 1
        assert len(cli("problems", *common).stdout.splitlines()) == 12
    printed = map(json.loads, cli("results", "--no-follow", *common).stdout.splitlines())
    assert sum(result["problem"] in names for result in printed) == 24


def test_no_result_is_dropped_when_the_results_topic_grows(kafka, name):
    create(kafka, f"{name}.results", 1)
    with Client(kafka, name) as client:
        results = client.subscribe(timeout=20)
        for grown in (False, True):
            with Worker(kafka, name):
                for number in range(12):
                    client.problem(f"p{number}").batch([{"op": "init"}, {"op": "query"}])
                assert len([next(results) for _ in range(12)]) == 12
            if not grown:
                admin = admin_of(kafka)
                admin.create_partitions([NewPartitions(f"{name}.results", 4)])[f"{name}.results"].result()
    assert len(cli("results", "--no-follow", "--broker", kafka, "--app-id", name).stdout.splitlines()) == 24


def test_no_record_stops_a_worker_under_a_memory_cap(kafka, name):
    for topic in ("events", "dead-letters"):
        create(kafka, f"{name}.{topic}", **({"compression_type": "gzip"} if topic == "dead-letters" else {}))
    capped = [programs.require("prlimit"), "--data=900000000", *STREAM_DAP, "worker"]
    hostile = {"APP_VERSION": "1.4.2", "WEB_PORT": "tcp://10.0.0.1:80", "STREAM_DAP_WEB_PORT": "tcp://10.0.0.1:80"}
    with Worker(kafka, name, command=capped, variables=hostile | {"MALLOC_ARENA_MAX": "2"}) as worker:
        sizes = {"message_max_bytes": 10**9, "batch_size": 10**9, "queue_buffering_max_kbytes": 2**21}
        bomber = topics.producer(kafka, compression_type="zstd", **sizes)
        bomber.produce(f"{name}.events", b" " * 950_000_000, "p")
        assert bomber.flush(120) == 0
        plain = topics.producer(kafka, message_max_bytes=2**21)
        for size in (1_037_000, 1_048_200, 1_048_450):
            plain.produce(f"{name}.events", b"x" + os.urandom(size).replace(b"[", b"]").replace(b"{", b"}"), "p")
            assert plain.flush(30) == 0
        with Client(kafka, name) as client:
            client.problem("p").init([[3]])
            assert client.problem("p").query().weight == 3
        assert worker.peak_bytes() < 250_000_000
    codes = [dict(letter.headers())["code"] for letter in topics.read(kafka, f"{name}.dead-letters")]
    assert codes == [b"limit_exceeded", *[b"bad_json"] * 3]


def test_old_timestamps_do_not_count_on_our_topics_and_are_warned_of_on_others(kafka, name):
    with Worker(kafka, name, *ONE) as worker:
        producer = topics.producer(kafka)
        producer.produce(f"{name}.events", b'{"op": "init"}', "p", timestamp=1000)
        producer.flush()
        (record,) = topics.read(kafka, f"{name}.events")
        assert abs(record.timestamp()[1] / 1000 - time.time()) < 60
        assert "warning" not in worker.log()
    create(kafka, f"{name}-own.events")
    with Worker(kafka, f"{name}-own") as worker:
        assert "can be deleted before it is read" in worker.log()


def test_lag_counts_what_waits_behind_an_open_transaction(kafka, name):
    with Worker(kafka, name, *ONE) as worker:
        assert 'stream_dap_errors_total{code="bad_json"} 0.0' in worker.get("/metrics")[1].decode()
        slow, plain = topics.producer(kafka, transactional_id=name), topics.producer(kafka)
        slow.init_transactions()
        slow.begin_transaction()
        for producer, count in ((slow, 1), (plain, 5000)):
            for _ in range(count):
                producer.produce(f"{name}.events", b'{"op": "init"}', "p")
            producer.flush()
        wait_until(lambda: worker.metric("stream_dap_lag") == 5001, "the lag to show")
        slow.abort_transaction()
        wait_until(lambda: worker.metric("stream_dap_lag") == 0, "the lag to go")
        assert worker.metric("stream_dap_events_total") == 5000


def test_only_a_position_that_stays_past_the_end_counts():
    overshoots = PositionsPastEnd()
    assert not any(overshoots.note(0, 7, True, now) for now in (0, 14, 28))
    assert [overshoots.note(0, 7, True, now) for now in range(30, 42, 2)] == [False] * 5 + [True]
    assert not any(overshoots.note(0, 7, is_past, 41) for is_past in (False, True))
