"""Time as the cost. The model's tests hold random traffic to the formula too."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import Driver, Stored

from harness.workloads.timed_city import START, TimedCity
from stream_dap import sentences
from stream_dap._native import SECOND


def two_couriers(driver=None, **settings):
    """Ann is near and slow. Bo is busy until 240, and his trip ends 1,800 m from the kitchen."""
    driver = driver or Driver()
    driver("init", metric="manhattan", cost="time", clock="event", **settings)
    driver("upsert_row", row="ann", at=[1500], speed=2)
    driver("upsert_row", row="bo", at=[9000])
    driver("upsert_col", col="pizza", at=[8000], to=[1800], done_at=240, pinned_to="bo")
    driver("upsert_col", col="soup", at=[0], to=[1000], ready_at=720)
    return driver


def test_a_busy_courier_starts_where_and_when_her_trip_ends():
    driver = two_couriers()
    driver("upsert_row", row="bo", at=[8500])
    result = driver("query", include=["assignment", "schedule", "settings"], explain={"col": "soup"})
    assert result["assignment"] == [["bo", "pizza", 100 + 2 * 100 + 2 * 1240], ["bo", "soup", 600 + 2 * 720 + 2 * 200]]
    assert result["schedule"] == [["bo", "soup", 360, 600]]
    best, other = result["explanation"]["candidates"]
    assert best["parts"] == {"free_in": 240, "ride": 360, "ready_in": 720, "trip": 200}
    assert other["weight"] == 750 + 2 * 750 + 2 * 500
    assert "is free in 4 min, then a ride of 6 min" in sentences._candidate(best, "col", result["settings"])


def test_a_plan_becomes_an_offer_when_she_must_leave_and_a_restore_keeps_that_time():
    driver = two_couriers(Stored(), offer_ttl=45, emit="on_change")
    driver.write(driver.log.checkpoint())
    driver = Stored.resumed(driver.live, driver.told)
    assert driver("tick", time=314) is None
    assert driver("tick", time=315)["offered"] == [["bo", "soup", 360]]


def test_the_worker_plans_a_tick_for_each_step_only_while_time_matters():
    driver = Driver()
    driver.seconds = 1000
    driver("init", metric="manhattan", cost="time", emit="on_change")
    driver("upsert_col", col="soup", at=[0], ready_at=1030)
    problem = driver.engine.problems["p"]
    assert problem.next_tick() == 1020 * SECOND
    driver.seconds = 1050
    driver("tick")
    assert problem.next_tick() > 10**10 * SECOND


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"op": "upsert_row", "row": "ann", "at": [5], "speed": 0}, "speed must be"),
        ({"op": "upsert_row", "row": "new", "speed": -1}, "speed must be"),
        ({"op": "configure", "speed": 0}, "speed must be"),
        ({"op": "upsert_col", "col": "soup", "at": [5], "ready_at": 1766300600000}, "milliseconds"),
        ({"op": "upsert_col", "col": "pizza", "done_at": 1766300600000}, "milliseconds"),
        ({"op": "upsert_col", "col": "soup", "at": [5], "to": [1, 2]}, "to "),
        ({"op": "upsert_col", "col": "new", "to": {"lat": 1, "lon": 2}}, "to "),
        ({"op": "init", "cost": "time"}, "needs a metric"),
        ({"op": "init", "cost": "time", "metric": "manhattan", "objective": "max"}, '"min"'),
    ],
)
def test_bad_input_is_named_and_changes_nothing(event, cause):
    driver = two_couriers()

    def state():
        return driver("query", include=["assignment", "lines", "settings"]) | {"source": None}

    before = state()
    assert cause in driver(**event)["message"]
    assert state() == before


@pytest.mark.parametrize("trait", [{"speed": 3}, {"ready_at": 5}, {"to": [1]}, {"done_at": 5}])
def test_a_problem_that_goes_by_distance_refuses_the_traits_of_time(trait):
    driver = Driver()
    driver("init", metric="manhattan")
    side = "row" if "speed" in trait else "col"
    assert '"cost": "time"' in driver(f"upsert_{side}", **{side: "x"}, at=[0], **trait)["message"]
    assert driver("query", include=["lines"])["lines"] == {"rows": [], "cols": []}


@pytest.mark.parametrize(("couriers", "orders", "in_hot_spots"), [(900, 200, 0), (330, 300, 0.7), (120, 500, 1)])
@pytest.mark.parametrize("radius", [None, 1500])
def test_pairs_on_demand_give_the_optimum_of_all_pairs(couriers, orders, in_hot_spots, radius):
    city = TimedCity(np.random.default_rng(couriers), couriers, orders, in_hot_spots)
    driver = Driver()
    for event in city.events(radius=radius):
        driver(**event)
    for now in (START, START + 30, START + 600, START + 1500):
        result = driver("query", time=now + 7)
        assert (result["pairs"], result["weight"]) == city.best(city.weights(now, radius))


def test_priorities_and_a_threshold_count_on_demand():
    rng = np.random.default_rng(5)
    city = TimedCity(rng, 400, 300, 0.5)
    driver = Driver()
    for event in city.events(threshold=2500):
        driver(**event)
    priorities = rng.integers(-600, 600, 300)
    for col, priority in enumerate(priorities.tolist()):
        driver("upsert_col", col=col, priority=priority)
    gains = np.minimum(city.weights(START) - priorities[:, None] - 2500, 0)
    pairs = driver("query", include=["assignment"])["assignment"]
    ours = sum(weight - priorities[col] - 2500 for _, col, weight in pairs if isinstance(col, int))
    assert ours == gains[linear_sum_assignment(gains)].sum() < 0
