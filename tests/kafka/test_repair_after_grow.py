"""A partition's state is discarded after problems have moved to it and from it."""

import json

import pytest
from confluent_kafka import TopicPartition
from operating import admin_of
from support import cli

from harness.cluster import topics
from harness.cluster.processes import Worker
from stream_dap.client import Client
from stream_dap.client.publisher import partition_of

NAMES = [f"p{number}" for number in range(30)]
BROKEN = 1


def held(worker):
    listed = json.loads(worker.get("/problems")[1])["problems"]
    return sorted((one["problem"], one["partition"], one["rows"]) for one in listed)


@pytest.fixture
def grown(kafka, name):
    """Each problem has had events among 2, 3 and 5 partitions. Returns a function that runs a command there."""

    def run(*arguments):
        return cli(*arguments, "--broker", kafka, "--app-id", name)

    for step, partitions in enumerate((2, 3, 5)):
        if step:
            assert run("grow", "--partitions", partitions).returncode == 0
        with Worker(kafka, name, "--partitions", str(partitions)), Client(kafka, name) as client:
            for problem in map(client.problem, NAMES):
                if not step:
                    problem.init(rows=0, cols=3)
                problem.add_row(step, [int(col == step) for col in range(3)])
    return run


def write_changelog(broker, app, partition, records):
    producer = topics.producer(broker)
    for key, value in records:
        producer.produce(f"{app}-problems-changelog", value, key, partition)
    assert producer.flush(30) == 0


def test_it_is_rebuilt_from_all_the_input_or_what_is_lost_is_said(kafka, name, grown):
    due = sorted((problem, partition_of(problem.encode(), 5), 3) for problem in NAMES)
    stored = list(topics.read(kafka, f"{name}-problems-changelog"))
    write_changelog(kafka, name, BROKEN, [(one.key(), b"junk") for one in stored if one.partition() == BROKEN])
    repair = "repair", "--partition", BROKEN, "--discard-state"
    assert "rebuilt the" in grown(*repair).stderr
    with Worker(kafka, name) as worker, Client(kafka, name) as client:
        assert {client.problem(problem).query().weight for problem in NAMES} == {3}
        assert held(worker) == due

    admin = admin_of(kafka)
    for done in admin.delete_records([TopicPartition(f"{name}.events", 0, 1)]).values():
        done.result()
    refused = grown(*repair)
    assert refused.returncode == 1
    assert "add --skip-lost-input" in refused.stderr
    assert "are lost there" in grown(*repair, "--skip-lost-input").stderr
    with Worker(kafka, name) as worker:
        topics.wait_for_workers(kafka, name)
        assert held(worker) == [one for one in due if one[1] != BROKEN]

    stored = list(topics.read(kafka, f"{name}-problems-changelog"))
    for partition in range(5):
        write_changelog(kafka, name, partition, [(one.key(), None) for one in stored if one.partition() == partition])
    assert "WARNING: partitions seem to have been added" in grown(*repair).stderr
