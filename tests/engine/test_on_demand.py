"""Pairs on demand, held to the same problem with every pair stored. A fourth coordinate of zero stores them all."""

import struct

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import Driver
from twins import MODES, Twins

from harness.workloads import crowds
from stream_dap import _native
from stream_dap.engine import Engine
from stream_dap.protocol.limits import LINE_CHARGE
from stream_dap.state import snapshot
from stream_dap.state.chunks import cut
from stream_dap.state.records import CorruptState

# Each gives the number of couriers and of orders, for a size.
SHAPES = {"spare couriers": (4, 2), "balanced": (3, 3), "more orders": (2, 4)}


def walk(twins, steps):
    previous = {}
    for step in range(steps):
        changes = [twins.change() for _ in range([1, 2, 5, twins.sizes["row"]][step % 4])]
        if step % 3 == 1:
            twins.compare(assume=changes[:3])
            twins.send({"op": "batch", "events": [*changes[:3], {"op": "query"}, {"op": "nope"}]})
        for event in changes:
            twins.send(event)
        if step % 2:
            twins.restore()
        result = twins.compare()
        twins.certify(result, previous)
        previous = [pair[:2] for pair in result["assignment"]]


@pytest.mark.parametrize("tuning", [pytest.param("ordinary", marks=pytest.mark.slow), "miniature"], indirect=True)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mode", MODES)
def test_a_crowd_has_the_answers_of_all_its_pairs(mode, shape, tuning):
    size, steps = (8, 40) if tuning == "miniature" else (70, 9)
    walk(Twins(1, *(size * share for share in SHAPES[shape]), MODES[mode]), steps)


def island(couriers, orders, **settings):
    driver = Driver(result_bytes=10**8)
    driver("init", metric="haversine", **settings)
    for side, places in (("row", couriers), ("col", orders)):
        for event in crowds.upserts(side, places):
            driver.engine.apply("p", event, 0)
    return driver


@pytest.mark.parametrize("radius", [None, 2200, 300])
def test_hot_spots_agree_with_scipy(radius, kernel_path):
    rng = np.random.default_rng(2)
    places = crowds.degrees(crowds.anywhere(rng, 550)), crowds.degrees(crowds.with_hot_spots(rng, 500, 0.7))
    result = island(*places, radius=radius)("query")
    assert (result["pairs"], result["weight"]) == crowds.best_by_scipy(*places, radius)


def test_thousands_of_orders_at_one_restaurant_get_the_nearest_couriers():
    couriers = crowds.degrees(crowds.anywhere(np.random.default_rng(3), 6000))
    orders = np.repeat(crowds.degrees(crowds.ISLAND[None] / 2), 2000, axis=0)
    driver = island(couriers, orders)
    assert driver("query")["weight"] == np.sort(crowds.metres_between(orders[:1], couriers)[0])[:2000].sum()
    assert _native.memory(driver.engine.problems["p"].solver) < 500 * 8000


@pytest.mark.parametrize("radius", [None, 2200])
def test_a_step_in_a_crowd_costs_what_it_changes(radius):
    rng = np.random.default_rng(4)
    couriers = crowds.anywhere(rng, 20_000)
    driver = island(crowds.degrees(couriers), crowds.degrees(crowds.anywhere(rng, 5000)), radius=radius)
    solver = driver.engine.problems["p"].solver
    driver("query")
    assert solver.geometry_work()[0] < 500 * 5000
    for step, (lat, lon) in enumerate(crowds.degrees(crowds.anywhere(rng, 90)).tolist()):
        work, (visits, _) = driver.work(), solver.geometry_work()
        side = ("row", "col")[step % 2]
        event = {"op": f"upsert_{side}", side: step if step % 4 < 2 else f"new-{step}", "at": {"lat": lat, "lon": lon}}
        if step % 3:
            driver.send(event)
            assert solver.geometry_work()[0] == visits
        assert driver("query", assume=None if step % 3 else [event])["pairs"] >= 5000
        assert driver.work()[0] - work[0] < 2000
        assert driver.work()[1] == work[1]
        assert solver.geometry_work()[0] - visits < 3000


def test_lines_that_arrive_in_a_row_leave_the_index_shallow():
    driver = Driver()
    driver("init", metric="euclidean")
    driver("upsert_col", col=0, at=[0])
    for row in range(3000):
        driver("upsert_row", row=row, at=[-row])
        driver("upsert_col", col=0, at=[-row - 1])
        assert driver("query")["weight"] == 1
    assert driver.engine.problems["p"].solver.geometry_work()[0] < 3000 * 200


@pytest.mark.parametrize("limit", [{"cells": 16 * 200}, {"partition_cells": (16 + LINE_CHARGE) * 200}])
def test_limits_count_lines_so_no_move_or_answer_can_pass_them(limit):
    driver = Driver(**limit)
    driver("init", metric="euclidean", radius=1)
    for line in range(100):
        assert driver("upsert_row", row=line, at=[5 * line]) is driver("upsert_col", col=line, at=[-9]) is None
    assert driver("upsert_row", row=100, at=[1e6])["code"] == "limit_exceeded"
    assert driver("configure", unset=["radius"]) is None
    for line in range(100):
        assert driver("upsert_row", row=line, at=[line / 100]) is None
    assert driver("query")["pairs"] == 100
    solver = driver.engine.problems["p"].solver
    assert sum(len(row) for row in held_rows(solver)) <= 16 * 200


def held_rows(solver):
    stored, at = _native.dump_rows(solver, 10_000, 0)[0], 0
    while at < len(stored):
        (count,) = struct.unpack_from("<i", stored, at)
        if count < 0:
            costs = np.frombuffer(stored, float, solver.shape[1], at + 4)
        else:
            costs = np.frombuffer(stored, float, count, at + 4 + 4 * count)
        yield costs[np.isfinite(costs)]
        at += 4 + 8 * len(costs) + 4 * max(count, 0)


def test_a_snapshot_whose_duals_fail_a_pair_that_is_not_held_is_refused():
    rng, driver = np.random.default_rng(5), Driver()
    rows, cols = rng.random((200, 2)), rng.random((50, 2))
    driver("init", metric="euclidean")
    for side, places in (("row", rows), ("col", cols)):
        for line, at in enumerate(places.tolist()):
            driver(f"upsert_{side}", **{side: line}, at=at)
    free = driver("query", include=["unassigned"])["unassigned"]["rows"][0]
    assert cdist(rows[[free]], cols).min() > 0
    stored = b"".join(snapshot._pieces(driver.engine))
    with pytest.raises(CorruptState, match="infeasible duals"):
        snapshot.load(map(memoryview, cut([stored.replace(rows[free].tobytes(), cols[0].tobytes())])), Engine())
