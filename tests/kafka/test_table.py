"""The table's process, through crashes and pauses."""

import signal
from contextlib import ExitStack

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


def test_a_topic_that_would_lose_records_is_refused(kafka):
    done = cli("table", "--topic", "dap.results", "--broker", kafka)
    assert done.returncode == 1
    assert "needs compact" in done.stderr
