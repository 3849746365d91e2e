"""Watching a problem, and time that passes in silence."""

import asyncio
import json
import os
import random
import re
import subprocess
import sys
import time

import programs
import pytest
from operating import patched_worker
from support import ROOT, WEIGHTS, Driver, cli

from harness.cluster import topics
from harness.cluster.processes import Worker, wait_until
from harness.judges.model import Model
from harness.workloads.traffic import Traffic
from stream_dap.client import AsyncClient, Client, LocalClient, StreamDapError, local, taps
from stream_dap.client.following import Follower
from stream_dap.client.records import Replies
from stream_dap.demo import courier
from stream_dap.demo.day import made_up

NODE_MODULES = ROOT / ".cache" / "node" / "node_modules"
NO_TICKS = "from stream_dap.worker.ticks import Ticker\nTicker.send_due = lambda *_: 1"


@pytest.fixture(params=[pytest.param("through the broker", marks=pytest.mark.slow), "local"])
def client(request):
    with LocalClient() if request.param == "local" else Client(request.getfixturevalue("broker")) as client:
        yield client


@pytest.mark.parametrize("result_bytes", [10**6, 720])
@pytest.mark.slow
def test_a_follower_is_right_from_any_moment(result_bytes):
    """When it has no question left, or has just had an answer, it holds a best assignment."""
    checked = 0
    for seed in range(12):
        chance, driver, model = random.Random(seed), Driver(result_bytes=result_bytes), Model()
        traffic, replies, followers = Traffic(chance, WEIGHTS["signed"], 12, release=3), Replies(), []

        def send(event, driver=driver, replies=replies, followers=followers):
            for reply in filter(None, map(replies.add, driver.raw(event))):
                for follower in followers:
                    follower.hear(reply)

        for step in range(150):
            driver.seconds = step / 4
            event = traffic.next("p")
            model.tables = found if (found := model.attempt("p", event, driver.timestamp)) is not None else model.tables
            send(event)
            followers += [Follower()] * (step % 20 == 0)
            table = model.tables.get("p")
            for follower in followers:
                asks = follower.has_question()
                if asks:
                    model.tables = model.attempt("p", {"op": "tick", "ignore_unknown": True}, driver.timestamp)
                    table = model.tables.get("p")
                    send(follower.question())
                while follower.urgent:
                    send(follower.question())
                if table is None:
                    assert follower.current == {}
                elif (asks or table.init.get("emit") == "on_change") and not table.init.get("switch_penalty"):
                    instance, pairs = table.instance(), table.positions(follower.current)
                    assert instance.feasible(pairs)
                    assert instance.score(pairs) == pytest.approx(instance.score(instance.peer()))
                    checked += bool(pairs)
    assert checked > 1000


def test_a_watch_of_a_silent_problem_keeps_to_the_switch_penalty():
    with LocalClient() as client:
        depot = client.problem("depot")
        depot.init([[10], [11]], rows=["ann", "bo"], cols=["pizza"], objective="min", switch_penalty=5)
        assignments = client.watch("depot")
        assert next(assignments) == {"ann": "pizza"}
        depot.set_cell("bo", "pizza", 9)
        assert list(assignments) == []


def test_pairs_of_a_dropped_problem_do_not_pass_for_what_was_told():
    client = LocalClient()
    city = client.problem("p")
    city.init([[1]])
    city.query("changes")
    seen = client.watch("p")
    assert next(seen) == {0: 0}
    city.drop()
    assert next(seen) == {}
    city.init([[1]], emit_every=10**9)
    assert next(seen) == {0: 0}
    city.remove_row(0)
    assert next(seen) == {}


@pytest.mark.parametrize("emit", ["on_query", "on_change"])
def test_watch(client, name, emit):
    city = client.problem(name)
    city.init([[1, 0], [0, 1]], emit=emit)
    assert city.query("changes").pairs == 2
    city.set_cell(0, 1, 9)
    seen = client.watch(name, timeout=20)
    assert next(seen) == {0: 1, 1: 0}
    if emit == "on_query":  # watching has taken nothing away
        assert city.query("changes").changes["added"] == [(0, 1), (1, 0)]
    city.query("assignment", assume=[{"op": "remove_row", "row": 0}])
    city.remove_row(1)
    assert next(seen) == {0: 1}
    city.init([[3]], rows=["ann"], emit=emit)
    assert next(seen) == {"ann": 0}
    city.drop()
    assert next(seen) == {}
    city.init([[3]], rows=["bo"])
    assert next(seen) == {"bo": 0}


@pytest.mark.parametrize("emit", ["on_query", "on_change"])
def test_watch_can_skip_what_is_out_of_date(client, name, emit):
    city = client.problem(name)
    city.init(rows=["ann"], emit=emit)
    seen = client.watch(name, timeout=20, latest=True, pairs=True)
    assert next(seen) == set()
    for order in range(50):
        city.add_col(order, [order])
    client.flush()
    assert next(seen) == {("ann", 49)}


def test_watch_goes_on_when_results_stop_coming_by_themselves(client, name):
    city = client.problem(name)
    city.init([[2, 1]], emit="on_change")
    seen = client.watch(name, timeout=20)
    assert next(seen) == {0: 0}
    city.configure(emit="on_query")
    city.remove_col(0)
    assert next(seen) == {0: 1}


def test_watches_share_one_reader(broker, name):
    async def run():
        async with AsyncClient(broker) as client:
            await client.problem(name).init([[1]], emit="on_change", wait=True)
            before = len(os.listdir("/proc/self/task"))
            watches = [client.watch(name) for _ in range(200)]
            assert await asyncio.gather(*map(anext, watches)) == [{0: 0}] * 200
            await client.problem(name).remove_row(0)
            assert await asyncio.gather(*map(anext, watches)) == [{}] * 200
            assert len(os.listdir("/proc/self/task")) < before + 10

    asyncio.run(run())


def test_a_subscription_that_falls_behind_misses_nothing(broker, name, monkeypatch):
    monkeypatch.setattr(taps, "_MOST_BYTES", 2000)
    with Client(broker) as client:
        results = client.subscribe(name, timeout=20)
        client.problem(name).init(rows=1, emit="on_change")
        for col in range(100):
            client.problem(name).add_col(col, [col])
        client.flush()
        assert [next(results).weight for _ in range(100)] == list(range(100))


def test_a_row_with_several_columns_needs_pairs():
    client = LocalClient()
    client.problem("p").init([[1, 1]], row_capacity=2)
    assert next(client.watch("p", pairs=True)) == {(0, 0), (0, 1)}
    with pytest.raises(StreamDapError, match="pairs=True"):
        next(client.watch("p"))


def test_watch_tells_a_missing_worker_from_a_quiet_problem(kafka, name, caplog):
    with Client(kafka, name, timeout=600) as client:
        with pytest.raises(TimeoutError, match="no worker has answered in 1 seconds"):
            next(client.watch("city", timeout=1))
        with Worker(kafka, name):
            client.problem("city").init([[1]], emit="on_change", wait=True)
            seen = client.watch("city", timeout=5)
            assert next(seen) == {0: 0}
        caplog.clear()
        assert list(seen) == []
        assert "The watch of 'city' may be out of date: no worker is running" in caplog.text


def test_lines_leave_and_results_come_in_silence(client, name, monkeypatch):
    def move_local_clock(milliseconds):
        """A worker has the real clock, and its results are waited for."""
        monkeypatch.setattr(local, "_milliseconds", lambda: milliseconds)

    move_local_clock(1000)
    city = client.problem(name)
    results = client.subscribe(name, timeout=60)
    city.init(metric="haversine", radius=500, emit_every=0.2, if_absent=True)
    city.upsert_col("pizza", at={"lat": 52.52, "lon": 13.4}, needs={"bag"}, priority=3)
    city.upsert_row("ann", at={"lat": 52.521, "lon": 13.4}, tags=("bag",))
    move_local_clock(1250)
    first = next(results)
    paired = first
    while not paired.pairs:  # a period may end between two of those events
        paired = next(results)
    assert first.reset is True
    assert paired.weight == 111
    assert paired.changes["added"] == [("ann", "pizza")]
    city.upsert_row("ann", ttl=0.3)  # only now, or the row could leave before it is paired
    move_local_clock(2000)
    assert next(results).expired == {"rows": ["ann"], "cols": []}
    assert city.query("lines").lines["rows"] == []


def test_a_wrong_clock_empties_nothing_and_a_deadline_outlasts_kill_9(kafka, name):
    # The first worker sends no tick, so the deadline is the second's to keep however late the kill comes.
    with Worker(kafka, name, command=patched_worker(NO_TICKS)) as first, Client(kafka, name) as client:
        city = client.problem("city")
        city.init([[1]], emit="on_change")
        city.upsert_row(0, ttl=3600)
        seen = client.watch("city", timeout=30)
        assert next(seen) == {0: 0}
        producer = topics.producer(kafka, partitioner="murmur2_random")
        producer.produce(f"{name}.events", b'{"op": "tick"}', "city", timestamp=int(1000 * (time.time() + 86_400)))
        producer.flush()
        city.upsert_row("bo", {0: 5}, ttl=2)
        assert next(seen) == {"bo": 0}
        client.flush()  # the deadline is now in the stored state
        first.kill()
        with Worker(kafka, name):
            assert next(seen) == {0: 0}
            time.sleep(1)
            ticks = [record for record in topics.read(kafka, f"{name}.events") if b'"op":"tick"' in record.value()]
            assert len(ticks) == 1


def test_the_commands_query_and_problems(broker, name):
    with Client(broker) as client:
        client.problem(name).init([[2, 7]])
    answer = json.loads(cli("query", name, "--broker", broker).stdout)
    assert (answer["assignment"], answer["unassigned"]["cols"]) == ([[0, 1, 7]], [0])
    listed = {one["problem"]: one for one in map(json.loads, cli("problems", "--broker", broker).stdout.splitlines())}
    assert (listed[name]["cols"], listed[name]["partition"]) == (2, answer["source"]["partition"])
    missing = cli("query", f"{name}-typo", "--broker", broker)
    assert missing.returncode == 1
    assert missing.stdout == ""
    assert "does not exist" in missing.stderr


def test_the_kafkajs_example(kafka, name, tmp_path):
    if not (programs.find("node") and (NODE_MODULES / "kafkajs").exists()):
        pytest.skip("needs Node.js and kafkajs: `make test` fetches it if npm is there")
    printed = tmp_path / "printed"

    def shows(expected):
        wait_until(lambda: printed.read_text().endswith(json.dumps(expected, separators=(",", ":")) + "\n"), expected)

    with Worker(kafka, name, "--max-result-bytes", "800"), Client(kafka, name) as client, printed.open("w") as output:
        city = client.problem("city")
        city.init([[int(i == j) for j in range(80)] for i in range(80)])
        city.query("changes")
        city.set_cell(0, 1, 9)
        client.flush()
        command = [programs.find("node"), ROOT / "examples/watch.js", kafka, name, "city"]
        node = subprocess.Popen(command, stdout=output, env=os.environ | {"NODE_PATH": str(NODE_MODULES)})
        try:
            shows({i: i for i in range(80)})
            city.configure(emit="on_change")
            shows({0: 1, 1: 0} | {i: i for i in range(2, 80)})
            city.init([[1]], rows=["ann"], emit="on_change")
            shows({"ann": 0})
            city.drop()
            shows({})
        finally:
            node.kill()
            node.wait()


def test_the_courier_day_agrees_with_scipy(kafka, name):
    options = f"--broker {kafka} --app-id {name} --couriers 10 --orders 60 --days 1".split()
    with Worker(kafka, name, "--fetch-wait", "0.02"):
        printed = subprocess.check_output([sys.executable, ROOT / "tools/courier_day.py", *options], text=True)
    offline = courier.play(LocalClient(), "day", made_up(1, 10, 60), "time", seed=1)
    assert printed.splitlines()[2] == f"| time | {' | '.join(offline.cells())} |"
    assert re.fullmatch(r"[1-9][0-9,]{2,} answers were held to SciPy, with 0 faults.", printed.splitlines()[-1])
