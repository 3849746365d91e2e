"""The source, the table and the gateway, on Apache Kafka."""

import asyncio
import os
import secrets
import statistics
import time
from pathlib import Path

import aiohttp
import orjson
from confluent_kafka.admin import AdminClient, NewTopic

from harness import ROOT
from harness.bench.report import require_equal
from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics
from harness.cluster.processes import STREAM_DAP, Connector, Worker, harness_module, spawn
from stream_dap.client import Client

_TOPIC = "db.public.tickets"
_TICKETS, _TENANTS, _STREAMS = 200_000, 5000, 1000
_LIFE = ("c", "open", None), ("u", "open", "ann"), ("u", "closed", "ann")


def _create(broker: str, name: str) -> None:
    admin = AdminClient({"bootstrap.servers": broker})
    admin.create_topics([NewTopic(name, 4, 1)])[name].result()


def _fill(broker: str, rng: Rng) -> None:
    """Each ticket is opened, assigned and closed, at random moments, in Debezium's envelope."""
    _create(broker, _TOPIC)
    producer = topics.producer(broker, queue_buffering_max_messages=0, enable_idempotence=True)
    steps = [0] * _TICKETS
    origin = {"version": "3.7.1.Final", "connector": "postgresql", "name": "db", "db": "postgres", "table": "tickets"}
    for at, ticket in enumerate((rng.permutation(len(_LIFE) * _TICKETS) % _TICKETS).tolist()):
        op, status, assignee = _LIFE[steps[ticket]]
        steps[ticket] += 1
        row = {"id": f"T{ticket}", "tenant": f"t{ticket % _TENANTS}", "status": status, "assignee": assignee}
        row["skill"] = "billing"
        envelope = {"before": None, "after": row, "source": origin | {"ts_ms": 10**12 + at, "lsn": at}, "op": op}
        producer.produce(_TOPIC, orjson.dumps(envelope), orjson.dumps({"id": row["id"]}))
    producer.flush()


def _records_a_second(broker: str, is_ours: bool) -> float:
    """It counts from the first event that the broker has. No worker runs."""
    app_id = f"source-{secrets.token_hex(3)}"
    _create(broker, f"{app_id}.events")
    ours = [*STREAM_DAP, "source", str(ROOT / "examples/tickets/tickets.py"), "--broker", broker, "--app-id", app_id]
    reader = topics.consumer(broker)
    places = topics.partitions(reader, f"{app_id}.events")
    process = spawn(ours if is_ours else [*harness_module("bench.bare_source"), broker, app_id], Path(os.devnull))
    records = len(_LIFE) * _TICKETS
    first = None
    written = 0
    while written < records + _TENANTS * is_ours:
        if process.poll() is not None:
            raise RuntimeError("the source has stopped")
        time.sleep(0.02)
        written = sum(reader.get_watermark_offsets(place, 30)[1] for place in places)
        first = first or (written and time.perf_counter())
    seconds = time.perf_counter() - (first or 0)
    process.kill()
    process.wait()
    return records / seconds


def _table_delays(broker: str, client: Client) -> None:
    desk = client.problem("desk")
    desk.init(rows=1000, cols=3500, default_weight=0, row_capacity=4, emit="on_change", table=True)
    with Connector("table", broker, "dap", "--topic", "assignees"):
        reader = topics.consumer(broker)
        reader.assign(topics.partitions(reader, "assignees"))
        require_equal(len(reader.consume(3500, 60)), 3500)
        queries, changes = [], []
        for ticket in range(300):
            time.sleep(0.03)
            start = time.perf_counter()
            desk.query()
            queries.append(time.perf_counter() - start)
            start = time.perf_counter()
            desk.upsert_col(f"T{ticket}")
            while orjson.loads(reader.poll(60).key())["col"] != f"T{ticket}":
                continue
            changes.append(time.perf_counter() - start)
    print("\n| On a desk of 3,500 tickets | Median | p99 |\n| --- | --: | --: |")
    for name, seconds in (("A query's round trip", queries), ("From a change to its committed record", changes)):
        cuts = statistics.quantiles(seconds, n=100)
        print(f"| {name} | {1000 * cuts[49]:.1f} ms | {1000 * cuts[98]:.1f} ms |")


async def _streams(gateway: Connector, client: Client) -> None:
    async def follow(session: aiohttp.ClientSession, name: str) -> None:
        async with session.get(f"http://127.0.0.1:{gateway.port}/problems/{name}/stream") as reply:
            require_equal(len(orjson.loads((await reply.content.readuntil(b"\n\n"))[6:])["changes"]["added"]), 20)
            await all_open.wait()
            client.problem(name).remove_row(0)
            require_equal(orjson.loads((await reply.content.readuntil(b"\n\n"))[6:])["pairs"], 19)
            threads.append(len(os.listdir(f"/proc/{gateway.process.pid}/task")))

    names = [f"tenant-{number}" for number in range(_STREAMS)]
    for name in names:
        client.problem(name).init(rows=20, cols=20, default_weight=1, emit="on_change")
    client.flush()
    all_open = asyncio.Barrier(_STREAMS)
    threads: list[int] = []
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        await asyncio.gather(*(follow(session, name) for name in names))
    print(f"\n{_STREAMS:,} streams of as many problems: {max(threads)} threads, {gateway.peak_bytes() / 1e6:.0f} MB.")


def run(rng: Rng, repeats: int) -> None:
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        broker = cluster.broker
        _fill(broker, rng)
        runs = [[_records_a_second(broker, is_ours) for is_ours in (True, False)] for _ in range(repeats)]
        ours, bare = map(statistics.median, zip(*runs))
        print("| Records a second | `source` | A bare loop | Ratio |\n| --- | --: | --: | --: |")
        print(f"| Debezium's JSON | {ours:,.0f} | {bare:,.0f} | {ours / bare:.2f} |")
        with Worker(broker, "dap"), Client(broker) as client:
            _table_delays(broker, client)
            with Connector("gateway", broker, "dap") as gateway:
                asyncio.run(_streams(gateway, client))
