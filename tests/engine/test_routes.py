"""Road times. The model's tests hold random ones to the rules too."""

import numpy as np
import pytest
from support import Driver, Stored

from harness.workloads.timed_city import START, TimedCity
from stream_dap._native import SECOND


def river(driver=None, **settings):
    """Ann is the nearest, but across the river. A weight is the ride."""
    driver = driver or Driver()
    driver.seconds = 1000
    driver("init", metric="manhattan", cost="time", speed=1, pickup_weight=0, **{"routes": 2} | settings)
    for row, at in (("ann", 100), ("bo", 300), ("cy", 900)):
        driver("upsert_row", row=row, at=[at], tags=["bike"])
    driver("upsert_col", col="soup", at=[0])
    return driver


def route(row, at, seconds):
    return {"row": row, "col": "soup", "from": [at], "to": [0], "seconds": seconds}


def look(driver):
    result = driver("query", include=["assignment", "wanted_routes"], assume=[])
    return *result["assignment"][0][::2], result["routed"], [one["row"] for one in result["wanted_routes"]]


def test_a_route_replaces_the_ride_until_it_drifts_or_lapses():
    driver = river()
    assert look(driver) == ("ann", 100, 0, ["ann", "bo"])
    driver("set_routes", routes=[route("ann", 100, 1200), route("bo", 300, None), route("nobody", 5, 5)])
    assert look(driver) == ("bo", 300, 0, ["cy"])
    driver.seconds = 1010
    driver("set_routes", routes=[route("cy", 900, 0)])
    driver("upsert_row", row="cy", at=[1099])
    assert look(driver) == ("cy", 0, 1, [])
    driver("upsert_row", row="cy", at=[1100])
    assert look(driver) == ("bo", 300, 0, ["cy"])
    driver.seconds = 1120
    assert look(driver) == ("ann", 100, 0, ["ann", "bo"])


def test_a_route_neither_allows_nor_forbids():
    driver = river(radius=500)
    driver("set_cell", row="ann", col="soup", weight=None)
    driver("set_routes", routes=[route("ann", 100, 1), route("bo", 300, 9000), route("cy", 900, 1)])
    assert look(driver) == ("bo", 9000, 1, [])


def test_the_newest_route_counts():
    driver = river()
    for as_of, seconds in ((990, 7), (980, 8), (880, 9)):
        driver("set_routes", routes=[route("ann", 100, seconds)], as_of=as_of)
    assert look(driver)[1] == 7


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"seconds": -1}, "routes[1]: seconds must be"),
        ({"seconds": "5"}, "routes[1]: seconds must be"),
        ({"seconds": True}, "routes[1]: seconds must be"),
        ({"from": [1, 2]}, "routes[1]: from has 2 numbers"),
        ({"second": 5}, "no field 'second'"),
    ],
)
def test_a_bad_route_refuses_them_all(fault, cause):
    driver = river()
    assert cause in driver("set_routes", routes=[route("ann", 100, 5), route("bo", 300, 5) | fault])["message"]
    assert look(driver) == ("ann", 100, 0, ["ann", "bo"])


def test_routes_count_against_the_limit_until_they_lapse():
    before = river().engine.charge
    driver = river(Driver(partition_cells=before + 30))
    routes = [route("ann", 100, 5), route("bo", 300, 5), route("cy", 900, 5)]
    assert driver("set_routes", routes=routes)["code"] == "limit_exceeded"
    assert driver("set_routes", routes=routes[:2]) is None
    assert driver.engine.charge > before
    driver.seconds = 1120
    driver("tick")
    assert driver.engine.charge == before


def test_an_offer_waits_for_its_route_once_however_its_plan_changes():
    driver = river(Stored(), emit="on_change", offer_ttl=30)
    driver.seconds = 1001
    assert "offered" not in driver("set_routes", routes=[route("ann", 100, 1200)])
    driver.write(driver.log.checkpoint())
    driver = Stored.resumed(driver.live, driver.told)
    assert driver.engine.problems["p"].next_tick() == 1002 * SECOND
    driver.seconds = 1002
    assert driver("tick")["offered"] == [["bo", "soup", 1032]]


@pytest.mark.parametrize(("period", "offered_at"), [(1, 1003), (2, 1004), (5, 1005)])
def test_a_period_never_makes_the_wait_longer(period, offered_at):
    driver = river(emit_every=period, offer_ttl=30)
    for driver.seconds in np.arange(1000 + period, offered_at, period) + 0.003:
        assert "offered" not in (driver("tick") or {})
    driver.seconds = offered_at
    assert driver("tick")["offered"] == [["ann", "soup", offered_at + 30]]


@pytest.mark.parametrize("shape", [(500, 150, 0), (220, 200, 0.8)])
def test_the_answer_is_the_optimum_of_routes_and_estimates(shape, tuning):
    rng = np.random.default_rng(2)
    city = TimedCity(rng, *shape)
    driver = Driver()
    for event in city.events(routes=4):
        driver(**event)
    rides = {}
    for _ in range(4):
        result = driver("query", include=["assignment", "wanted_routes"])
        weights = city.weights(START, rides=rides)
        assert (result["pairs"], result["weight"]) == city.best(weights)
        wanted = {(one["col"], one["row"]) for one in result["wanted_routes"]}
        chosen = {(col, row) for row, col, _ in result["assignment"] if isinstance(col, int)}
        fourth = np.sort(weights)[:, 3:4]
        surely, perhaps = (set(zip(*np.nonzero(mask))) | chosen for mask in (weights < fourth, weights <= fourth))
        assert surely - rides.keys() <= wanted <= perhaps - rides.keys()
        rides |= {pair: int(rng.choice([0, 60, 300, 3000])) for pair in wanted}
        driver(
            "set_routes", routes=[one | {"seconds": rides[one["col"], one["row"]]} for one in result["wanted_routes"]]
        )
