import json
import random
import subprocess
import sys
from contextlib import ExitStack

import pytest
from operating import create
from support import ROOT, WEIGHTS

from harness.cluster import topics
from harness.cluster.faults import Faults
from harness.cluster.processes import STREAM_DAP, Worker, wait_until
from harness.judges.verify import FAULTS, verify
from harness.workloads import client_load
from harness.workloads.traffic import Traffic

# A worker is killed between the results and the state of its later input, or is handed each fetch twice.
# The kill goes by offset, as the clock decides how many slices and journal entries there are.
RESULTS_FIRST = """
start_entry = Partition._start_entry
def crashing(self):
    if self.applied > 80:
        os.kill(os.getpid(), 9)
    start_entry(self)
Partition._start_entry = crashing
"""
STATE_FIRST = """
answer = Partition._answer
def crashing(self, outcome):
    if self.applied > 80 and outcome.results:
        outcome.results = []
        self.store(wait=True)
        os.kill(os.getpid(), 9)
    answer(self, outcome)
Partition._answer = crashing
"""
TWICE = """
take = Partition.take
def twice(self, fetch):
    yield from take(self, fetch)
    if BROKEN:
        self.applied = fetch.start
    yield from take(self, fetch)
Partition.take = twice
"""
SABOTAGE = {
    "crash, right order": (RESULTS_FIRST, None),
    "crash, state first": (STATE_FIRST, "missing"),
    "redelivery, offset check": ("BROKEN = False" + TWICE, None),
    "redelivery, no offset check": ("BROKEN = True" + TWICE, "differing"),
}


@pytest.mark.parametrize("case", SABOTAGE)
def test_the_verifier_fails_exactly_when_the_worker_is_broken(kafka, name, case):
    patch, fault = SABOTAGE[case]
    imports = "import os, stream_dap.cli\nfrom stream_dap.worker.partition import Partition"
    command = [sys.executable, "-P", "-c", f"{imports}\n{patch}\nstream_dap.cli.main()", "worker"]
    traffic, producer = Traffic(random.Random(1), WEIGHTS["ties"], 5), topics.producer(kafka, linger_ms=200)
    with Worker(kafka, name, "--partitions", "1", command=command) as worker, ExitStack() as exits:
        for sent in range(40, 161, 40):
            for _ in range(40):
                producer.produce(f"{name}.events", json.dumps(traffic.next("p")), "p")
            producer.flush()
            wait_until(lambda n=sent: worker.process.poll() or worker.metric("stream_dap_events_total") >= n, "events")
            if sent == 40:  # so that there is some state to recover
                topics.wait_for_workers(kafka, name)
        if case.startswith("crash"):  # a journal of events applied twice would rightly stop a second worker
            assert worker.process.wait(30) == -9
            exits.enter_context(Worker(kafka, name))
        topics.wait_for_workers(kafka, name)
    counts = verify(kafka, name)
    if fault:
        assert counts[fault], counts
    else:
        assert not any(counts[kind] for kind in FAULTS), counts


def test_the_verifier_misses_no_event_that_was_called_delivered(kafka, name):
    create(kafka, f"{name}.events")
    producer = topics.producer(kafka)
    for number in (0, 2, 2, 4):
        producer.produce(f"{name}.events", json.dumps({"meta": number}), client_load.KEYS[0])
    producer.flush()
    counts = client_load.check_delivered(kafka, name, {0, 1, 2})
    assert counts == {"delivered": 3, "lost": 1, "doubled or reordered": 1}


def test_a_short_run_with_every_kind_of_fault(own_cluster):
    command = [STREAM_DAP[0], ROOT / "tools/chaos.py", "--seed", "1", "--faults", str(len(Faults.WEIGHTS))]
    command += ["--standbys", "1", "--rate", "100"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    faults, counts = map(json.loads, done.stdout.splitlines()[-2:])
    assert {kind: faults.get(kind) for kind in Faults.WEIGHTS} == dict.fromkeys(Faults.WEIGHTS, 1)
    assert counts["answers"] > 200
    assert min(counts["city answers"], counts["crowd answers"]) > 3
    assert counts["client answers"] > 10
    assert counts["delivered"] > 10
    assert counts["workers' ticks"] > 10
    assert counts["results with expired lines"] > 10
