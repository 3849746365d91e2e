"""The real worker of each release is killed, and this one takes over, while a subscriber folds `changes`."""

import json
import random
import subprocess
from collections import defaultdict

import pytest
from support import WEIGHTS

from harness.cluster import released, topics
from harness.cluster.processes import Worker, wait_until
from harness.judges.model import Model
from harness.workloads.traffic import Traffic
from stream_dap.state.records import FORMAT_VERSION

# Each snapshots once, early. When a record says so, it dies between sending the results and storing their input.
FIRST_WORKER = """
import os, stream_dap.cli
from stream_dap.worker.partition import Partition
store = Partition._store
async def store_or_die(self, outcome):
    values = [value for _, _, value in outcome.accepted]
    if any(b"die here" in value for value in values):
        os.kill(os.getpid(), 9)
    outcome.seconds = 60 * any(b"snapshot here" in value for value in values)
    await store(self, outcome)
Partition._store = store_or_die
stream_dap.cli.main()
"""
SECOND_WORKER = """
import os, stream_dap.cli
from stream_dap.worker.partition import Partition
start = Partition._start
def start_or_die(self, covered, writes):
    entry = b"".join(packed for one in covered for packed in one.entry)
    if b"die here" in entry:
        [one.sent.result() for one in covered]
        os.kill(os.getpid(), 9)
    self.changelog.replay_seconds += 60 * (b"snapshot here" in entry)
    start(self, covered, writes)
Partition._start = start_or_die
stream_dap.cli.main()
"""
OLD_WORKERS = {1: FIRST_WORKER, 2: SECOND_WORKER, 3: SECOND_WORKER}
PROBLEMS = [f"p{number}" for number in range(12)]


@pytest.fixture(params=released.COMMITS)
def version(request, first_release, second_release, third_release):
    return request.param


class Application:
    def __init__(self, broker, name, version):
        self.broker = broker
        self.name = name
        self.version = version
        self.traffic = Traffic(random.Random(2), WEIGHTS["ties"], 9, version)
        self.producer = topics.producer(broker)

    def events(self):
        """Returns the input up to the last record that we sent. Workers' ticks are among it."""
        records = list(topics.read(self.broker, f"{self.name}.events"))
        return records[: 1 + max(record.offset() for record in records if record.key() == b"last")]

    def send(self, rounds, meta=None):
        events = [(problem, self.traffic.next(problem)) for _ in range(rounds) for problem in PROBLEMS]
        events.append(("last", {"op": "init", "weights": [[1]], "emit": "on_change", "meta": meta}))
        for problem, event in events:
            self.producer.produce(f"{self.name}.events", json.dumps(event), problem)
        self.producer.flush()

    def settle(self):
        topics.wait_for_workers(self.broker, self.name)

    def check(self):
        """Returns how many repeats the subscriber dropped."""
        replies, mark, repeats = defaultdict(list), (-1, 0), 0
        for record in topics.read(self.broker, f"{self.name}.results"):
            reply = json.loads(record.value())
            place = reply["source"]["offset"], reply["source"]["index"]
            repeats += place <= mark
            if place > mark:
                replies[place[0]].append(reply)
                mark = place
        model = Model()
        for record in self.events():
            model.release = self.version if record.offset() < self.upgraded_at else FORMAT_VERSION
            event = json.loads(record.value())
            model.follow(record.key().decode(), event, replies[record.offset()], record.timestamp()[1])
        return repeats


def old_worker(broker, name, version):
    command = [*released.python(version), "-c", OLD_WORKERS[version], "worker"]
    return Worker(broker, name, "--partitions", "1", command=command)


def test_changes_add_up_across_an_upgrade_after_kill_9(kafka, name, version):
    application = Application(kafka, name, version)
    with old_worker(kafka, name, version) as old:
        application.send(20, "snapshot here")
        application.settle()
        application.send(120)  # a journal tail full of ties, with more results than one window of them
        application.settle()
        application.send(8, "die here")
        assert old.process.wait(30) == -9
    answered = (json.loads(record.value()) for record in topics.read(kafka, f"{name}.results"))
    application.upgraded_at = 1 + max(reply["source"]["offset"] for reply in answered)
    with Worker(kafka, name) as new:
        application.settle()
        application.send(10)
        application.settle()
        new.kill()
    with Worker(kafka, name):
        application.send(20)
        application.settle()
    assert application.check() > 0

    stored = {record.key(): record.value() for record in topics.read(kafka, f"{name}-problems-changelog")}
    assert {value[3] for value in stored.values() if value} == {FORMAT_VERSION}
    if version < FORMAT_VERSION:
        with pytest.raises(RuntimeError, match=f"format version {FORMAT_VERSION}"), old_worker(kafka, name, version):
            pass


def test_a_new_worker_waits_until_the_old_ones_have_left(kafka, name, version):
    application = Application(kafka, name, version)
    with old_worker(kafka, name, version) as old, Worker(kafka, name) as new:
        application.send(30)
        application.settle()
        wait_until(lambda: b"waiting_for" in new.get("/health")[1], "the new worker to name the others")
        waiting = {"status": "waiting", "partitions": [], "waiting_for": "the workers of another release"}
        assert json.loads(new.get("/health")[1]) == waiting
        old.stop()
        application.upgraded_at = len(application.events())
        wait_until(lambda: json.loads(new.get("/health")[1])["status"] == "ready", "the new worker to take over")
        application.send(30)
        application.settle()
    application.check()


def test_the_released_client_works_with_this_worker(broker, name, version):
    program = f"""
from stream_dap.client import Client, RefusedEvent
with Client({broker!r}) as client:
    problem = client.problem({name!r})
    problem.init([[4, 9], [None, 3]], rows=["ann", "bo"], objective="min")
    print(problem.query(["assignment", "changes"]).changes["added"])
    problem.init(rows=60_000, cols=60_000)
    try:
        print(len(problem.query("prices").prices["rows"]))
    except RefusedEvent as error:
        print(error.code)
    problem.drop()
"""
    output = subprocess.check_output([*released.python(version), "-c", program], text=True)
    assert output.splitlines() == ["[('ann', 0), ('bo', 1)]", "result_too_large" if version == 1 else "60000"]
