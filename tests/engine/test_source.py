"""A source's mapping, without a broker."""

import json
import random
import runpy

import pytest
from support import ROOT, Driver

from stream_dap.client import LocalClient
from stream_dap.connectors.source_events import Translator
from stream_dap.source import Source

AGENTS, TICKETS = "db.public.agents", "db.public.tickets"


@pytest.fixture
def source():
    return runpy.run_path(ROOT / "examples/tickets/tickets.py")["source"]


def ticket(name, tenant="acme", **fields):
    return {"id": name, "tenant": tenant, "skill": "billing", "status": "open", "assignee": None} | fields


def envelope(op, after, milliseconds, before=None):
    return {"op": op, "before": before, "after": after, "source": {"ts_ms": milliseconds}}


def history(chance, database):
    """Yields Debezium's records for random changes, many of them within one millisecond."""
    now = 1_000_000
    for _ in range(150):
        now += chance.choice([0, 0, 0, 1, 50])
        name, roll = f"T{chance.randrange(5)}", chance.random()
        if roll < 0.2 and database.pop(name, None):
            yield name.encode(), envelope("d", None, now, {"id": name, "tenant": ""}), now + 20
            yield name.encode(), None, now + 20
        elif roll > 0.97:  # A snapshot's time may be later than that of the changes that follow it.
            yield from ((name.encode(), envelope("r", row, now + 30), now + 30) for name, row in database.items())
        else:
            fields = {"status": chance.choice(["open", "open", "closed"]), "skill": chance.choice("abc")}
            database[name] = ticket(
                name, chance.choice(["acme", "bolt"]), assignee=chance.choice([None, "x"]), **fields
            )
            yield name.encode(), {"schema": {}, "payload": envelope("u", database[name], now)}, now + 20


@pytest.mark.parametrize("seed", range(40))
def test_crashes_snapshots_moves_and_replays_leave_what_the_database_has(source, seed):
    chance, database, driver = random.Random(seed), {}, Driver()
    driver.seconds = 2000
    records = list(history(chance, database))
    saved, saved_at, sent = {}, 0, []
    for is_replay in (False, True):
        translator, at = Translator(source._init, source._rules, saved), 0
        while at < len(records):
            key, value, milliseconds = records[at]
            at += 1
            for event in translator.translate(TICKETS, key, value, 1000 * milliseconds):
                sent.append(event)
                assert all(reply["type"] == "result" for reply in driver.send(event[1], event[0]))
            if at == 1 or at == len(records) or chance.random() < 0.1:
                saved, saved_at = saved | dict(translator.take_unsaved()), at
            elif chance.random() < 0.05:
                translator, at = Translator(source._init, source._rules, saved), saved_at
        for key, value in chance.sample(sent, 30) if is_replay else ():  # A former leader has woken.
            driver.send(value, key)
        for tenant in ("acme", "bolt"):
            lines = driver.send({"op": "query", "include": ["lines"]}, tenant.encode())[0]["lines"]["cols"]
            rows = [row for row in database.values() if (row["tenant"], row["status"]) == (tenant, "open")]
            assert {line["id"]: (line["needs"], line.get("pinned_to")) for line in lines} == {
                row["id"]: ([row["skill"]], row["assignee"] and [row["assignee"]]) for row in rows
            }


def columns(client, problem="acme"):
    return [line["id"] for line in client.problem(problem).query("lines").lines["cols"]]


def test_plain_records_with_tombstones_and_a_late_one(source):
    client = LocalClient()
    source.apply(client, AGENTS, {"id": "ann", "tenant": "acme", "skills": ["billing"], "slots": 1})
    source.apply(client, TICKETS, json.dumps(ticket("T1")), key="T1", time=10)
    assert next(client.watch("acme")) == {"ann": "T1"}
    source.apply(client, TICKETS, ticket("T1", "bolt"), key="T1", time=12)
    source.apply(client, TICKETS, ticket("T1"), key="T1", time=11)
    assert (columns(client), columns(client, "bolt")) == ([], ["T1"])
    source.apply(client, TICKETS, None, key="T1", time=13)
    assert columns(client, "bolt") == []


def test_a_table_without_a_key_and_a_truncation(source):
    client = LocalClient()
    source.apply(client, TICKETS, envelope("c", ticket("T1"), 1))
    source.apply(client, TICKETS, envelope("u", ticket("T2"), 2, ticket("T1")))
    source.apply(client, TICKETS, envelope("c", ticket("T3"), 9), key="T3")
    assert columns(client) == ["T2", "T3"]
    source.apply(client, TICKETS, envelope("t", None, 5))
    source.apply(client, TICKETS, envelope("c", ticket("T4"), 4), key="T4")
    assert columns(client) == ["T3"]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (ticket(None), "its id must be"),
        (ticket("T" * 600_000), "longer than"),
        (ticket("T1", ""), "its problem must be"),
        ({"id": "T1", "tenant": "acme"}, "status"),
        (ticket("T1", skill="__debezium_unavailable_value"), "REPLICA IDENTITY"),
        (ticket("T1", skill="x" * 2**21), "the events topic takes"),
        (envelope("u", ticket("T1"), 1.7e15), "seconds since 1970"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_record_has_no_effect(source, record, cause):
    client = LocalClient()
    source.apply(client, TICKETS, ticket("T1", "bolt"), key="T1")
    with pytest.raises((ValueError, KeyError), match=cause):
        source.apply(client, TICKETS, record, key="T1")
    assert columns(client, "bolt") == ["T1"]


def test_only_lines_that_are_long_gone_are_forgotten(source):
    translator = Translator(source._init, source._rules, {})
    for name, status in [("T1", "closed"), ("T2", "closed"), ("T3", "open")]:
        translator.translate(TICKETS, name.encode(), ticket(name, status=status), 1)
    translator.forget_departed()
    translator.translate(TICKETS, b"T2", ticket("T2"), 2)
    translator.forget_departed()
    assert [key for key, value in translator.take_unsaved() if value is None] == [b'db.public.tickets/col key T1\n"T1"']


def test_a_wrong_init_is_refused_at_once():
    with pytest.raises(ValueError, match="table needs"):
        Source(init={"table": True})


def test_a_plain_record_ends_its_line_under_any_key(source):
    client = LocalClient()
    source.apply(client, TICKETS, ticket("T1"), key="e1", time=10)
    source.apply(client, TICKETS, ticket("T1", status="solved"), key="e3", time=12)
    source.apply(client, TICKETS, ticket("T1"), key="e2", time=11)
    assert columns(client) == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_may_get_another_primary_key_and_keep_its_id(source, order):
    client = LocalClient()
    source.apply(client, TICKETS, envelope("c", ticket("T1"), 1), key=1)
    for key, change in [(1, envelope("d", None, 2)), (2, envelope("c", ticket("T1"), 2))][::order]:
        source.apply(client, TICKETS, change, key=key)
    source.apply(client, TICKETS, envelope("r", ticket("T1", status="solved"), 3), key=0)
    assert columns(client) == ["T1"]
    source.apply(client, TICKETS, envelope("d", None, 4), key=2)
    assert columns(client) == []


def test_a_records_own_time_counts_for_removals_too():
    source, client = Source(), LocalClient()
    source.cols("tickets", problem="tenant", id="id", time="at")(lambda record: {} if record["is_open"] else None)
    for at, is_open, lines in [(100, True, ["T1"]), (101, False, []), (100, True, []), (102, True, ["T1"])]:
        source.apply(client, "tickets", ticket("T1", at=at, is_open=is_open), key="T1")
        assert columns(client) == lines


def test_a_truncation_spares_what_its_own_transaction_inserts_after_it(source):
    client = LocalClient()
    for op, name, place in [("c", "T2", 30), ("c", "T1", 10), ("t", None, 20)]:
        change = envelope(op, name and ticket(name), 5)
        change["source"]["lsn"] = place
        source.apply(client, TICKETS, change, key=name)
    assert columns(client) == ["T2"]
