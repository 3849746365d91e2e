"""Late, repeated and racing events on Apache Kafka, judged from the topics."""

from harness.judges import harsh_check
from harness.judges.verify import FAULTS, verify
from harness.workloads import harsh_day


def test_only_a_city_without_the_stamps_books_twice(own_cluster):
    with own_cluster() as kafka:
        heard = harsh_day.play(kafka, "harsh", seed=1, seconds=10)
        counts = harsh_check.check(kafka.broker, "harsh", heard)
        verified = verify(kafka.broker, "harsh")
    assert not any(verified[fault] for fault in FAULTS)
    assert [name for name in harsh_check.COUNTS if not counts["safe"][name]] == list(harsh_check.FAULTS)
    assert [fault for fault in harsh_check.FAULTS if counts["careless"][fault]] == list(harsh_check.STAMP_FAULTS)
