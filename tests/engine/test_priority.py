import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support import Driver, after_a_quiet_night, check_prices

from harness.judges.oracle import Instance
from harness.workloads import structured
from stream_dap import _native
from stream_dap.engine import Engine
from stream_dap.state import snapshot


@pytest.mark.parametrize("priority", [7, 0.1, 10**13, 10**18, 1e100])
@pytest.mark.parametrize("base", [0, 10**13 - 9])
def test_it_decides_who_is_left_out_and_costs_no_precision(priority, base, tuning):
    driver = Driver()
    driver("init", objective="min", weights=[[base + 1, base + 3, base + 3], [base + 2, base + 5, base + 5]])
    [left_out] = driver("query", include=["unassigned"])["unassigned"]["cols"]
    driver("upsert_col", col=left_out, priority=priority)
    result = driver("query", include=["assignment"])
    assert result["assignment"] == [[0, left_out, base + 3], [1, 0, base + 2]]
    assert (type(result["weight"]), result["weight"]) == (int, 2 * base + 5)


def test_small_floats_stay_apart_beside_a_huge_priority():
    driver = Driver()
    driver("init", objective="min", weights=[[1e-9, 2e-9, 0.0], [2e-9, 4e-9, 0.0]])
    for col in (0, 1):
        driver("upsert_col", col=col, priority=1e18)
    assert driver("query", include=["assignment"])["assignment"] == [[0, 1, 2e-9], [1, 0, 2e-9]]


def test_the_number_of_pairs_comes_first_unless_there_is_a_threshold():
    for settings, pairs in (({}, 2), ({"threshold": 10}, 1)):
        driver = Driver()
        driver("init", weights=[[1, 1], [1, None]], **settings)
        driver("upsert_row", row=0, priority=100)
        driver("upsert_row", row=1, priority=-100)
        assert driver("query")["pairs"] == pairs


@pytest.mark.parametrize(("shape", "share"), [((700, 660), 1), ((660, 700), 1), ((900, 900), 0.01)])
def test_large_problems_agree_with_scipy(shape, share):
    """They have shortlists, or take an auction."""
    rng, driver = np.random.default_rng(1), Driver()
    weights = np.where(rng.random(shape) < share, rng.integers(1000, size=shape), None).tolist()
    driver("init", weights=weights)
    instance = Instance(weights, shape[1], row_priorities={}, col_priorities={})
    for count in (600, 20):
        for side, priorities in (("row", instance.row_priorities), ("col", instance.col_priorities)):
            for line in rng.choice(660, count, replace=False).tolist():
                priorities[line] = int(rng.integers(-500, 500))
                driver(f"upsert_{side}", **{side: line}, priority=priorities[line])
        result = driver("query", include=["assignment", "prices"])
        pairs = [(row, col) for row, col, _ in result["assignment"]]
        assert instance.fault(pairs, result["weight"], instance.peer()) is None
    if share < 1:
        check_prices(instance, set(pairs), *([price for _, price in side] for side in result["prices"].values()))


def city_with_priorities(rows, cols, priorities):
    driver = Driver(result_bytes=10**8)
    driver("init", metric="euclidean")
    for row, at in enumerate(rows.tolist()):
        driver("upsert_row", row=row, at=at)
    for col, (at, priority) in enumerate(zip(cols.tolist(), priorities.tolist())):
        driver("upsert_col", col=col, at=at, priority=priority)
    return driver


@pytest.mark.parametrize("couriers", [120, 150])
def test_timestamps_as_priorities_stay_in_fast_lanes_and_no_step_starts_afresh(couriers):
    rng = np.random.default_rng(1)
    rows, cols = rng.random((couriers, 2)) * 3000, rng.random((150, 2)) * 3000
    priorities = structured.oldest_first(rng, 150)
    driver = city_with_priorities(rows, cols, priorities)
    driver("query")
    for step in range(8):
        restarts = driver.work()[1]
        cols[step], priorities[step] = rng.random(2) * 3000, -1.8e9 - 600 - step
        driver("upsert_col", col=step, at=cols[step].tolist(), priority=priorities[step])
        result = driver("query", include=["assignment", "prices"])
        assert driver.work()[1] == restarts
        assert _native.layout(driver.engine.problems["p"].solver)[2] == 1

        costs = cdist(rows, cols) - (priorities + 1.8e9)
        chosen = tuple(np.array(result["assignment"])[:, :2].astype(int).T)
        assert costs[chosen].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-9)
        row_prices, col_prices = (np.array(result["prices"][side])[:, 1] for side in ("rows", "cols"))
        slack = cdist(rows, cols) - priorities - row_prices[:, None] - col_prices
        assert max(-slack.min(), slack[chosen].max()) < 1e-5

        chunks, driver.engine = list(snapshot.dump(driver.engine)), Engine(driver.engine.limits)
        snapshot.load(map(memoryview, chunks), driver.engine)


def test_a_line_with_no_priority_still_outranks_those_with_minus_a_timestamp():
    rng = np.random.default_rng(2)
    driver = city_with_priorities(rng.random((1, 2)), rng.random((5, 2)), structured.oldest_first(rng, 5))
    driver("query")
    driver("upsert_col", col="plain", at=[1e6, 0])
    assert driver("query", include=["assignment"])["assignment"][0][1] == "plain"
    driver("upsert_col", col="urgent", at=[1e6, 0], priority=0.1)
    assert driver("query", include=["assignment"])["assignment"][0][1] == "urgent"


@pytest.mark.parametrize("capacity", [1, 2])
def test_orders_with_no_priority_outrank_a_later_one_after_all_orders_have_left(capacity):
    driver = Driver()
    for event in after_a_quiet_night(capacity):
        driver.send(event)
        snapshot.load(map(memoryview, list(snapshot.dump(driver.engine))), Engine())
    assert driver("query", include=["assignment"])["assignment"] == [["ann", "far", 2.5]]


def test_an_auction_prices_no_line_whose_priority_is_beyond_the_lanes(tuning):
    """The load penalty forces a solve from scratch, which starts in the fast lanes."""
    driver = Driver()
    driver("init", metric="haversine", emit="on_change")
    driver("upsert_row", row="urgent", priority=100, at={"lat": 52.52, "lon": 13.3992})
    driver("upsert_row", row="a")
    driver("upsert_row", row="unwanted", priority=-6.8e98)
    driver("upsert_row", row="b")
    driver("upsert_row", row="c")
    driver("add_col", col="x", weights={"a": 0.0001, "c": 0.3}, at={"lat": 52.5204, "lon": 13.4004})
    driver("upsert_row", row="d")
    driver("configure", col_load_penalty=7.8e29)
    restored = Driver()
    snapshot.load(map(memoryview, list(snapshot.dump(driver.engine))), restored.engine)
    assert restored("query", include=["assignment"])["assignment"] == [["urgent", "x", 93]]
