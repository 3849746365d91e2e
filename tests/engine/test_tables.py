"""The setting `table`, and the records that follow from it."""

import json
import random

import pytest
from support import WEIGHTS, Driver, Stored
from tables import as_pairs

from harness.workloads.traffic import Traffic
from stream_dap.client import LocalClient, RefusedEvent, StreamDapError
from stream_dap.client.records import Replies, Result
from stream_dap.connectors.table_records import Table


def with_table(event, chance):
    if event["op"] == "batch":
        return event | {"events": [with_table(one, chance) for one in event["events"]]}
    if event["op"] == "init" and chance.random() < 0.9:
        return event | {"emit": "on_change", "table": True}
    if event["op"] == "configure" and chance.random() < 0.3:
        return event | {"table": chance.random() < 0.6}
    return event


def expected(driver, by):
    """Builds the table from the parts of a result that the model judges."""
    include = ["assignment", "unassigned", "pins", "offers", "settings"]
    result = driver("query", include=include, assume=[], ignore_unknown=True)
    if not result.get("settings", {}).get("table"):
        return {}
    states = {(row, col): "offered" for row, col, _ in result["offers"]}
    states |= {tuple(pair): "pinned" for pair in result["pins"]}
    table = {("p", line): {} for line in result["unassigned"][f"{by}s"]}
    for row, col, _ in result["assignment"]:
        own, other = (row, col) if by == "row" else (col, row)
        table.setdefault(("p", own), {})[other] = states.get((row, col), "planned")
    return table


@pytest.mark.parametrize("by", ["row", "col"])
@pytest.mark.parametrize("seed", range(10))
def test_a_table_is_right_after_every_event_and_any_restart(by, seed):
    chance, driver, replies = random.Random(seed), Stored(), Replies()
    traffic, topic, table = Traffic(chance, WEIGHTS["fractions"], 6), {}, None
    checked = 0

    def send(event):
        for reply in map(replies.add, driver.raw(event)):
            if table is not None and isinstance(reply, Result):
                topic.update(table.hear(reply))

    for step in range(400):
        driver.seconds = step / 4
        send(with_table(traffic.next("p"), chance))
        if chance.random() < 0.03:
            table = None
            driver.write(driver.log.checkpoint())
            driver = Stored.resumed(driver.live)
            driver.seconds = step / 4
        elif table is None and chance.random() < 0.3:
            table = Table(by, {key: value for key, value in topic.items() if value})
            send(json.loads(table.question))
        send({"op": "tick", "ignore_unknown": True})
        problem = driver.engine.problems.get("p")
        if table is not None and (problem is None or problem.on_change or not problem.settings.table):
            assert as_pairs(topic) == expected(driver, by)
            checked += bool(as_pairs(topic))
    assert checked > 10


def test_a_change_costs_what_it_changes():
    driver, table, replies = Driver(), Table("col", {}), Replies()

    def written(**event):
        (reply,) = driver.raw(event)
        return len(reply), table.hear(replies.add(reply))

    assert len(written(op="init", rows=["ann"], cols=2000, default_weight=0, emit="on_change", table=True)[1]) == 2000
    size, records = written(op="upsert_col", col="T1", needs=["greek"])
    assert size < 300
    assert records == {b'{"problem":"p","col":"T1"}': b'{"problem":"p","col":"T1","pairs":[]}'}
    assert written(op="remove_col", col="T1")[1] == {b'{"problem":"p","col":"T1"}': None}


def test_a_late_repeat_brings_no_dropped_problem_back():
    driver, table, replies = Driver(), Table("col", {}), Replies()
    (old,) = driver.raw({"op": "init", "cols": 1, "emit": "on_change", "table": True})
    driver.raw({"op": "drop"})
    table.start_from(map(replies.add, driver.raw({"op": "query", "include": ["problems"], "ignore_unknown": True})))
    assert table.hear(replies.add(old)) == {}


def test_a_problem_with_table_must_send_results_by_itself():
    city = LocalClient().problem("p")
    with pytest.raises(RefusedEvent, match="table needs"):
        city.init(table=True, wait=True)
    city.init(table=True, emit_every=1)
    with pytest.raises(RefusedEvent, match="table needs"):
        city.configure(unset="emit_every", wait=True)


@pytest.mark.parametrize("key", [b'{"problem":"p","row":1}', b"T1", b"[]", b'{"problem":1,"col":1}'])
def test_a_topic_with_other_records_is_left_alone(key):
    with pytest.raises(StreamDapError, match="its own topic"):
        Table("col", {key: b"{}"})


def test_published_is_where_the_next_changes_start():
    client = LocalClient()
    city = client.problem("p")
    city.init([[5], [1]], rows=["ann", "bo"], cols=["pizza"], emit_every=60)
    client.advance(60)
    city.set_cell("bo", "pizza", 9)
    result = city.query(["published", "assignment"], assume=[])
    assert (result.published, result.assignment) == ([("ann", "pizza")], [("bo", "pizza", 9)])
