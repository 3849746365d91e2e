"""Late, repeated and racing events on Apache Kafka, judged from the topics."""

from harness.cluster import topics
from harness.cluster.processes import Worker
from harness.judges import harsh_check
from harness.judges.verify import FAULTS, verify
from harness.workloads import harsh_day


def test_only_a_city_without_the_stamps_books_twice(own_cluster):
    with own_cluster() as kafka:
        with Worker(kafka.broker, "harsh"):
            harsh_day.play(kafka, "harsh", seed=1, seconds=10)
            topics.wait_for_workers(kafka.broker, "harsh")
        counts = harsh_check.check(kafka.broker, "harsh")
        verified = verify(kafka.broker, "harsh")
    assert not any(verified[fault] for fault in FAULTS)
    assert not any(counts["safe"][fault] for fault in harsh_check.FAULTS)
    assert all(counts["safe"][count] for count in ("accepts won", "accepts lost", "expiries"))
    assert all(counts["careless"][fault] for fault in harsh_check.FAULTS)
