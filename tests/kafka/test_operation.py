"""Restarts, rebalances, big problems, and the cases where a worker must stop."""

import json

import numpy as np
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient
from operating import ONE, create, follow_advice, patched_worker, refusal
from support import cli

from harness.cluster import topics
from harness.cluster.processes import Worker, free_port, wait_until
from harness.judges.oracle import best_weight
from stream_dap.client import Client, RefusedEvent
from stream_dap.client.publisher import partition_of
from stream_dap.state.records import seal

# A problem with many rows is not solved until the file at GATE exists. Meanwhile it counts as being solved.
GATED_SOLVE = """
import os, time
from stream_dap.engine import Engine
solve, take_solve_times = Engine.solve, Engine.take_solve_times
def gated(self, name, problem):
    start = time.monotonic()
    while len(problem.rows.ids) > 1 and not os.path.exists(os.environ["GATE"]):
        self.solving = self.gated = name, time.monotonic() - start
        time.sleep(0.02)
    self.solving = None
    return solve(self, name, problem)
Engine.solve, Engine.solving = gated, None
Engine.take_solve_times = lambda self: take_solve_times(self) + list(filter(None, [vars(self).pop("gated", None)]))
"""


def delete_input(broker, app):
    admin = AdminClient({"bootstrap.servers": broker})
    for done in admin.delete_records([TopicPartition(f"{app}.events", 0, -1)]).values():
        done.result()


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


def test_a_long_solve_holds_up_neither_the_group_nor_http_nor_other_partitions(kafka, name, tmp_path):
    def seconds_in_solve():
        solving = json.loads(worker.get("/health")[1] or "{}").get("solving", [])
        return sum(one["seconds"] for one in solving if one["problem"] == "hard")

    hard, gate, session = np.outer(np.arange(200), np.arange(200)) * 1000, tmp_path / "gate", 3
    gated = {"command": patched_worker(GATED_SOLVE), "variables": {"GATE": str(gate)}}
    with (
        Worker(kafka, name, "--session-timeout", str(session), **gated) as worker,
        Client(kafka, name, timeout=120) as client,
    ):
        assert partition_of(b"hard", 4) != partition_of(b"easy", 4)
        client.problem("hard").init(hard, objective="min")
        client.problem("easy").init([[3]])
        client.flush()
        client.problem("hard").batch([{"op": "query", "include": ["settings"]}])  # Python solves for that part.
        wait_until(lambda: seconds_in_solve() > session + 2, "the solve to outlast a session")
        assert client.problem("easy").query().weight == 3
        assert b'"solving"' in worker.get("/health")[1]
        assert worker.get("/problems/hard")[0] == worker.get("/live")[0] == 200
        assert "problem 'hard' is slow to solve" in worker.log()
        assert json.loads(worker.get("/problems")[1])["busiest"][0] == "hard"
        labels = f'partition="{partition_of(b"hard", 4)}",problem="hard"'
        assert worker.metric(f"stream_dap_problem_busy_ratio{{{labels}}}") > 0.05
        gate.touch()
        assert client.problem("hard").query().weight == np.fliplr(hard).trace()
        assert worker.log().count("assigned partitions") == 1
        assert "problem 'hard' took" in worker.log()


def test_compaction_leaves_the_live_state_and_not_the_history(kafka, name):
    log = f"{name}-problems-changelog"
    eager = {"segment_ms": "200", "delete_retention_ms": "100", "min_cleanable_dirty_ratio": "0.01"}
    create(kafka, log, cleanup_policy="compact", **eager)
    matrix = np.random.default_rng(2).integers(10**6, size=(300, 300))
    with Worker(kafka, name, *ONE) as worker, Client(kafka, name) as client:
        for n in range(60):
            client.problem(f"p{n}").init(matrix)
        client.flush()
        for n in range(1, 60):
            client.problem(f"p{n}").drop()

        def compacted():
            client.problem("p0").query()  # the segment being written is never compacted
            return sum(len(record.value() or b"") for record in topics.read(kafka, log)) < 2**24 + 2**21

        wait_until(compacted, "compaction")
        assert worker.metric("stream_dap_changelog_bytes_total") > 2**25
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
        assert first.get("/problems/p")[0] == 503
        assert json.loads(first.get("/problems")[1])["complete"] is False
