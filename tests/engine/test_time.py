"""Clocks, deadlines, and the results that a problem sends by itself."""

import pytest
from support import Driver, Stored

from stream_dap import _native
from stream_dap._native import SECOND
from stream_dap.model.timers import NEVER


def lines(driver, **fields):
    return [line["id"] for side in driver("query", include=["lines"], **fields)["lines"].values() for line in side]


def test_a_line_leaves_on_the_dot_and_before_the_event():
    driver = Driver()
    driver("init", clock="event")
    driver("upsert_row", row="ann", ttl=0.2, time=0.1)
    assert lines(driver, time=0.299999) == ["ann"]
    assert driver("set_row", row="ann", weights={}, time=0.3)["code"] == "unknown_row"
    assert lines(driver) == ["ann"]  # the refused event has not moved the clock
    result = driver("query", include=["changes"], time=0.3)
    assert (result["expired"], result["version"]) == ({"rows": ["ann"], "cols": []}, 1)
    assert "expired" not in driver("query", include=["changes"])


def test_the_clock_follows_records_and_never_goes_back():
    driver = Driver()
    for driver.seconds, op, fields in ((100, "init", {}), (40, "upsert_row", {"row": "ann", "ttl": 10})):
        driver(op, **fields)
    for driver.seconds in (109.999, -0.001, 1e12):  # the last two are no times
        assert lines(driver) == ["ann"]
    assert driver("tick", time=110)["code"] == "bad_field"
    driver.seconds = 110
    assert lines(driver) == []


@pytest.mark.parametrize("release", [{"op": "unpin", "row": "ann"}, {"op": "remove_col", "col": "pizza"}])
def test_a_pinned_line_stays_until_it_is_released(release):
    driver = Driver()
    driver("init", clock="event", cols=["pizza"])
    driver("add_row", row="ann", weights=[1], ttl=5)
    driver("pin", row="ann", col="pizza")
    assert "ann" in lines(driver, time=60)
    assert "ann" not in lines(driver, assume=[release])
    assert "ann" in lines(driver)
    driver.send(release)
    assert "ann" not in lines(driver)


def test_emit_every():
    driver = Driver()
    assert driver("init", weights=[[1]], clock="event", emit_every=2, time=1) is None
    assert driver("tick", time=1.9) is None
    assert driver("tick", time=2)["changes"]["added"] == [[0, 0]]
    assert driver("set_cell", row=0, col=0, weight=5, time=4.5) is None
    assert driver("add_row", row=1, weights=[9], time=5.9) is None
    asked, emitted = driver.send({"op": "query", "id": "q", "time": 11})
    assert asked["id"] == "q"
    assert "id" not in emitted
    assert emitted["changes"]["added"] == [[1, 0]]


def test_a_tick_is_asked_for_only_when_it_would_do_something():
    driver = Driver()
    driver.seconds = 1

    def due(op, **fields):
        driver(op, **fields)
        return driver.engine.problems["p"].next_tick() / SECOND

    assert due("init", weights=[[1]], emit_every=2) == 2
    driver.seconds = 2
    assert due("tick") == NEVER / SECOND
    assert due("upsert_row", row=1, ttl=60) == 4
    driver.seconds = 30
    assert due("upsert_row", row=1) == 90
    assert due("init", weights=[[1]], emit_every=2, clock="event") == NEVER / SECOND
    assert due("upsert_row", row=1, ttl=60) == NEVER / SECOND  # a tick does not move an event clock


def test_a_line_that_left_within_a_period_is_news_at_its_end():
    driver = Driver()
    driver.seconds = 1
    driver("init", emit_every=20)
    driver("upsert_row", row="ann", ttl=5)
    driver("query", include=["changes"])  # so that the departure is all the news there is
    driver.seconds = 9
    driver("tick")
    assert driver.engine.problems["p"].next_tick() == 20 * SECOND
    driver.seconds = 20
    assert driver("tick")["expired"] == {"rows": ["ann"], "cols": []}


@pytest.mark.parametrize("emits", [{"emit": "on_change"}, {"emit_every": 1000}])
@pytest.mark.parametrize(
    ("end", "added"),
    [(None, []), ({"op": "drop"}, []), ({"op": "init"}, []), ({"op": "init", "weights": [[1]]}, [[0, 0]])],
)
def test_a_problem_that_emits_says_when_it_ends(emits, end, added):
    driver = Driver()
    driver("init", weights=[[1, 2]], **emits)
    (result,) = driver.send(end)
    assert result["reset"] is True
    assert result["changes"] == {"added": added, "removed": []}
    if added:  # whoever asks the new problem still gets all of it
        assert driver("query", include=["changes"])["changes"]["added"] == added


def test_one_that_does_not_emit_ends_in_silence():
    driver = Driver()
    for op in ("init", "init", "drop"):
        assert driver(op) is None
        assert driver("query", include=["changes"], ignore_unknown=True)["reset"]


@pytest.mark.parametrize("emits", [{"emit_every": 2}, {}])
@pytest.mark.slow
def test_nothing_grows_with_arrivals_and_expiries(emits):
    driver = Driver()
    driver("init", metric="euclidean", radius=3, **emits)
    for number in range(26_000):
        side = "row" if number % 2 else "col"
        driver(f"upsert_{side}", **{side: f"line-{number}"}, at=[number % 50], ttl=25)
    problem = driver.engine.problems["p"]
    assert max(len(problem.rows.ids), len(problem.cols.ids), len(problem.clock.deadlines._queue)) < 200
    assert _native.memory(problem.solver) < 100_000
    assert len(problem.clock.expired) <= 12_500
    if not emits:
        result = driver("query", include=["changes"])
        assert sum(map(len, result["expired"].values())) + result["expired_omitted"] == 26_000 - 99


@pytest.mark.parametrize("snapshot", [False, True])
def test_deadlines_outlast_a_crash(snapshot):
    driver = Stored()
    driver("init")
    driver("upsert_row", row="ann", ttl=1)
    driver.raw({"op": "upsert_row", "row": "bo", "ttl": 1.5}, seconds=60 * snapshot)
    driver = Stored.resumed(driver.live)
    assert [lines(driver) for _ in range(6)] == [["ann", "bo"]] * 2 + [["bo"]] * 3 + [[]]


def test_a_tick_that_is_planned_early_after_many_renewals_expires_nothing_and_is_planned_again():
    driver = Driver()
    driver.seconds = 0
    driver("init")
    for driver.seconds in (0, 5):
        for row in range(50):
            driver("upsert_row", row=row, ttl=10)
    assert driver.engine.problems["p"].next_tick() == 10 * SECOND
    driver.seconds = 10
    assert len(lines(driver)) == 50
    assert driver.engine.problems["p"].next_tick() == 15 * SECOND


def test_a_result_that_is_too_large_is_not_tried_for_ever():
    driver = Driver(result_bytes=400)
    driver("init", weights=[[1] * 60] * 60, emit_every=0.1, split=False)
    assert driver("tick")["code"] == "result_too_large"
    assert driver.engine.problems["p"].next_tick() == NEVER


def test_subscribers_who_take_parts_hear_of_a_large_successor():
    driver = Driver(result_bytes=400)
    driver("init", emit_every=1)
    parts = driver.send({"op": "init", "weights": [[1] * 60] * 60})
    assert parts[0]["reset"] is True
    assert sum(len(part["changes"]["added"]) for part in parts) == 60


def test_huge_settings_come_back_from_a_snapshot_as_they_were():
    driver = Stored()
    driver.raw({"op": "init", "metric": "euclidean", "radius": 10**30 + 1}, seconds=60)
    assert Stored.resumed(driver.live)("query", include=["settings"])["settings"]["radius"] == 10**30 + 1
