"""The table's process, through crashes and pauses."""

import signal
from contextlib import ExitStack

from confluent_kafka import ConsumerGroupState
from confluent_kafka.admin import AdminClient
from support import cli
from tables import read_table

from harness.cluster import topics
from harness.cluster.processes import Connector, Worker, wait_until
from stream_dap.client import Client

DESK = {"default_weight": 0, "emit": "on_change", "table": True, "rows": ["ann"]}


def test_a_table_through_a_pause_a_second_copy_a_drop_and_growth(kafka, name):
    topic = f"{name}-table"

    def shows(expected):
        wait_until(lambda: read_table(kafka, topic) == expected, f"the table to be {expected}")

    with ExitStack() as exits:
        worker = exits.enter_context(Worker(kafka, name))
        client = exits.enter_context(Client(kafka, name))
        acme, bolt = client.problem("acme"), client.problem("bolt")
        acme.init(cols=["T1"], **DESK)
        client.problem("private").init([[1]], emit="on_change")
        first = exits.enter_context(Connector("table", kafka, name, "--topic", topic))
        shows({("acme", "T1"): {"ann": "planned"}})
        second = exits.enter_context(Connector("table", kafka, name, "--topic", topic))
        assert (first.metric("stream_dap_leading"), second.metric("stream_dap_leading")) == (1, 0)

        first.process.send_signal(signal.SIGSTOP)
        acme.upsert_col("T2", pinned_to="ann")
        acme.remove_col("T2")
        bolt.init(cols=[7], offer_ttl=900, **DESK)
        acme.upsert_col("T3", pinned_to="ann")
        right = {("acme", "T1"): {}, ("acme", "T3"): {"ann": "pinned"}, ("bolt", 7): {"ann": "offered"}}
        shows(right)
        first.process.send_signal(signal.SIGCONT)
        wait_until(lambda: first.metric("stream_dap_leading") == 0, "the former leader to step down")
        assert read_table(kafka, topic) == right
        assert not any(b"T2" in record.key() for record in topics.read(kafka, topic))

        assert first.stop() == 0
        second.kill()
        bolt.drop()
        client.close()
        worker.stop()
        assert cli("grow", "--partitions", 7, "--broker", kafka, "--app-id", name).returncode == 0
        exits.enter_context(Worker(kafka, name))
        exits.enter_context(Connector("table", kafka, name, "--topic", topic))
        exits.enter_context(Client(kafka, name)).problem("acme").remove_col("T3")
        shows({("acme", "T1"): {"ann": "planned"}})


def test_the_first_copy_keeps_the_lead_while_others_come_and_go(kafka, name):
    topic = f"{name}-table"

    def has_settled_with(count):
        group = admin.describe_consumer_groups([topic])[topic].result()
        return group.state == ConsumerGroupState.STABLE and len(group.members) == count

    admin = AdminClient({"bootstrap.servers": kafka})
    with ExitStack() as exits:
        exits.enter_context(Worker(kafka, name))
        acme = exits.enter_context(Client(kafka, name)).problem("acme")
        acme.init(cols=["T1"], **DESK)
        first = exits.enter_context(Connector("table", kafka, name, "--topic", topic))
        second = exits.enter_context(Connector("table", kafka, name, "--topic", topic))
        third = exits.enter_context(Connector("table", kafka, name, "--topic", topic))
        wait_until(lambda: has_settled_with(3), "all three copies to join")
        assert second.stop() == 0
        wait_until(lambda: has_settled_with(2), "the second copy to leave")
        acme.upsert_col("T1", pinned_to="ann")
        wait_until(lambda: read_table(kafka, topic) == {("acme", "T1"): {"ann": "pinned"}}, "the pin to show")
        assert "taken over" not in first.log()
        assert b"stream_dap_leading 1" in first.get("/metrics")[1]
        assert b"stream_dap_leading 0" in third.get("/metrics")[1]


def test_a_topic_that_would_lose_records_is_refused(kafka):
    done = cli("table", "--topic", "dap.results", "--broker", kafka)
    assert done.returncode == 1
    assert "needs compact" in done.stderr
