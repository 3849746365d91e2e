"""Restarts, rebalances, big problems, and the cases where a worker must stop."""

import json
import re
import time

import numpy as np
import pytest
import topics
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from oracle import best_weight
from processes import Worker, free_port, wait_until
from support import cli

from stream_dap.client import Client, RefusedEvent
from stream_dap.state.records import seal

ONE = ("--partitions", "1")


def create(broker, topic, partitions=1, **config):
    admin, named = (AdminClient({"bootstrap.servers": broker}), {k.replace("_", "."): v for k, v in config.items()})
    admin.create_topics([NewTopic(topic, partitions, 1, config=named)])[topic].result()


def delete_input(broker, app):
    admin = AdminClient({"bootstrap.servers": broker})
    for done in admin.delete_records([TopicPartition(f"{app}.events", 0, -1)]).values():
        done.result()


def refusal(broker, app, *flags):
    worker = Worker(broker, app, *flags)
    try:
        assert worker.process.wait(60) == 1
    finally:
        worker.kill()
    assert "Traceback" not in worker.log()
    return worker.log()


def follow_advice(broker, app, log):
    advice = re.search(r"stream-dap (repair .*)", log)[1].split()
    assert cli(*advice, "--broker", broker, "--app-id", app).returncode == 0


def test_a_5000_square_survives_kill_9_without_its_input_and_under_lower_limits(kafka, name):
    rng = np.random.default_rng(1)
    planted, matrix = rng.permutation(5000), rng.integers(9000, size=(5000, 5000), dtype=np.int32)
    matrix[np.arange(5000), planted] = 9000
    with Worker(kafka, name, *ONE) as worker, Client(kafka, name, timeout=120) as client:
        idle, big = worker.peak_bytes(), client.problem("big")
        big.init(matrix)
        assert big.query("changes").weight == 9000 * 5000
        while not worker.metric("stream_dap_snapshots_total"):
            for i in range(1000):
                big.set_row(i, matrix[i])
            client.flush()
        assert worker.peak_bytes() - idle < 1.8 * matrix.nbytes
        big.set_cell(0, planted[0], 9500)
        client.flush()
        worker.kill()
        delete_input(kafka, name)
        with Worker(kafka, name, "--max-cells", "10"):
            result = big.query("changes")
            assert (result.weight, result.changes) == (9000 * 5000 + 500, {"added": [], "removed": []})


def test_workers_share_partitions_and_one_takes_over_at_once_after_sigterm(kafka, name):
    def held(worker):
        status, body = worker.get("/health")
        return json.loads(body)["partitions"] if status == 200 else []

    patient = ("--session-timeout", "600")
    with Worker(kafka, name, *patient) as first, Client(kafka, name) as client:
        problems = [client.problem(f"p/{n} é") for n in range(12)]
        for n, problem in enumerate(problems):
            problem.init([[n]])
            problem.query()
        with Worker(kafka, name, *patient) as second:
            wait_until(lambda: len(held(first)) == len(held(second)) == 2, "an even split")
            for worker in (first, second):
                assert len(json.loads(worker.get("/problems")[1])["problems"]) == 12
                assert [json.loads(worker.get(f"/problems/p%2F{n}%20%C3%A9")[1])["weight"] for n in range(12)] == list(
                    range(12)
                )
                assert worker.get("/problems/none")[0] == 404
            assert first.stop() == 0
            assert [problem.query().weight for problem in problems] == list(range(12))


def test_a_long_solve_neither_evicts_the_worker_nor_blocks_http(kafka, name):
    hard = np.outer(np.arange(2600), np.arange(2600)) * 1000
    with Worker(kafka, name, *ONE, "--session-timeout", "1") as worker, Client(kafka, name, timeout=120) as client:
        client.problem("hard").init(hard, objective="min")
        client.flush()
        client.problem("hard").batch([{"op": "query"}])
        answered = 0
        while not worker.metric("stream_dap_results_total"):
            answered += worker.get("/health")[0] == worker.get("/problems/hard")[0] == 200
            time.sleep(0.1)
        assert answered > 5
        assert client.problem("hard").query().weight == np.fliplr(hard).trace()
        assert worker.log().count("assigned partitions") == 1


def test_compaction_leaves_the_live_state_and_not_the_history(kafka, name):
    log = f"{name}-problems-changelog"
    eager = {"segment_ms": "200", "delete_retention_ms": "100", "min_cleanable_dirty_ratio": "0.01"}
    create(kafka, log, cleanup_policy="compact", **eager)
    matrix = np.random.default_rng(2).integers(10**6, size=(300, 300))
    with Worker(kafka, name, *ONE) as worker, Client(kafka, name) as client:
        for n in range(40):
            client.problem(f"p{n}").init(matrix)
        client.flush()
        for n in range(1, 40):
            client.problem(f"p{n}").drop()

        def compacted():
            client.problem("p0").query()  # the segment being written is never compacted
            return sum(len(record.value() or b"") for record in topics.read(kafka, log)) < 2**21

        wait_until(compacted, "compaction")
        assert worker.metric("stream_dap_changelog_bytes_total") > 10 * 2**21
        worker.kill()
        with Worker(kafka, name) as again:
            assert client.problem("p0").query().weight == best_weight(matrix)
            assert again.metric("stream_dap_problems") == 1


@pytest.mark.parametrize(
    ("topic", "partitions", "config", "advice"),
    [
        ("-problems-changelog", 2, {"cleanup_policy": "compact"}, "--partitions 4"),
        ("-problems-changelog", 4, {"cleanup_policy": "compact,delete"}, "--add-config cleanup.policy=compact"),
        (".events", 4, {"cleanup_policy": "compact"}, "--add-config cleanup.policy=delete"),
        (".events", 3, {}, "leave the flag out"),
        (".results", 4, {"max_message_bytes": "1000"}, "--add-config max.message.bytes"),
    ],
)
def test_a_mismatched_topic_stops_start_up_with_the_fix(kafka, name, topic, partitions, config, advice):
    create(kafka, name + topic, partitions, **config)
    assert advice in refusal(kafka, name, "--partitions", "4")


def test_results_are_cut_to_what_their_topic_takes(kafka, name):
    create(kafka, f"{name}.results", max_message_bytes="70000")
    with Worker(kafka, name, *ONE):
        events = '{"op":"init","rows":20000}\n{"op":"query","include":["unassigned"]}\n{"op":"query"}'
        done = cli("replay", "-", "--broker", kafka, "--app-id", name, stdin=events.encode())
    assert [json.loads(line).get("code") for line in done.stdout.splitlines()] == ["result_too_large", None]


@pytest.fixture
def stopped(kafka, name):
    """An application with one problem of weight 7, and no worker."""
    with Worker(kafka, name, *ONE), Client(kafka, name) as client:
        client.problem("p").init([[7]])
        assert (
            "stop every worker"
            in cli("repair", "--partition", 0, "--discard-state", "--broker", kafka, "--app-id", name).stderr
        )


def weight(kafka, name):
    with Worker(kafka, name), Client(kafka, name) as client:
        return client.problem("p").query().weight


def test_lost_input_stops_the_worker_until_it_is_skipped(kafka, name, stopped):
    with Client(kafka, name) as client:
        client.problem("p").set_cell(0, 0, 8)
    delete_input(kafka, name)
    assert "input was lost: offsets 1 to 1" in (log := refusal(kafka, name))
    follow_advice(kafka, name, log)
    assert weight(kafka, name) == 7


def test_corrupt_or_newer_state_stops_the_worker_until_it_is_rebuilt(kafka, name, stopped):
    *_, record = topics.read(kafka, topic := f"{name}-problems-changelog")
    producer, newer = topics.producer(kafka), b"DAP\x09" + seal(record.key(), b"")[1][4:]
    for value, cause in ((newer, "format version 9"), (record.value()[:-1] + b"!", "fails its checksum")):
        producer.produce(topic, value, record.key())
        producer.flush()
        assert cause in (log := refusal(kafka, name))
    follow_advice(kafka, name, log)
    assert weight(kafka, name) == 7


def test_a_recreated_input_topic_stops_the_worker(kafka, name, stopped):
    admin = AdminClient({"bootstrap.servers": kafka})
    admin.delete_topics([f"{name}.events"])[f"{name}.events"].result()
    assert "recreated" in refusal(kafka, name, *ONE)


def test_a_session_timeout_that_the_broker_refuses_stops_the_worker(kafka, name):
    assert "--session-timeout" in refusal(kafka, name, "--session-timeout", "3600")


def test_closing_raises_a_refusal_even_when_the_worker_has_gone(kafka, name):
    with Worker(kafka, name, *ONE):
        client = Client(kafka, name)
        client.problem("missing").drop()
        client.problem("p").init()
        client.problem("p").query()
    with pytest.raises(RefusedEvent, match="unknown_problem"):
        client.close()


def test_a_look_up_that_cannot_search_every_partition_does_not_say_404(kafka, name):
    same = ("--web-url", f"http://127.0.0.1:{free_port()}")
    with Worker(kafka, name, *same) as first, Worker(kafka, name, *same):
        first.ready()
        assert (first.get("/problems/p")[0], json.loads(first.get("/problems")[1])["complete"]) == (503, False)
