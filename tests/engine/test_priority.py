import numpy as np
import pytest
from support import Driver, check_prices

from harness.oracle import Instance


@pytest.mark.parametrize("priority", [7, 0.1, 10**13, 10**18, 1e100])
@pytest.mark.parametrize("base", [0, 10**13 - 9])
def test_it_decides_who_is_left_out_and_costs_no_precision(priority, base, tuning):
    driver = Driver()
    driver("init", objective="min", weights=[[base + 1, base + 3, base + 3], [base + 2, base + 5, base + 5]])
    assert driver("query", include=["assignment"])["assignment"] == [[0, 1, base + 3], [1, 0, base + 2]]
    driver("upsert_col", col=2, priority=priority)
    result = driver("query", include=["assignment"])
    assert result["assignment"] == [[0, 2, base + 3], [1, 0, base + 2]]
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
        assert instance.fault(pairs, result["weight"], instance.scipy()) is None
    if share < 1:
        check_prices(instance, set(pairs), *([price for _, price in side] for side in result["prices"].values()))
