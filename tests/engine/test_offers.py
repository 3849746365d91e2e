"""Offers and settings: forced pins, `not_before`, `overdue`, `configure`, and `include` on `init`."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import Driver, Stored

from stream_dap._native import SECOND


def small_city(driver=None, **settings):
    driver = driver or Driver()
    driver.seconds = 1000
    driver("init", metric="manhattan", radius=10, **settings)
    driver("upsert_row", row="ann", at=[0])
    driver("upsert_col", col="soup", at=[4])
    return driver


def test_force_passes_the_radius_and_the_tags_but_not_a_decline_or_a_missing_position():
    driver = small_city()
    driver("upsert_col", col="piano", at=[50], needs=["van"])
    driver("add_col", col="nowhere")
    driver("set_cell", row="ann", col="soup", weight=None)
    for col, force in (("piano", False), ("soup", True), ("nowhere", True)):
        assert driver("pin", row="ann", col=col, force=force)["code"] == "pin_conflict"
    assert driver("pin", row="ann", col="piano", force=True) is None
    assert driver("query")["weight"] == 50
    driver("unpin", row="ann", col="piano")
    assert driver("query")["pairs"] == 0


def test_a_line_that_waits_is_paired_by_a_tick_that_the_worker_plans():
    driver = small_city(emit="on_change")
    assert driver("upsert_col", col="soup", not_before=1030)["changes"]["removed"] == [["ann", "soup"]]
    assert driver.engine.problems["p"].next_tick() == 1030 * SECOND
    driver.seconds = 1030
    assert driver("tick")["changes"]["added"] == [["ann", "soup"]]


def test_a_wait_that_ends_within_a_period_is_told_at_its_end():
    driver = small_city(emit_every=100)
    driver("upsert_col", col="soup", not_before=1130)
    for driver.seconds in (1100, 1130):
        assert driver("tick") is None
    assert driver.engine.problems["p"].next_tick() == 1200 * SECOND


def test_overdue_is_told_once_whatever_is_refused_assumed_or_restored_meanwhile():
    driver = small_city(Stored(), emit="on_change")
    driver("upsert_row", row="ann", ttl=5, as_of=1000)
    driver("pin", row="ann", col="soup")
    driver.seconds = 1005
    assert driver("pin", row="bo", col="soup")["code"] == "unknown_row"
    driver.seconds = 1004
    assert driver("tick") is None
    driver.seconds = 1005
    assert driver("tick")["overdue"] == {"rows": ["ann"], "cols": []}
    driver.write(driver.log.checkpoint())
    driver = Stored.resumed(driver.live, driver.told)
    driver.seconds = 1007
    assert driver("upsert_row", row="ann", as_of=1001) is None  # Its ttl has still run out.
    assert driver("upsert_row", row="ann", as_of=1007) is None
    driver.seconds = 1012
    assert driver("tick")["overdue"] == {"rows": ["ann"], "cols": []}


def test_the_latest_result_has_the_assignment_even_when_a_query_has_taken_the_changes():
    driver = small_city(emit_every=2, include=["assignment"])
    assert "assignment" not in driver("query", include=["changes"])
    assert driver.engine.problems["p"].next_tick() == 1002 * SECOND
    driver.seconds = 1002
    assert driver("tick")["assignment"] == [["ann", "soup", 4]]
    driver.seconds = 1004
    assert driver("tick") is None
    assert driver("drop")["assignment"] == []


def test_the_latest_result_is_put_right_when_a_query_has_shown_pairs_that_did_not_last():
    driver = small_city(emit_every=2, include=["assignment"])
    driver.seconds = 1002
    driver("upsert_row", row="ann", at=[1])
    driver("upsert_row", row="bo", at=[4])
    assert driver("query", include=["assignment"])["assignment"] == [["bo", "soup", 0]]
    driver("remove_row", row="bo")
    driver.seconds = 1004
    assert driver("tick")["assignment"] == [["ann", "soup", 3]]


def test_a_pin_is_news_only_to_those_who_get_the_pins():
    assert small_city(emit="on_change", include=["assignment"])("pin", row="ann", col="soup") is None
    driver = small_city(emit="on_change", include=["pins"])
    assert driver("pin", row="ann", col="soup")["pins"] == [["ann", "soup"]]
    assert driver("pin", row="ann", col="soup") is None
    assert driver("unpin", row="ann", col="soup")["pins"] == []


def test_subscribers_get_a_reset_when_results_stop_coming_by_themselves():
    driver = small_city(emit="on_change")
    result = driver("configure", unset=["emit"])
    assert (result["reset"], result["changes"]["added"]) == (True, [["ann", "soup"]])
    assert driver("remove_col", col="soup") is None
    assert driver("configure", emit="on_change")["changes"]["removed"] == [["ann", "soup"]]
    assert driver("batch", events=[{"op": "configure", "emit": "on_query"}, {"op": "drop"}])["absent"]


def test_settings_show_the_newer_ones_only_when_they_are_set():
    driver = small_city()
    before = driver("query", include=["settings"])["settings"]
    assert not before.keys() & {"include", "remember"}
    driver("configure", remember=5, unset=["radius"])
    assert driver("query", include=["settings"])["settings"] == before | {"remember": 5, "radius": None}


def test_where_all_pairs_are_held_a_radius_with_too_many_is_refused_and_the_old_one_holds():
    driver = small_city(Driver(cells=2), objective="max")
    for col in range(2):
        driver("upsert_col", col=col, at=[20 + col])
    error = driver("configure", radius=30, threshold=1)
    assert (error["code"], error["message"].split(";")[0]) == (
        "limit_exceeded",
        "configure: radius: no room for 3 allowed pairs",
    )
    driver("upsert_row", row="ann", at=[10.5])
    assert driver("query")["weight"] == 9.5


@pytest.mark.parametrize("clusters", [1, 6])
def test_a_city_agrees_with_scipy_through_changes_of_its_settings_and_waits(clusters, kernel_path):
    rng = np.random.default_rng(clusters)
    centres = rng.random((clusters, 2)) * 1000
    rows, cols = (np.round(rng.normal(centres[rng.integers(clusters, size=n)], 400 / clusters)) for n in (260, 200))
    distances = np.abs(rows[:, None] - cols[None]).sum(axis=2)
    starts = [rng.choice([0, 0, 3, 6, 9], len(side)) for side in (rows, cols)]
    driver = Driver()
    driver("init", metric="manhattan", clock="event")
    for side, places, times in zip(("row", "col"), (rows, cols), starts):
        for line, (at, start) in enumerate(zip(places.tolist(), times.tolist())):
            driver(f"upsert_{side}", **{side: line}, at=at, not_before=start)
    for now in range(12):
        radius = int(rng.choice([20, 60, 300, 5000]))
        threshold = [None, 45.5, 200][now % 3]
        settings = {"radius": radius, "threshold": threshold, "unset": ["threshold"] * (threshold is None)}
        assumed = driver("query", assume=[{"op": "configure", **settings}], time=now)
        driver("configure", **settings)
        result = driver("query")
        allowed = (distances <= radius) & (starts[0] <= now)[:, None] & (starts[1] <= now)[None]
        reward = threshold or 10**7
        gains = np.where(allowed, np.maximum(reward - distances, 0), 0)
        best = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert [reward * one["pairs"] - one["weight"] for one in (assumed, result)] == [best, best]


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ({"lat": 1, "latitude": 2, "lon": 0}, "at.lat is 1, but at.latitude is 2"),
        ({"latitude": 91, "longitude": 0}, "at.latitude must be"),
        ({"lat": 1, "lng": None}, "at.lng must be"),
        ({"type": "Point", "coordinates": [48, 120]}, "the latitude, must be"),
        ({"type": "Point", "coordinates": [48]}, "[longitude, latitude]"),
        ({"type": "LineString", "coordinates": [1, 2]}, "the fields 'type', 'coordinates'"),
    ],
)
def test_a_position_that_is_in_doubt_is_refused(at, words):
    driver = Driver()
    driver("init", metric="haversine")
    assert words in driver("upsert_row", row="ann", at=at)["message"]
