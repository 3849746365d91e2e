"""Every producer of ours, against a broker that refuses the first batch for a moment and would take the second."""

import re
import time
from contextlib import closing

import pytest
from support import ROOT

from harness import topics
from harness.interceptor import PRODUCE
from harness.processes import wait_until
from stream_dap.client.publisher import Publisher
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Connection
from stream_dap.kafka.sending import Sender

NOT_ENOUGH_REPLICAS = 19
VALUES = [b"first", b"second"]


def refuse_the_first_batch(interceptor, topic):
    """Sends the batch to a topic that does not exist, and turns the broker's refusal into a retriable one."""
    real = topic.encode()
    absent = b"_" + real[1:]
    refused = []

    def on_request(api, message):
        if api != PRODUCE or refused:
            return message
        refused.append(message)
        return message.replace(real, absent)

    def on_response(api, message):
        if api != PRODUCE or absent not in message:
            return message
        time.sleep(0.5)  # The second batch has the time to get ahead.
        code = message.index(absent) + len(absent) + 5  # The count of partitions and a partition's number lie between.
        return (message[:code] + NOT_ENOUGH_REPLICAS.to_bytes(2) + message[code + 2 :]).replace(absent, real)

    interceptor.on_request = on_request
    interceptor.on_response = on_response
    return refused


def by_the_client(connection, topic, pause):
    publisher = Publisher(connection, topic)
    for value in VALUES:
        publisher.post(b"p", value, None, 30)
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
