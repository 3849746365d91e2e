"""Brokers that are late, cut off, moved or down."""

import asyncio
import json
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from confluent_kafka import KafkaError
from confluent_kafka.admin import NewTopic
from operating import admin_of, create

from harness.cluster import topics
from harness.cluster.processes import Worker, free_port, wait_until
from harness.cluster.proxy import BOTH, Proxies
from stream_dap.client import Client, UndeliveredEvents
from stream_dap.client.publisher import partition_of
from stream_dap.kafka.connection import Connection, Unavailable, failure
from stream_dap.kafka.wire.broker_connection import BrokerConnection


def health(worker):
    status, body = worker.get("/health")
    return json.loads(body or "{}") | {"code": status}


def test_a_worker_waits_for_a_broker_and_rides_out_a_cut_and_a_move(own_cluster, capfd):
    cluster, ports = own_cluster(listeners={"FAR": "PLAINTEXT"}), [free_port() for _ in range(3)]
    door, first, second = ports  # the bootstrap server stays, and the broker moves from one to the other
    cluster.advertised[0]["FAR"] = first
    everything = [(port, way) for port in ports for way in BOTH]
    address = f"127.0.0.1:{door}"
    with Proxies(dict.fromkeys(ports, cluster.ports[0]["FAR"])) as proxies, closing(Worker(address, "dap")) as worker:
        wait_until(lambda: "waiting for it" in worker.log(), "a complaint")
        assert (health(worker)["status"], worker.get("/live")[0]) == ("starting", 200)
        with cluster:
            worker.ready()
            with Client(address) as client:
                problem = client.problem("p")
                problem.init([[1]])
                client.flush()
                proxies.cut(everything)
                problem.set_cell(0, 0, 2)
                with pytest.raises(TimeoutError, match="the broker has not taken"):
                    problem.query(timeout=1)
                wait_until(lambda: health(worker)["code"] == 503, "the cut to show", 15)
                assert (health(worker)["stalled"], worker.get("/live")[0]) == ({"all": "no broker answers"}, 200)

                cluster.kill(0)
                cluster.advertised[0]["FAR"] = second
                cluster.start(0)
                cluster.wait()
                proxies.mend([link for link in everything if link[0] != first], reset=True)
                assert problem.query(timeout=90).weight == 2
                assert health(worker.ready())["partitions"] == [0, 1, 2, 3]
            said = worker.log()
    assert (said.count("lost the broker"), said.count("the broker is back")) == (1, 1)
    assert len(said.splitlines()) < 25
    assert " error " not in said
    assert capfd.readouterr().err == ""


@pytest.fixture(scope="module")
def limping(own_cluster):
    """Three brokers, of which the last is down. Each partition of `lame` has one copy, and partition 1 is on that."""
    with own_cluster(3) as cluster:
        admin = admin_of(cluster.broker)
        names = "lame.events", "lame.results", "lame.dead-letters", "lame-problems-changelog"
        policies = [{"cleanup.policy": "compact" if "changelog" in name else "delete"} for name in names]
        placed = [
            NewTopic(name, 2, replica_assignment=[[0], [2 if "events" in name else 1]], config=config)
            for name, config in zip(names, policies)
        ]
        for done in admin.create_topics(placed).values():
            done.result()
        topics.wait_for_workers(cluster.broker, "lame")  # which makes the offsets topic, while all three are up
        cluster.kill(2)
        wait_until(lambda: len(topics.producer(cluster.broker).list_topics(timeout=20).brokers) == 2, "it to be missed")
        yield cluster


def test_replication_follows_the_cluster_and_not_the_brokers_that_are_up(limping, name):
    Client(limping.broker, name).close()
    create(limping.broker, f"{name}.dead-letters", 4)
    with Worker(limping.broker, name) as worker:
        assert f"{name}.dead-letters has replication 1, but there are" in worker.log()
    found = topics.producer(limping.broker).list_topics(timeout=20).topics
    copies = {topic.removeprefix(name): len(found[topic].partitions[0].replicas) for topic in found if name in topic}
    assert copies == {".events": 3, ".results": 3, ".dead-letters": 1, "-problems-changelog": 3}


def test_a_partition_without_a_leader_holds_up_only_itself(limping, capfd):
    well, ill = (next(f"p{n}" for n in range(99) if partition_of(b"p%d" % n, 2) == number) for number in (0, 1))

    def only_the_ill_one_stalls():
        assert client.problem(well).query().weight == 3
        return health(worker).get("stalled") == {"1": "its input has no leader that answers"}

    # The worker is healthy only until the stall shows, so nothing may wait for that.
    with (
        closing(Worker(limping.broker, "lame", "--stall-timeout", "2")) as worker,
        Client(limping.broker, "lame") as client,
    ):
        wait_until(lambda: health(worker).get("partitions"), "the worker to get its partitions")
        client.problem(ill).init([[5]])
        client.problem(well).init([[3]])
        wait_until(only_the_ill_one_stalls, "the stall to show")
        assert client.problem(well).query().weight == 3

        with pytest.raises(UndeliveredEvents) as raised, Client(limping.broker, "lame", timeout=1) as hasty:
            hasty.problem(ill).set_cell(0, 0, 6)
            hasty.problem(well).set_cell(0, 0, 4)
            wait_until(lambda: client.problem(well).query().weight == 4, "the event that can be delivered")
        assert [(event.problem, json.loads(event.value)["weight"]) for event in raised.value.events] == [(ill, 6)]

        limping.start(2)
        assert (client.problem(ill).query(timeout=90).weight, client.problem(well).query().weight) == (5, 4)
        worker.ready()
    assert capfd.readouterr().err == ""


def test_the_librarys_own_errors_pass_unless_they_are_known_to_last():
    codes = KafkaError._NOENT, KafkaError._STATE, KafkaError._SSL, KafkaError.INVALID_REQUEST
    assert [isinstance(failure("read", KafkaError(code)), Unavailable) for code in codes] == [True, True, False, False]


def test_a_broker_that_hangs_up_at_once_is_just_unavailable(monkeypatch):
    hung_up = AsyncMock(return_value=SimpleNamespace(_writer=None, close=lambda: None))
    broker = BrokerConnection(Connection(), ("127.0.0.1", 1), 1)
    monkeypatch.setattr("stream_dap.kafka.wire.broker_connection.connect_to_broker", hung_up)
    with pytest.raises(Unavailable):
        asyncio.run(broker.make_ready())
    hung_up.assert_awaited()  # a refused connection would raise the same
