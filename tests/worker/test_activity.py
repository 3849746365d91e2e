import pytest
from prometheus_client import generate_latest
from support import Driver

from stream_dap.worker import activity, busy, metrics


def test_history_is_bounded_thinned_and_starts_again_at_init(monkeypatch):
    driver = Driver()
    driver("init", weights=[[0]])
    watched = activity.Activity(driver.engine)
    for step in range(2000):
        monkeypatch.setattr(activity.time, "time", lambda step=step: step / 4)
        driver("set_cell", row=0, col=0, weight=step)
        driver("query")
        watched.applied(driver.run, ["p"], is_counted=True)
    points = watched.summaries["p"].points()
    assert (len(points), points[-3:]) == (120, [(498, 1992), (499, 1996), (499.75, 1999)])
    driver("configure", threshold=1)
    watched.applied(driver.run, ["p"], is_counted=True)
    assert watched.summaries["p"].points() == points
    driver("init")
    watched.applied(driver.run, ["p"], is_counted=True)
    assert watched.summaries["p"].points() == []


def test_a_problem_that_takes_a_third_of_the_time_has_that_share_and_is_forgotten_later(monkeypatch):
    now = 0
    monkeypatch.setattr(busy.time, "monotonic", lambda: now)
    watched = busy.BusyTime()
    for now in range(1000):  # noqa: B007
        watched.add([("large", 1 / 3), ("small", 0.001)])
    assert watched.shares(None) == pytest.approx({"large": 1 / 3, "small": 0.001}, rel=0.02)
    now = 2000
    watched.add([])
    assert watched.shares(("stuck", 600)) == pytest.approx({"stuck": 1}, rel=0.001)


def test_a_run_counts_time_for_its_problems_and_not_for_keys_that_name_none():
    driver = Driver()
    driver("init")
    assert driver("nonsense")["code"] == "unknown_op"
    assert (list(driver.run.touched), len(driver.run.seconds)) == (["p"], 1)
    driver.raw({"op": "nonsense"}, b"\xff")
    assert driver.run.seconds == []


def test_the_metric_names_a_few_problems_as_short_text():
    metrics.show_busiest({0: {f'{share}"\n{"x" * 500}': share / 100 for share in range(10)}, 1: {"quiet": 0.001}})
    lines = [line for line in generate_latest(metrics.REGISTRY).decode().splitlines() if "problem=" in line]
    assert sorted(line.split()[-1] for line in lines) == ["0.07", "0.08", "0.09"]
    assert max(map(len, lines)) < 180
