"""`export` and `solve` give the live results again."""

import json
import random
import time

from support import WEIGHTS, cli

from harness.cluster import topics
from harness.cluster.processes import Worker
from harness.workloads.traffic import Traffic
from stream_dap.client import Client


def without_source(lines):
    return [{field: value for field, value in json.loads(line).items() if field != "source"} for line in lines]


def test_an_export_gives_the_live_results_again(kafka, name):
    traffic = Traffic(random.Random(5), WEIGHTS["ties"], 6)
    traffic.timestamp = lambda: round(1000 * time.time())
    producer = topics.producer(kafka, partitioner="murmur2_random", transactional_id=name)
    producer.init_transactions()
    odd = [
        None,
        b'{"op": "set_cell", "row": 0, "col": 0,\n "weight": NaN}',
        b'\0\0\0\0\1{"op": "query", "meta": "\xc3\xa9"}',
    ]
    with Worker(kafka, name) as worker, Client(kafka, name) as client:
        for values in ([json.dumps(traffic.next("city")).encode() for _ in range(150)] for _ in range(4)):
            producer.begin_transaction()
            for value in values:
                producer.produce(f"{name}.events", value, b"city")
            producer.commit_transaction()
        for values, end in ((odd, producer.commit_transaction), ([b'{"op": "init"}'], producer.abort_transaction)):
            producer.begin_transaction()
            for value in values:
                producer.produce(f"{name}.events", value, b"city")
            producer.flush()
            end()
        client.problem("other").init([[1]], emit="on_change")
        city = client.problem("city")
        city.init([[1]], emit="on_change", if_absent=True, wait=True)
        seen = client.watch("city", timeout=30)
        assert next(seen) == {0: 0}
        city.upsert_row(0, ttl=0.5, as_of=time.time())
        assert next(seen) == {}  # A worker's tick has done that.
        city.upsert_row(0, ttl=9, as_of=1, wait=True)
        assert worker.metric("stream_dap_stale_events_total") > 1
    where = "--broker", kafka, "--app-id", name
    exported = cli("export", "city", *where)
    assert (exported.returncode, exported.stderr) == (0, "")
    live = cli("results", "--problem", "city", "--no-follow", *where).stdout.splitlines()
    assert len(live) > 150
    replayed = cli("solve", "-", stdin=exported.stdout.encode()).stdout.splitlines()
    assert without_source(replayed) == without_source(live)


def test_an_export_says_what_it_lacks(kafka, name):
    with Client(kafka, name):
        producer = topics.producer(kafka)
        records = [
            (0, b"{"),
            (0, b'{"op": "init", "problem": "other"}'),
            (0, b'{"op": "tick"}'),
            (1, b'{"op": "query"}'),
        ]
        for partition, value in records:
            producer.produce(f"{name}.events", value, b"city", partition)
            producer.flush()
    where = "--broker", kafka, "--app-id", name
    done = cli("export", "city", *where)
    assert [json.loads(line)["op"] for line in done.stdout.splitlines()] == ["tick", "query"]
    for words in ("partition 0, offset 0", "partition 0, offset 1", "partitions 0, 1", "no longer holds an init"):
        assert words in done.stderr
    missing = cli("export", "typo", *where)
    assert (missing.returncode, missing.stdout) == (1, "")
    assert "no event of problem 'typo'" in missing.stderr
