import pytest
from support import Driver

from stream_dap import _native
from stream_dap.protocol.limits import LINE_CHARGE


def test_a_thousand_small_inits_cannot_claim_much_memory():
    driver = Driver(partition_cells=10**6)
    replies = [driver.send({"op": "init", "rows": 7000, "cols": 7000}, b"%d" % n) for n in range(1000)]
    assert {reply[0]["code"] for reply in replies if reply} == {"limit_exceeded"}
    assert len(driver.engine.problems) == 4
    assert sum(_native.memory(problem.solver) for problem in driver.engine.problems.values()) < 2 * 10**6


@pytest.mark.parametrize(
    "event",
    [
        {"op": "set_cell", "row": 2, "col": 2, "weight": 1},
        {"op": "set_row", "row": 0, "weights": {"0": 1, "1": 1, "2": 1}},
        {"op": "set_col", "col": 2, "weights": [None, None, 1]},
        {"op": "add_row", "row": 9, "weights": {"0": 1}},
        {"op": "add_vertex"},
        {"op": "init", "weights": [[1, 2, 3, 4]]},
        {"op": "query", "assume": [{"op": "set_cell", "row": 2, "col": 2, "weight": 1}]},
    ],
)
@pytest.mark.parametrize("limit", ["cells", "partition_cells"])
def test_only_allowed_pairs_count_and_every_way_to_add_one_is_checked(event, limit):
    driver = Driver(**{limit: 3 if limit == "cells" else 3 + 6 * LINE_CHARGE})
    assert driver("init", weights=[[1, 2, None], [3, None, None], [None, None, None]]) is None
    if event["op"] == "init" and limit == "partition_cells":
        event = event | {"weights": [[1, 2, 3, 4, 5]]}
    assert f"--max-{limit.replace('_', '-')})" in driver.send(event)[0]["message"]
    assert driver("set_row", row=0, weights={"1": 5, "2": 7}) is None
    assert driver("query")["weight"] == 10


def test_room_comes_back_when_a_problem_shrinks_is_replaced_or_goes():
    driver = Driver(partition_cells=500, partition_problems=2)
    init = {"op": "init", "rows": 10, "cols": 10}
    assert driver.send(init) == driver.send(init) == []
    assert "--max-partition-cells" in driver.send(init, b"q")[0]["message"]
    driver("batch", events=[{"op": f"remove_{side}", side: n} for side in ("row", "col") for n in range(9)])
    assert driver.send(init, b"q") == []
    assert "--max-partition-problems" in driver.send({"op": "init"}, b"r")[0]["message"]
    driver("drop")
    assert driver.send({"op": "init"}, b"r") == []


def test_growth_stops_at_the_limit_and_a_lowered_limit_still_lets_a_problem_work_and_shrink():
    driver = Driver(cells=6)
    driver("init", weights=[[1, 2], [3, 5]])
    assert driver("add_vertex")["code"] == "limit_exceeded"
    assert driver("add_row", row=2) is None
    driver.engine.limits = driver.engine.limits._replace(cells=1)
    assert driver("set_cell", row=0, col=0, weight=9) is driver("remove_row", row=2) is None
    assert driver("query")["weight"] == 14


def test_one_record_cannot_ask_for_unbounded_work_or_output():
    driver = Driver(batch_events=50, record_bytes=3000, partition_cells=10_000)
    driver("init", weights=[[1]])
    assert "--max-batch-events" in driver("batch", events=[{"op": "drop"}] * 51)["message"]
    assert "--max-batch-events" in driver("query", assume=[{"op": "add_vertex"}] * 51)["message"]
    assert "too many results" in driver("batch", events=[{"op": "query"}] * 50)["message"]
    assert "creates too much" in driver("batch", events=[{"op": "init", "rows": 100}] * 9)["message"]
    assert "too large" in driver("query", meta="m" * 3000)["message"]


def test_a_result_that_is_too_large_becomes_a_small_error_and_its_changes_stay_due():
    driver = Driver(result_bytes=700)
    driver("init", weights=[[1, 0], [0, 1]])
    error = driver("query", id=1, meta="m" * 700, include=["changes"])
    assert error["code"] == "result_too_large"
    assert error["id"] == 1
    assert "meta" not in error
    assert driver("query", include=["changes"])["changes"]["added"] == [[0, 0], [1, 1]]
