"""Late, repeated and racing events on Apache Kafka, judged from the topics."""

import pytest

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


@pytest.mark.parametrize(("between", "is_twice"), [(["give-up 4", "reassign 1"], False), ([], True)])
def test_the_judge_lets_a_reassigned_order_wait_through_a_logoff(between, is_twice):
    ledger = harsh_check._Ledger()
    for fact in ["reassign 1", "logoff 2", "login 3", *between]:
        row = {"pinned_to": "ann"} if fact.startswith("reassign") else {"row": "ann"}
        ledger.follow({"id": fact, "col": "soup", **row}, 4, [])
    ledger.follow({"id": "accept 5", "row": "bo", "col": "soup"}, 5, [])
    assert ledger.faults["orders won twice"] == ({"soup"} if is_twice else set())
