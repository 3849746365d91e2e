"""A cluster with access rules and a topic policy, where each user has just the rights that the docs list."""

import json
import re
import subprocess
import time
from types import SimpleNamespace

import programs
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AclBinding, ConfigResource
from operating import admin_of, create, follow_advice, last_words
from support import ROOT, cli

from harness.cluster import local_kafka, topics
from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client, StreamDapError

PASSWORD = "correct-horse"
USERS = "worker", "publisher", "client", "subscriber"


def documented_rights():
    """By user: the kind of resource, its name for the application `dap`, and the operation."""
    table = (ROOT / "docs/security.md").read_text().partition("## Access rules")[2].partition("\n#")[0]
    rights = {user: [] for user in USERS}
    for kind, resource, cells in re.findall(r"^\| (Topic|Group) `(.*?)` \|(.*)\|$", table, re.M):
        for user, cell in zip(USERS, cells.split("|"), strict=True):
            rights[user] += [(kind.upper(), resource, right) for right in re.findall(r"\w+", cell)]
    return rights


@pytest.fixture(scope="module")
def managed(own_cluster, tmp_path_factory):
    classes = tmp_path_factory.mktemp("policy")
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in USERS)
    login = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl.plain.sasl.jaas.config": login,
    }
    if has_policy := programs.find("javac"):
        subprocess.run(
            [has_policy, "-cp", f"{local_kafka.jars()}/*", "-d", classes, ROOT / "tests/data/ManagedPolicy.java"],
            check=True,
        )
        settings["create.topic.policy.class.name"] = "ManagedPolicy"
    with own_cluster(settings=settings, listeners={"SASL": "SASL_PLAINTEXT"}, more_classes=str(classes)) as brokers:
        yield SimpleNamespace(root=brokers.broker, sasl=f"127.0.0.1:{brokers.ports[0]['SASL']}", has_policy=has_policy)


@pytest.fixture
def set_up(managed, name, monkeypatch):
    monkeypatch.setenv("STREAM_DAP_SASL_MECHANISM", "PLAIN")
    monkeypatch.setenv("STREAM_DAP_SASL_PASSWORD", PASSWORD)
    monkeypatch.setenv("STREAM_DAP_SASL_USERNAME", "worker")

    def set_up(without=None, events=None, changelog=None):
        create(managed.root, f"{name}.events", **(events or {"message_timestamp_type": "LogAppendTime"}))
        create(managed.root, f"{name}-problems-changelog", **(changelog or {"cleanup_policy": "compact"}))
        for topic in ("results", "dead-letters"):
            create(managed.root, f"{name}.{topic}")
        rules = []
        for user, rights in documented_rights().items():
            for kind, resource, right in rights:
                operation = right.replace("Configs", "_Configs").upper()
                granted = "DESCRIBE" if operation == without else operation
                rules.append(
                    AclBinding(kind, resource.replace("dap", name), "LITERAL", f"User:{user}", "*", granted, "ALLOW")
                )
        admin = admin_of(managed.root)
        for done in admin.create_acls(rules).values():
            done.result()

    return set_up


def test_each_user_needs_no_more_than_the_docs_say(managed, name, set_up):
    def has_ticked():
        return any(b'"op":"tick"' in record.value() for record in topics.read(managed.root, f"{name}.events"))

    set_up()
    common = ["--broker", managed.sasl, "--app-id", name, "--sasl-username"]
    with Worker(managed.sasl, name) as worker:
        events = b'{"op": "init", "weights": [[1]], "emit": "on_change"}\n{"op": "upsert_row", "row": 0, "ttl": 1}\n'
        assert cli("publish", "--problem", "p", *common, "publisher", stdin=events).stderr == ""
        with Client(managed.sasl, name, sasl_username="client") as client:
            wait_until(has_ticked, "the worker's tick")  # or the watch's own question could expire the row
            assert {} in client.watch("p", timeout=20)
            client.problem("p").drop(meta="x" * 2000)
            client.problem("p").init([[1] * 2000])
            client.flush()
        with Client(managed.sasl, name, sasl_username="subscriber") as client:
            assert next(client.subscribe("p", from_beginning=True, timeout=60)).weight == 1
            list(client.subscribe("p", from_beginning=True, timeout=3))  # long enough to look at the topic again
            with pytest.raises(StreamDapError, match="grant Write"):
                client.problem("p").query()
        assert json.loads(cli("results", "--no-follow", *common, "subscriber").stdout.splitlines()[0])["weight"] == 1
        assert "grant" in cli("results", "--no-follow", *common, "publisher").stderr
        assert not re.search("warning|error", worker.log())
    with Worker(managed.sasl, name) as worker:
        assert worker.metric("stream_dap_problems") == 1


def test_a_compacted_events_topic_is_noticed_without_the_right_to_look(managed, name, set_up):
    set_up(
        "DESCRIBE_CONFIGS", events={"cleanup_policy": "compact", "segment_ms": "100", "min_cleanable_dirty_ratio": "0"}
    )
    producer = topics.producer(managed.root)
    producer.produce(f"{name}.events", b'{"op": "init", "weights": [[7, 5], [2, 8]]}', "p")

    def compacted():
        producer.produce(f"{name}.events", b'{"op": "query"}', "p")
        producer.flush()
        return next(topics.read(managed.root, f"{name}.events")).offset() > 0

    wait_until(compacted, "compaction")
    log = last_words(Worker(managed.sasl, name))
    assert "CANNOT CHECK" in log
    assert "grant DescribeConfigs" in log
    assert "input was lost" in log
    follow_advice(managed.sasl, name, log)
    with Worker(managed.sasl, name) as worker:
        wait_until(lambda: worker.metric("stream_dap_errors_total"), "the worker to go on")


def test_a_changelog_that_deletes_is_noticed_too(managed, name, set_up):
    set_up("DESCRIBE_CONFIGS", changelog={"cleanup_policy": "delete"})
    with Worker(managed.sasl, name), Client(managed.sasl, name, sasl_username="client") as client:
        client.problem("p").init([[7]])
    admin = admin_of(managed.root)
    for done in admin.delete_records([TopicPartition(f"{name}-problems-changelog", 0, -1)]).values():
        done.result()
    with Worker(managed.sasl, name) as worker, Client(managed.sasl, name, sasl_username="client") as client:
        assert client.problem("p").query().weight == 7
        assert "STATE WAS LOST" in worker.log()


def test_a_missing_right_is_named(managed, name, set_up):
    set_up("WRITE")
    assert "grant Write" in last_words(Worker(managed.sasl, name))


@pytest.mark.parametrize(("kind", "segment_bytes"), [("cloud", 50 * 2**20), ("serverless", 2**30)])
def test_a_policy_gets_what_is_essential(managed, kind, segment_bytes):
    if not managed.has_policy:
        pytest.skip("needs javac for the policy class")
    app = f"{kind}{time.time_ns()}"
    with Worker(managed.root, app) as worker:
        assert "it is compacted later" in worker.log()
    admin = admin_of(managed.root)
    (found,) = admin.describe_configs([ConfigResource("topic", f"{app}-problems-changelog")]).values()
    settings = found.result()
    assert (settings["cleanup.policy"].value, int(settings["segment.bytes"].value)) == ("compact", segment_bytes)
