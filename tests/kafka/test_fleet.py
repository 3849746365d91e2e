"""Several workers: standbys that are spread, limits that differ, and losses that used to be silent."""

import json
import signal
from collections import Counter
from contextlib import ExitStack, closing

from operating import ONE, create
from support import cli

from harness.cluster import topics
from harness.cluster.processes import Worker, wait_until
from harness.judges.verify import FAULTS, verify
from stream_dap.client import Client


def health(worker):
    return json.loads(worker.get("/health")[1] or "{}")


def settle(workers, partitions):
    def is_settled():
        found = list(map(health, workers))
        held = [[*one.get("partitions", ()), *one.get("standby", ())] for one in found]
        copies = Counter(number for numbers in held for number in numbers)
        is_even = {len(numbers) for numbers in held} == {2 * partitions // len(workers)}
        return (
            is_even and copies == dict.fromkeys(range(partitions), 2) and {one["status"] for one in found} == {"ready"}
        )

    wait_until(is_settled, "each partition to have one standby")


def test_four_workers_hold_half_each_and_answer_for_one_another(kafka, name):
    """The group would take minutes to replace a silent worker, so only a standby can pass this."""
    flags = "--partitions", "6", "--standbys", "1", "--session-timeout", "300"
    names = [f"p{number}" for number in range(24)]

    def answers(weight):
        for one in names:
            client.problem(one).set_cell(0, 0, weight)
        return {client.problem(one).query("assignment").weight for one in names}

    with ExitStack() as exits:
        workers = [exits.enter_context(closing(Worker(kafka, name, *flags))).ready() for _ in range(3)]
        client = exits.enter_context(Client(kafka, name))
        for one in names:
            client.problem(one).init([[1]])
        settle(workers, 6)
        workers.append(exits.enter_context(closing(Worker(kafka, name, *flags))))
        assert answers(2) == {2}
        settle(workers, 6)
        assert [worker.log().count("restored partition") for worker in workers[3:]] == [3]
        assert workers.pop(0).stop() == 0
        assert answers(3) == {3}
        settle(workers, 6)
        for weight, harm in ((4, signal.SIGSTOP), (5, signal.SIGKILL)):
            workers[0].process.send_signal(harm)
            assert answers(weight) == {weight}
            assert {json.loads(workers[1].get(f"/problems/{one}")[1])["weight"] for one in names[:8]} == {weight}
            listing = json.loads(workers[2].get("/problems")[1])
            assert (len(listing["problems"]), listing["complete"], "warnings" in listing) == (24, True, False)
            assert [worker.get("/health")[0] for worker in workers[1:]] == [200, 200]
        client.flush()
    counts = verify(kafka, name)
    assert not any(counts[fault] for fault in FAULTS), counts


def test_workers_with_other_limits_wait_and_say_which(kafka, name):
    with Worker(kafka, name, *ONE) as first, Worker(kafka, name, "--max-lines", "1") as second:
        wait_until(
            lambda: "--max-lines 2,000,000 (this one has 1)" in health(second).get("waiting_for", ""), "the cause"
        )
        assert health(second)["partitions"] == []
        assert "--max-lines" in second.log()
        first.stop()
        wait_until(lambda: health(second)["partitions"] == [0], "the second to take over")


def test_one_id_on_two_partitions_is_noticed(kafka, name):
    with Worker(kafka, name, "--partitions", "2") as first, Worker(kafka, name) as second:
        wait_until(lambda: [len(health(one)["partitions"]) for one in (first, second)] == [1, 1], "a partition each")
        producer = topics.producer(kafka)
        for partition in (0, 1):
            producer.produce(f"{name}.events", b'{"op": "init", "if_absent": true}', "city", partition)
        producer.flush()
        wait_until(lambda: sum(one.metric("stream_dap_split_problems") for one in (first, second)) == 1, "the metric")
        listed = cli("problems", "--broker", kafka, "--app-id", name)
        for text in (first.log() + second.log(), first.get("/problems")[1].decode(), listed.stdout, listed.stderr):
            assert "'city' is split over the partitions 0 and 1" in text
            assert "partitioner=murmur2_random" in text


def test_a_tombstone_is_logged_and_counted_and_can_be_ignored(kafka, name):
    create(kafka, f"{name}.events", cleanup_policy="")
    with Worker(kafka, name) as worker, Client(kafka, name) as client:
        client.problem("kept").init([[1]], tombstones="ignore")
        client.problem("lost").init([[1]], wait=True)
        producer = topics.producer(kafka)
        for key in ("kept", "lost"):
            producer.produce(f"{name}.events", None, key)
        producer.flush()
        assert client.problem("kept").query().pairs == 1
        assert [worker.metric(f'stream_dap_tombstones_total{{outcome="{one}"}}') for one in ("dropped", "ignored")] == [
            1,
            1,
        ]
        assert "A TOMBSTONE HAS DROPPED the problem 'lost'" in worker.log()
        assert b"# EOF" in worker.get("/metrics", Accept="application/openmetrics-text")[1]
        assert b"# EOF" not in worker.get("/metrics")[1]
    exported = cli("export", "kept", "--broker", kafka, "--app-id", name).stdout
    assert json.loads(cli("solve", "-", stdin=exported.encode()).stdout)["pairs"] == 1
