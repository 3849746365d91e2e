import asyncio
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, nullcontext
from functools import partial
from itertools import islice, takewhile
from unittest.mock import Mock

import numpy as np
import pytest

from harness.cluster import topics
from harness.cluster.processes import Worker, wait_until
from harness.judges.oracle import best_weight
from stream_dap.client import AsyncClient, Changes, Client, LocalClient, RefusedEvent, StreamDapError
from stream_dap.kafka.admin import Admin


@pytest.fixture(params=[pytest.param("through the broker", marks=pytest.mark.slow), "local"])
def client(request):
    with LocalClient() if request.param == "local" else Client(request.getfixturevalue("broker")) as client:
        yield client


def test_every_event_has_a_method(client, name):
    city = client.problem(name)
    city.init(np.array([[4.0, np.inf], [2, 3]]), rows=["ann", "bo"], cols=np.array([7, 8]), objective="min")
    city.add_row("cy", {7: np.float32(1), "gone": 2}, ignore_unknown=True)
    city.add_col(9)
    city.set_col(9, [None, 5, 6])
    city.set_row("ann", np.array([9, 1, 9]))
    city.set_cell("bo", np.int64(8), np.int64(2))
    city.pin("ann", 9)
    assert city.query("assignment").assignment == [("ann", 9, 9), ("bo", 8, 2), ("cy", 7, 1)]
    assert city.query(assume=Changes().unpin("ann")).weight == 7
    city.batch([*Changes().remove_row("ann").add_vertex(), {"op": "remove_col", "col": 9}])
    result = city.query(["unassigned", "changes", "prices"], id="q", meta={"a": 1})
    assert (result.weight, result.version, result.id, result.meta) == (1, 9, "q", {"a": 1})
    assert result.unassigned == {"rows": [], "cols": []}
    assert ("cy", 7) in result.changes["added"]
    city.drop()
    with pytest.raises(RefusedEvent, match="unknown_problem"):
        city.query()


def test_a_big_matrix_is_split(client, name):
    matrix = np.random.default_rng(1).integers(10**6, size=(600, 500))
    client.problem(name).init(matrix, rows=[f"r{i}" for i in range(600)])
    assert client.problem(name).query().weight == best_weight(matrix)


def test_an_earlier_refusal_is_never_hidden(client, name):
    city, other = client.problem(name), client.problem(f"{name}-other")
    city.init([[1]])
    city.set_cell(5, 0, 1, id="first")
    city.remove_col(5, id="second")
    other.add_vertex()
    with pytest.raises(RefusedEvent) as raised:
        city.query()
    assert [error.id for error in (raised.value, *raised.value.others)] == ["first", "second"]
    assert city.query().weight == 1
    with pytest.raises(RefusedEvent, match="unknown_problem"):
        client.close()


def test_nan_is_refused_before_json_can_turn_it_into_null(client, name):
    city = client.problem(name)
    for call in (lambda: city.init(np.array([[np.nan]])), lambda: city.batch([{"op": "set_cell", "weight": np.nan}])):
        with pytest.raises(ValueError, match="NaN"):
            call()


def test_subscribe_starts_at_the_call(client, name):
    city = client.problem(name)
    city.init([[1, 0], [0, 1]], emit="on_change")
    client.flush()
    replies = client.subscribe(name, timeout=20)
    city.set_cell(0, 1, 9)
    assert next(replies).changes == {"added": [(0, 1), (1, 0)], "removed": [(0, 0), (1, 1)]}
    assert next(client.subscribe(name, from_beginning=True, timeout=20)).weight == 2


def test_subscribe_drops_repeats_and_junk(kafka, name):
    record = '{"type":"result","problem":"p","version":0,"weight":%d,"pairs":0,'
    record += '"source":{"partition":0,"offset":%d,"index":0}}'
    with Client(kafka, name) as client:
        producer = topics.producer(kafka)
        for value in [record % (n, n) for n in (1, 2, 1, 2)] + ["junk", None, record % (3, 3)]:
            producer.produce(f"{name}.results", value, "p", partition=0)
        producer.flush()
        replies = client.subscribe(from_beginning=True, timeout=60)
        assert [reply.weight for reply in islice(replies, 3)] == [1, 2, 3]  # the third is the topic's last record


def test_time_outs_and_oversized_events(broker, name):
    def time_out(call):
        with pytest.raises(TimeoutError) as raised:
            call()
        return str(raised.value)

    with Client(broker, name, timeout=0.5) as client:
        # The message blames the broker for as long as it has not taken every event.
        wait_until(lambda: "is one running" in time_out(client.problem("p").query), "a query to miss the worker")
        wait_until(lambda: "is one running" in time_out(client.flush), "a flush to miss the worker")
        with pytest.raises(StreamDapError, match="the event needs"):
            client.problem("p").drop(meta="x" * 2**21)
    with pytest.raises(StreamDapError, match="not connected"):
        client.problem("p")


def test_asyncio_queries_run_side_by_side(broker, name):
    async def one(client, weight):
        problem = client.problem(f"{name}-{weight}")
        await problem.init([[weight]])
        return (await problem.query()).weight

    async def main():
        async with AsyncClient(broker) as client, aclosing(client.subscribe(f"{name}-7")) as replies:
            assert await asyncio.gather(*(one(client, weight) for weight in range(50))) == list(range(50))
            return await anext(replies)

    assert asyncio.run(main()).weight == 7


def test_a_script_that_forgets_to_close_still_delivers(broker, name):
    script = f"""
import stream_dap.client
client = stream_dap.client.Client({broker!r})
client.problem({name!r}).init([[6]])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""
    with Client(broker) as client:
        assert client.problem(name).query().weight == 6


def test_the_answer_comes_with_an_earlier_refusal(client, name):
    city = client.problem(name)
    city.init([[1]])
    city.remove_row("nobody")
    with pytest.raises(RefusedEvent) as raised:
        city.query("changes")
    assert raised.value.result.changes["added"] == [(0, 0)]


def test_a_big_init_is_all_or_nothing(client, name):
    city, matrix = client.problem(name), np.random.default_rng(1).integers(10**6, size=(600, 600))
    city.init([[7]])
    for bad in ({"objective": "minimize"}, {"rows": [0] * 600}):
        city.init(matrix, **bad)
        with pytest.raises(RefusedEvent) as raised:
            city.query()
        assert (raised.value.others, raised.value.result.weight) == ([], 7)
    city.init(matrix, if_absent=True)
    assert city.query().weight == 7
    results = client.subscribe(name, timeout=60)
    city.init(matrix, emit="on_change")
    city.query(id="last")
    results = takewhile(lambda result: result.id != "last", results)
    assert [(result.version, result.weight) for result in results if result.reset] == [(0, best_weight(matrix))]


def test_a_big_init_fits_the_workers_own_limit(kafka, name):
    matrix = np.random.default_rng(1).integers(10**6, size=(3, 2000))
    with Worker(kafka, name, "--max-record-bytes", "3000", "--max-cells", "6000"), Client(kafka, name) as client:
        client.problem("p").init(matrix, cols=[f"order-{number}" for number in range(2000)])
        assert client.problem("p").query().weight == best_weight(matrix)
        client.problem("p").init(np.ones((300, 100), int))
        with pytest.raises(RefusedEvent, match="max-cells") as raised:
            client.flush()
        assert raised.value.others == []


def run_script(text):
    return subprocess.run([sys.executable, "-c", text], capture_output=True, text=True, timeout=60)


def test_a_forked_child_fails_at_once_and_leaves_its_parent_whole(broker, name):
    done = run_script(f"""
import os, sys, warnings, stream_dap.client as dap
warnings.simplefilter("ignore")
with dap.Client({broker!r}) as client:
    problem = client.problem({name!r})
    problem.init([[6]])
    client.flush()  # the child's own client must come after it
    problem.tick()  # still queued at the fork
    if not os.fork():
        for call in (lambda: problem.set_cell(0, 0, 9), problem.query, client.flush):
            try:
                call()
            except dap.StreamDapError as error:
                print("before a fork" in str(error), flush=True)
        with dap.Client({broker!r}) as own:
            own.problem({name!r}).set_cell(0, 0, 7)
        sys.exit()
    os.wait()
    print(problem.query().weight)
""")
    assert (done.stdout.split(), done.stderr) == (["True"] * 3 + ["7"], "")


@pytest.mark.parametrize("interrupted", [False, True])
def test_leaving_with_an_open_subscription_prints_nothing(broker, name, interrupted):
    done = run_script(f"""
import os, threading, stream_dap.client as dap
try:
    with dap.Client({broker!r}) as client:
        replies = client.subscribe({name!r})
        client.problem({name!r}).init([[6]], emit="on_change")
        print(next(replies).weight)
        if {interrupted}:
            threading.Timer(0.3, os.kill, [os.getpid(), 2]).start()
            next(replies)
except KeyboardInterrupt:
    pass
""")
    assert (done.stdout, done.stderr, done.returncode) == ("6\n", "", 0)


@pytest.mark.parametrize("fails_to_open", [False, True])
def test_a_client_leaves_no_connection_open_though_it_is_still_referenced(broker, name, fails_to_open, monkeypatch):
    opened = []
    open_admin = Admin.__enter__
    monkeypatch.setattr(Admin, "__enter__", lambda admin: opened.append(admin) or open_admin(admin))
    if fails_to_open:
        monkeypatch.setattr(Admin, "check_layout", Mock(side_effect=StreamDapError("refused")))
    with pytest.raises(StreamDapError) if fails_to_open else nullcontext():
        Client(broker, name).close()
    (admin,) = opened
    with pytest.raises(StreamDapError, match="closed"):
        admin.brokers()
    with pytest.raises(StreamDapError, match="closed"):
        admin.has_workers()


def test_of_two_accepts_one_wins_and_neither_raises_another_refusal(client, name):
    city = client.problem(name)
    city.init(metric="manhattan", radius=1, emit="on_change", wait=True)
    city.upsert_col("soup", at=[9], as_of=1)
    city.remove_row("nobody", id="unrelated")

    def accept(courier):
        city.upsert_row(courier, at=[0], as_of=1)
        try:
            city.pin(courier, "soup", force=True, wait=True, id=courier)
        except RefusedEvent as error:
            return error.code, error.id, error.others

    couriers = ["ann", "bo", "cy", "di"]
    with ThreadPoolExecutor(1 if isinstance(client, LocalClient) else 4) as handlers:
        verdicts = dict(zip(couriers, handlers.map(accept, couriers)))
    with pytest.raises(RefusedEvent) as raised:
        city.query("pins")
    assert (raised.value.id, raised.value.others) == ("unrelated", [])
    ((winner, _),) = raised.value.result.pins
    assert verdicts == {courier: None if courier == winner else ("pin_conflict", courier, []) for courier in couriers}


def test_every_change_can_wait(client, name):
    city = client.problem(name)
    replies = client.subscribe(timeout=20)
    big = np.ones((600, 500), dtype=int) * 10**6
    for call in (city.drop, city.add_vertex, city.tick, city.configure, lambda wait: city.init(big, cols=3, wait=wait)):
        with pytest.raises(RefusedEvent):
            call(wait=True)
    city.init(big, wait=True)
    city.set_row(0, np.zeros(500, dtype=int), wait=False)
    city.batch(Changes().configure(threshold=2 * 10**6, remember=0).remove_col(0, as_of=5, final=True), wait=True)
    with pytest.raises(TypeError, match="wait belongs on the batch"):
        Changes().pin(0, 1, wait=True)
    assert city.query(id=name).pairs == 0
    assert not [reply for reply in takewhile(lambda reply: reply.id != name, replies) if "probe" in reply.problem]


@pytest.mark.parametrize("kind", [pytest.param("through the broker", marks=pytest.mark.slow), "local"])
def test_on_refusal_takes_each_refusal_and_may_use_the_client(kind, name, request):
    heard = []

    def on_refusal(error):
        heard.append((error.id, city.query().weight))
        client.flush()

    make = LocalClient if kind == "local" else partial(Client, request.getfixturevalue("broker"))
    with make(on_refusal=on_refusal) as client:
        city = client.problem(name)
        city.init([[4]])
        for number in range(3):
            city.remove_row("nobody", id=number)
        with pytest.raises(RefusedEvent):
            city.remove_row("nobody", wait=True)
        with pytest.raises(RefusedEvent):
            client.problem(f"{name}-typo").query()
        client.flush()
        assert heard == [(0, 4), (1, 4), (2, 4)]


def test_an_on_refusal_that_fails_or_hangs_does_not_hang_the_client(broker, name, caplog):
    may_return = threading.Event()

    def on_refusal(error):
        if error.id == "exit":
            sys.exit(1)
        may_return.wait()
        client.problem(name).init([[7]])

    with Client(broker, on_refusal=on_refusal) as client:
        client.problem(name).drop(id="exit")
        client.flush()
        assert "on_refusal failed" in caplog.text
        client.problem(name).drop()
        with pytest.raises(TimeoutError):
            client.flush(1)
        threading.Timer(0.2, may_return.set).start()
    with Client(broker) as client:
        assert client.problem(name).query().weight == 7


def test_the_async_client_waits_and_gives_refusals_to_a_coroutine(broker, name):
    heard = []

    async def main():
        async def on_refusal(error):
            heard.append((error.id, (await city.query()).weight))
            await client.flush()

        async with AsyncClient(broker, on_refusal=on_refusal) as client:
            city = client.problem(name)
            await city.init([[4], [3]], wait=True)
            await city.remove_row("nobody", id="late")
            await client.flush()
            accepts = (city.pin(row, 0, wait=True) for row in range(2))
            won, lost = await asyncio.gather(*accepts, return_exceptions=True)
            assert (won, lost.code) == (None, "pin_conflict")
            async with aclosing(client.watch(name, latest=True, pairs=True)) as assignments:
                assert await anext(assignments) == {(0, 0)}
            await city.remove_row("nobody", id="last")

    asyncio.run(main())
    assert heard == [("late", 4), ("last", 4)]


def test_refusals_that_nobody_collects_are_logged_and_still_raised(broker, name, caplog):
    client = Client(broker)
    for _ in range(100):
        client.problem(f"{name}\x1b").add_vertex()
    wait_until(
        lambda: caplog.text.count("was refused") + sum(map(int, re.findall(r"(\d+) more", caplog.text))) == 100,
        "the log",
    )
    assert "unknown_problem" in caplog.text
    assert not any("\x1b" in message for message in caplog.messages)
    with pytest.raises(RefusedEvent, match="99 more"):
        client.close()
