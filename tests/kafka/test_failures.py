"""A fault of ours stalls only its partition, and `repair --skip-offset` gets past it."""

import json

import pytest
from operating import follow_advice, patched_worker
from support import cli

from harness.cluster import topics
from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client
from stream_dap.client.publisher import partition_of

FAULTY_ENGINE = """
from stream_dap.engine.ops import upserts
write = upserts.write
upserts.write = lambda *given: 1 / (given[2].get("row") != "x") and write(*given)
"""
FAULTY_SNAPSHOT = """
from stream_dap.state import changelog, traits
changelog.Changelog.needs_snapshot = lambda self: self.stored_bytes > self.state_bytes()
dump_clock = traits.dump_clock
traits.dump_clock = lambda clock: 1 / (not clock.not_before) and dump_clock(clock)
"""
SICK = partition_of(b"sick", 4)


def stalls(worker):
    return json.loads(worker.get("/health")[1] or "{}").get("stalled")


@pytest.mark.parametrize("flags", [(), ("--standby",)])
def test_a_record_that_raises_stalls_its_partition_until_it_is_skipped(kafka, name, flags):
    assert partition_of(b"hard", 4) != SICK
    faulty = {"command": patched_worker(FAULTY_ENGINE)}
    with Client(kafka, name) as client:
        sick, well = client.problem("sick"), client.problem("hard")
        with Worker(kafka, name, *flags, **faulty) as worker:
            sick.init([[1]])
            well.init([[2]])
            client.flush()
            producer = topics.producer(kafka)
            for value in (b'{"op":"set_cell","row":0,"col":0,"weight":5}', b'{"op":"upsert_row","row":"x","id":7}'):
                producer.produce(f"{name}.events", value, "sick", partition=SICK)
            producer.flush()
            [(partition, why)] = wait_until(lambda: stalls(worker), "the partition to stall").items()
            assert (partition, "raised ZeroDivisionError" in why) == (str(SICK), True)
            assert well.query().weight == 2
            assert worker.get("/live")[0] == 200
            assert worker.metric('stream_dap_partitions{state="failed"}') == 1
            assert f"PARTITION {SICK} IS STALLED" in worker.log()
        # A rebuild from the input must skip it too.
        for advice in (why, f"stream-dap repair --partition {SICK} --discard-state")[: 2 - len(flags)]:
            follow_advice(kafka, name, advice)
            with Worker(kafka, name, *flags, **faulty):
                assert sick.query().weight == 5
    letter = next(iter(topics.read(kafka, f"{name}.dead-letters")))
    assert (b'"x"' in letter.value(), dict(letter.headers())["code"]) == (True, b"skipped")
    replies = [json.loads(record.value()) for record in topics.read(kafka, f"{name}.results")]
    assert {reply["id"] for reply in replies if reply.get("code") == "skipped"} == {7}


def test_a_record_that_is_journaled_can_be_skipped_and_subscribers_start_afresh(kafka, name):
    faulty = {"command": patched_worker(FAULTY_SNAPSHOT)}
    common = "--broker", kafka, "--app-id", name
    with Client(kafka, name) as client:
        sick = client.problem("sick")
        with Worker(kafka, name, **faulty) as worker:
            sick.init([[2]], emit="on_change")
            offset = sick.query().source.offset + 1
            client.flush()
            producer = topics.producer(kafka)
            value = json.dumps({"op": "upsert_row", "row": "x", "weights": {0: 9}, "not_before": 1, "meta": "x" * 999})
            producer.produce(f"{name}.events", value, "sick", partition=SICK)
            producer.flush()
            assert "between records" in wait_until(lambda: stalls(worker), "the partition to stall")[str(SICK)]
        assert "has no record at offset 99" in cli("repair", "--skip-offset", f"{SICK}:99", *common).stderr
        assert cli("repair", "--skip-offset", f"{SICK}:{offset}", *common).returncode == 0
        with Worker(kafka, name, **faulty):
            result = sick.query("changes")
            assert (result.weight, result.reset, result.changes["added"]) == (2, True, [(0, 0)])
    assert "already holds" in cli("repair", "--skip-offset", f"{SICK}:0", *common).stderr
