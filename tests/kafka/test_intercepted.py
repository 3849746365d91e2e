"""Apache Kafka behind a proxy that counts connections, makes a rare moment happen, or plays another broker."""

import json
import re
import socket
import struct
import time
from contextlib import closing

import pytest
from operating import ONE, create, patched_worker
from support import ROOT, cli

from harness.cluster import topics
from harness.cluster.interceptor import API_VERSIONS, FETCH, PRODUCE
from harness.cluster.processes import Worker, wait_until
from harness.judges.verify import FAULTS, verify
from stream_dap.client import Client
from stream_dap.client.publisher import Publisher
from stream_dap.kafka import security
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Connection
from stream_dap.kafka.sending import Sender
from stream_dap.kafka.wire.probe import probe

NOT_LEADER = 6
NOT_ENOUGH_REPLICAS = 19
POLICY_VIOLATION = 44
OFFSET_COMMIT = 8
VALUES = [b"first", b"second"]


def refuse_the_first_batch(interceptor, topic, error=NOT_ENOUGH_REPLICAS):
    """Sends the batch to a topic that does not exist, and turns the broker's refusal into this one."""
    real = topic.encode()
    absent = b"_" + real[1:]
    refused = []

    def on_request(api, message):
        if api != PRODUCE or refused or real not in message:
            return message
        refused.append(message)
        return message.replace(real, absent)

    def on_response(api, message):
        if api != PRODUCE or absent not in message:
            return message
        time.sleep(0.5)  # The second batch has the time to get ahead.
        code = message.index(absent) + len(absent) + 5  # The count of partitions and a partition's number lie between.
        return (message[:code] + error.to_bytes(2) + message[code + 2 :]).replace(absent, real)

    interceptor.on_request = on_request
    interceptor.on_response = on_response
    return refused


def by_the_client(connection, topic, pause):
    publisher = Publisher(connection, topic)
    for value in VALUES:
        publisher.post(None, 30, b"p", value)
        pause()
    publisher.flush(30)


def by_a_worker(gapless):
    def send(connection, topic, pause):
        with closing(Sender(connection, [topic], gapless)) as sender:
            receipts = []
            for value in VALUES:
                receipts.append(sender.send(topic, 0, [(b"p", value, ())]))
                pause()
            assert [receipt.result(30) for receipt in receipts] == [1, 2]

    return send


@pytest.mark.parametrize(
    "send", [by_the_client, by_a_worker(True), by_a_worker(False)], ids=["events", "results", "state"]
)
def test_a_first_batch_that_must_be_retried_is_not_lost(interceptor, name, send):
    connection = Connection(interceptor.address, name)
    with Admin(connection) as admin:
        topic = admin.ensure(connection.events, 1)
        admin.offsets(topic.name, [0])  # The partition now has its leader.
    refused = refuse_the_first_batch(interceptor, topic.name)
    send(connection, topic, lambda: wait_until(lambda: refused, "the first batch"))
    assert [record.value() for record in topics.read(interceptor.address, topic.name)] == VALUES


def test_there_is_no_other_producer():
    makers = [path.name for path in (ROOT / "stream_dap").rglob("*.py") if re.search(r"Producer\(", path.read_text())]
    assert makers == ["sending.py"]


def test_a_busy_partition_does_not_starve_anothers_large_batch(intercepted_cluster, interceptor, name):
    direct, events = intercepted_cluster.broker, f"{name}.events"
    create(direct, events, 2, max_message_bytes=str(2**24))
    busy = topics.producer(direct, linger_ms=0)
    large = topics.producer(direct, message_max_bytes=2**24)

    def keep_busy(number):
        def on_request(api, message):
            if api == FETCH:  # Every fetch finds records there.
                busy.produce(events, b'{"op":"init"}', "busy", number)
                busy.flush()
            return message

        interceptor.on_request = on_request

    with Worker(interceptor.address, name) as worker:
        for quiet in (0, 1):
            keep_busy(1 - quiet)
            before = worker.metric("stream_dap_events_total")
            wait_until(lambda least=before + 3: worker.metric("stream_dap_events_total") > least, "the traffic")
            large.produce(events, json.dumps({"op": "init", "meta": "x" * 1_500_000}), f"large-{quiet}", quiet)
            assert large.flush(30) == 0
            wait_until(lambda key=f"large-{quiet}": worker.get(f"/problems/{key}")[0] == 200, "the large batch", 20)


def set_fetch_quota(broker, client_id, rate):
    """Sends version 0 of AlterClientQuotas, which librdkafka lacks."""

    def text(value):
        return len(value).to_bytes(2) + value.encode()

    one = (1).to_bytes(4)
    change = text("consumer_byte_rate") + struct.pack(">d?", rate or 0, rate is None)
    request = (
        struct.pack(">hhih", 49, 0, 1, -1) + one + one + text("client-id") + text(client_id) + one + change + b"\0"
    )
    host, port = broker.split(":")
    with socket.create_connection((host, int(port))) as connection:
        connection.sendall(len(request).to_bytes(4) + request)
        assert connection.makefile("rb").read(18)[-2:] == b"\0\0"


def connections_in(seconds, interceptor):
    before = interceptor.connections
    time.sleep(seconds)
    return interceptor.connections - before


def test_a_quota_is_waited_out_on_the_same_connections(intercepted_cluster, interceptor, name):
    direct = intercepted_cluster.broker
    with Worker(interceptor.address, name, *ONE, "--stall-timeout", "2") as worker, Client(direct, name) as client:
        set_fetch_quota(direct, "stream-dap", 50_000)
        try:
            for _ in range(16):
                client.problem("p").init([[3]], meta="x" * 50_000)
            wait_until(lambda: "a quota holds up" in worker.log(), "the quota to be named")
            assert connections_in(4, interceptor) <= 2
            assert json.loads(worker.get("/health")[1]) == {"status": "ready", "partitions": [0]}
        finally:
            set_fetch_quota(direct, "stream-dap", None)
        assert client.problem("p").query(timeout=60).weight == 3


@pytest.mark.parametrize("trouble", ["no leader", "hanging up"])
def test_a_partition_that_cannot_be_read_causes_no_storm_of_connections(interceptor, name, trouble):
    def on_response(api, message):
        if api != FETCH:
            return message
        if trouble == "hanging up":
            raise ConnectionError
        code = 37  # In version 13, the one partition's error code is here.
        return message[:code] + NOT_LEADER.to_bytes(2) + message[code + 2 :]

    with Worker(interceptor.address, name, *ONE, "--stall-timeout", "1") as worker:
        interceptor.on_response = on_response
        wait_until(lambda: worker.get("/health")[0] == 503, "the stall to show")
        assert (b"NOT_LEADER" in worker.get("/health")[1]) == (trouble == "no leader")
        assert connections_in(4, interceptor) <= (2 if trouble == "no leader" else 7)
        interceptor.reset()
        worker.ready()


def test_a_broker_that_hides_the_start_of_a_transaction_as_redpanda_does(intercepted_cluster, interceptor, name):
    direct, events = intercepted_cluster.broker, f"{name}.events"
    create(direct, events)
    transactional = topics.producer(direct, transactional_id=name)
    transactional.init_transactions()
    transactional.begin_transaction()
    values = b'{"op":"init","weights":[[5]]}', b"the fence", b'{"op":"query"}'
    for producer, value in zip([topics.producer(direct)] * 2 + [transactional], values):
        producer.produce(events, value, "p")
        assert producer.flush(30) == 0
    transactional.commit_transaction()
    log = intercepted_cluster.segment(0, events).read_bytes()
    begin = 12 + int.from_bytes(log[8:12])
    fence = log[begin : begin + 12 + int.from_bytes(log[begin + 8 : begin + 12])]

    def hide(api, message):
        if api != FETCH or fence not in message:
            return message
        # The message keeps its length, as a batch that is cut short takes the fence's room before the three tags.
        cut_short = struct.pack(">qi", 0, 10**6).ljust(len(fence), b"\0")
        return message[:-3].replace(fence, b"") + cut_short + message[-3:]

    interceptor.on_response = hide
    with Worker(interceptor.address, name) as worker:
        topics.wait_for_workers(direct, name)
        assert "offset 1 of partition 0 is taken for the hidden start of a transaction" in worker.log()
    assert [json.loads(record.value())["weight"] for record in topics.read(direct, f"{name}.results")] == [5]


def test_a_broker_without_describe_configs_as_event_hubs_has_been(interceptor, name):
    def hide(api, message):
        return re.sub(b"\0\x20\0[\0\1]\0\4", b"\3\xe7\0\0\0\0", message) if api == API_VERSIONS else message

    interceptor.on_response = hide
    with Worker(interceptor.address, name) as worker, Client(interceptor.address, name) as client:
        assert "CANNOT CHECK" in worker.log()
        client.problem("p").init([[3]])
        assert client.problem("p").query().weight == 3
    printed = cli("results", "--no-follow", "--broker", interceptor.address, "--app-id", name)
    assert json.loads(printed.stdout)["weight"] == 3


@pytest.mark.parametrize(("broker_address", "seconds"), [("a.servicebus.windows.net:9093", 30), ("kafka:9092", 10)])
def test_event_hubs_gets_the_long_time_out_that_it_asks_for(broker_address, seconds):
    assert security.for_librdkafka(Connection(broker_address))["socket.timeout.ms"] == 1000 * seconds


@pytest.mark.parametrize("suffix", [".results", "-problems-changelog"])
def test_a_throttled_write_is_sent_again_in_its_order(intercepted_cluster, interceptor, name, suffix):
    broker = intercepted_cluster.broker
    with Worker(interceptor.address, name, *ONE) as worker, Client(broker, name) as client:
        client.problem("p").init([[0]], emit="on_change")
        client.flush()
        refused = refuse_the_first_batch(interceptor, name + suffix, POLICY_VIOLATION)
        for col in range(1, 40):
            client.problem("p").add_col(col, [col])
            time.sleep(0.02)
        client.flush()
        assert refused
        assert "throttled" in worker.log()
    counts = verify(broker, name)
    assert not any(counts[fault] for fault in FAULTS), counts


def test_steady_traffic_is_committed_four_times_a_second(intercepted_cluster, interceptor, name):
    commits = []

    def count(api, message):
        commits.extend([time.monotonic()] * (api == OFFSET_COMMIT))
        return message

    # Event Hubs gets no prompt commits, so a pause of this machine cannot earn any.
    patch = "from stream_dap.kafka.connection import Connection\nConnection.is_event_hubs = True"
    with (
        Worker(interceptor.address, name, *ONE, command=patched_worker(patch)),
        Client(intercepted_cluster.broker, name) as client,
    ):
        interceptor.on_request = count
        start = time.monotonic()
        for _ in range(100):
            client.problem("p").init(wait=True)
            time.sleep(0.02)
        assert 0 < len(commits) <= 2 + 4 * (time.monotonic() - start)


def test_a_silent_address_of_a_name_is_passed_over(intercepted_cluster, monkeypatch):
    port = int(intercepted_cluster.broker.partition(":")[2])
    resolve = socket.getaddrinfo

    def two_addresses(host, *rest, **options):
        hosts = ["127.0.0.2", "127.0.0.1"] if host == "broker.test" else [host]
        return [found for one in hosts for found in resolve(one, *rest, **options)]

    # A listener whose queue is full lets further connections hang.
    with socket.create_server(("127.0.0.2", port), backlog=0), socket.create_connection(("127.0.0.2", port)):
        monkeypatch.setattr(socket, "getaddrinfo", two_addresses)
        assert probe(Connection(f"broker.test:{port}"))
