"""The real worker of format version 1 is killed, and this one takes over, while a subscriber folds `changes`."""

import json
import random
import subprocess

import pytest
from support import WEIGHTS

from harness import released, topics
from harness.model import Model
from harness.processes import Worker, wait_until
from harness.traffic import Traffic

# It snapshots once, early. When a record says so, it dies between sending the results and storing their input.
OLD_WORKER = """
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
PROBLEMS = [f"p{number}" for number in range(12)]


class Application:
    def __init__(self, broker, name):
        self.broker, self.name, self.sent = broker, name, []
        self.traffic, self.producer = (
            Traffic(random.Random(2), WEIGHTS["ties"], 9, first_release=True),
            topics.producer(broker),
        )

    def send(self, rounds, meta=None):
        events = [(problem, self.traffic.next(problem)) for _ in range(rounds) for problem in PROBLEMS]
        events.append(("last", {"op": "init", "weights": [[1]], "emit": "on_change", "meta": meta}))
        for problem, event in events:
            self.producer.produce(f"{self.name}.events", json.dumps(event), problem)
        self.producer.flush()
        self.sent += events

    def settle(self):
        topics.wait_for_workers(self.broker, self.name)

    def check(self):
        """Returns how many repeats the subscriber dropped."""
        replies, mark, repeats = [[] for _ in self.sent], (-1, 0), 0
        for record in topics.read(self.broker, f"{self.name}.results"):
            reply = json.loads(record.value())
            place = reply["source"]["offset"], reply["source"]["index"]
            repeats += place <= mark
            if place > mark:
                replies[place[0]].append(reply)
                mark = place
        model = Model()
        for offset, ((problem, event), answered) in enumerate(zip(self.sent, replies)):
            model.resets = offset >= self.upgraded_at
            model.follow(problem, event, answered)
        return repeats


def old_worker(broker, name):
    return Worker(broker, name, "--partitions", "1", command=[*released.python(1), "-c", OLD_WORKER, "worker"])


def test_changes_add_up_across_an_upgrade_after_kill_9(kafka, name, first_release):
    application = Application(kafka, name)
    with old_worker(kafka, name) as old:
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
    assert {value[3] for value in stored.values() if value} == {2}
    with pytest.raises(RuntimeError, match="format version 2"), old_worker(kafka, name):
        pass


def test_a_new_worker_waits_until_the_old_ones_have_left(kafka, name, first_release):
    application = Application(kafka, name)
    with old_worker(kafka, name) as old, Worker(kafka, name) as new:
        application.send(30)
        application.settle()
        assert json.loads(new.get("/health")[1]) == {"status": "waiting", "partitions": []}
        old.stop()
        application.upgraded_at = len(application.sent)
        wait_until(lambda: json.loads(new.get("/health")[1])["status"] == "ready", "the new worker to take over")
        application.send(30)
        application.settle()
    application.check()


def test_the_released_client_works_with_this_worker(broker, name, first_release):
    program = f"""
from stream_dap.client import Client, RefusedEvent
with Client({broker!r}) as client:
    problem = client.problem({name!r})
    problem.init([[4, 9], [None, 3]], rows=["ann", "bo"], objective="min")
    print(problem.query(["assignment", "changes"]).changes["added"])
    problem.init(rows=60_000, cols=60_000)
    try:
        problem.query("prices")
    except RefusedEvent as error:
        print(error.code)
    problem.drop()
"""
    output = subprocess.check_output([*released.python(1), "-c", program], text=True)
    assert output.splitlines() == ["[('ann', 0), ('bo', 1)]", "result_too_large"]
