"""Two workers with --standby. The group would take minutes to replace either, so only a standby can pass these."""

import json
import signal
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import TopicPartition
from operating import ONE, admin_of

from harness.cluster import topics
from harness.cluster.processes import Worker, wait_until
from harness.judges.verify import FAULTS, verify
from stream_dap.client import Client

FLAGS = *ONE, "--standby", "--session-timeout", "300"


def health(worker):
    return json.loads(worker.get("/health")[1] or "{}")


def owner_first(workers):
    def is_settled():
        roles = sorted((one.get("status"), one.get("partitions"), one.get("standby")) for one in map(health, workers))
        return roles == [("ready", [], [0]), ("ready", [0], [])]

    wait_until(is_settled, "an owner and a standby")
    return sorted(workers, key=lambda worker: health(worker)["standby"])


@pytest.fixture
def pair(kafka, name):
    with ExitStack() as exits:
        workers = [exits.enter_context(closing(Worker(kafka, name, *FLAGS))).ready() for _ in range(2)]
        client = exits.enter_context(Client(kafka, name))
        client.problem("p").init([[1, 0], [0, 1]])
        client.flush()
        yield *owner_first(workers), client


def weight_after(client, weight):
    client.problem("p").set_cell(0, 0, weight)
    return client.problem("p").query("assignment").weight


def assert_no_faults(broker, app):
    counts = verify(broker, app)
    assert counts["answers"] > 0
    assert not any(counts[fault] for fault in FAULTS), counts


@pytest.mark.parametrize("harm", [signal.SIGKILL, signal.SIGSTOP], ids=["kill", "freeze"])
def test_answers_ticks_and_commits_go_on_without_the_owner(kafka, name, pair, harm):
    owner, standby, client = pair
    assert weight_after(client, 2) == 3
    owner.process.send_signal(harm)
    assert weight_after(client, 3) == 4
    client.flush()
    results = client.subscribe("timed", timeout=30)
    client.problem("timed").batch([{"op": "init", "emit": "on_change"}, {"op": "upsert_row", "row": "ann", "ttl": 0.3}])
    assert any(result.expired and result.expired["rows"] == ["ann"] for result in results)
    assert standby.metric("stream_dap_standby_results_total") >= 2
    assert standby.metric("stream_dap_events_total") == 0
    if harm == signal.SIGSTOP:
        owner.process.send_signal(signal.SIGCONT)
        standby.kill()
        assert weight_after(client, 4) == 5
    client.flush()
    assert_no_faults(kafka, name)


def test_a_rolling_restart_restores_nothing_but_the_new_workers(kafka, name, pair):
    owner, standby, client = pair
    assert owner.stop() == 0
    assert health(standby)["partitions"] == [0]
    assert weight_after(client, 2) == 3
    with Worker(kafka, name, *FLAGS) as new:
        assert standby.stop() == 0
        assert weight_after(client, 3) == 4
        assert [worker.log().count("restored partition") for worker in (standby, new)] == [1, 1]
        assert new.stop() == 0
    assert_no_faults(kafka, name)


def test_a_standby_that_falls_behind_retention_is_restored_again(kafka, name, pair):
    owner, standby, client = pair
    standby.process.send_signal(signal.SIGSTOP)
    for weight in range(2, 6):  # The fetch that the standby has sent takes only the first of these.
        assert weight_after(client, weight) == weight + 1
    client.flush()
    admin = admin_of(kafka)
    for done in admin.delete_records([TopicPartition(f"{name}.events", 0, -1)]).values():
        done.result()
    standby.process.send_signal(signal.SIGCONT)
    wait_until(lambda: standby.log().count("restored partition") == 2, "the standby to be restored again")
    owner.kill()
    assert client.problem("p").query().weight == 6


def test_a_stray_record_among_the_results_silences_nobody(kafka, name, pair):
    owner, standby, client = pair
    producer = topics.producer(kafka)
    producer.produce(f"{name}.results", json.dumps({"source": {"partition": 0, "offset": 10**9, "index": 0}}))
    producer.flush()
    wait_until(lambda: all("answers no event" in worker.log() for worker in (owner, standby)), "both to see it")
    assert weight_after(client, 2) == 3
