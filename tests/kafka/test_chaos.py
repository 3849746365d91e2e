import json
import random
import subprocess
import sys
from contextlib import ExitStack

import pytest
import topics
from processes import STREAM_DAP, Worker, wait_until
from support import ROOT, WEIGHTS
from traffic import Traffic
from verify import FAULTS, verify

# Each worker is killed between the two halves of its third flush, or is handed one fetch twice.
CRASH = """
flushes = []
def crashing(second):
    async def half(self, outcome):
        flushes.append(1)
        if len(flushes) == 3:
            os.kill(os.getpid(), 9)
        await second(self, outcome)
    return half
answer, store = Partition._answer, Partition._store
"""
TWICE = """
handle = Partition.handle
async def twice(self, fetch):
    await handle(self, fetch)
    if BROKEN:
        self.changelog.position = fetch.start
    await handle(self, fetch)
Partition.handle = twice
"""
SABOTAGE = {
    "crash, right order": (CRASH + "Partition._store = crashing(store)", None),
    "crash, state first": (CRASH + "Partition._answer, Partition._store = store, crashing(answer)", "missing"),
    "redelivery, offset check": ("BROKEN = False" + TWICE, None),
    "redelivery, no offset check": ("BROKEN = True" + TWICE, "differing"),
}


@pytest.mark.parametrize("case", SABOTAGE)
def test_the_verifier_fails_exactly_when_the_worker_is_broken(kafka, name, case):
    patch, fault = SABOTAGE[case]
    imports = "import os, stream_dap.cli\nfrom stream_dap.worker.partition import Partition"
    command = [sys.executable, "-c", f"{imports}\n{patch}\nstream_dap.cli.main()", "worker"]
    traffic, producer = Traffic(random.Random(1), WEIGHTS["ties"], 5), topics.producer(kafka)
    with Worker(kafka, name, "--partitions", "1", command=command) as worker, ExitStack() as exits:
        for sent in range(40, 161, 40):
            for _ in range(40):
                producer.produce(f"{name}.events", json.dumps(traffic.next("p")), "p")
            producer.flush()
            wait_until(lambda n=sent: worker.process.poll() or worker.metric("stream_dap_events_total") >= n, "events")
        if case.startswith("crash"):  # a journal of events applied twice would rightly stop a second worker
            assert worker.process.wait(30) == -9
            exits.enter_context(Worker(kafka, name))
        topics.wait_for_workers(kafka, name)
    counts = verify(kafka, name)
    assert counts[fault] if fault else not any(counts[kind] for kind in FAULTS), counts


def test_a_short_run_with_every_kind_of_fault(own_cluster):
    command = [STREAM_DAP[0], ROOT / "tools/chaos.py", "--seed", "1", "--faults", "8"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    counts = json.loads(done.stdout.splitlines()[-1])
    assert (counts["answers"] > 500, counts["city answers"] > 3) == (True, True)
    assert (counts["workers' ticks"] > 10, counts["results with expired lines"] > 10) == (True, True)
