"""Capacities through events. The model holds them to brute force and OR-Tools in test_model.py."""

import json

import numpy as np
import pytest
from scipy import sparse
from support import Driver

from harness.workloads import crowds
from harness.workloads.capacitated import Case
from stream_dap.client import LocalClient
from stream_dap.client.loading import Init
from stream_dap.engine import Engine
from stream_dap.state import snapshot
from stream_dap.state.published import PublishedResults


def stored(driver):
    return list(snapshot.dump(driver.engine))


def test_shortfalls_and_unassigned_lines():
    driver = Driver()
    driver("init", weights=[[1, None], [2, None], [None, None]], col_capacity=[3, 2], col_minimum=[3, 1])
    result = driver("query", include=["shortfalls", "unassigned"])
    assert result["shortfalls"] == {"rows": [], "cols": [[0, 1], [1, 1]]}
    assert result["unassigned"] == {"rows": [2], "cols": [1]}


@pytest.mark.parametrize(
    ("event", "code", "words"),
    [
        ({"op": "upsert_row", "row": 0, "capacity": 1.5}, "bad_field", "capacity must be a whole number"),
        ({"op": "add_col", "col": 9, "capacity": -1}, "bad_field", "not -1"),
        ({"op": "upsert_col", "col": 0, "minimum": True}, "bad_field", "minimum must be a whole number"),
        ({"op": "upsert_row", "row": 0, "capacity": 1, "weights": {"0": 7}}, "bad_field", "minimum is 2, but"),
        ({"op": "upsert_row", "row": 9, "minimum": 4, "as_of": 1, "if_exists": True}, "bad_field", "which is 3"),
        ({"op": "init", "rows": 2, "row_capacity": [1]}, "wrong_length", "row_capacity has 1 numbers, not 2"),
        ({"op": "init", "cols": 1, "col_minimum": [2], "if_absent": True}, "bad_field", "col_minimum[0] is 2"),
        ({"op": "load", "load": "a", "step": 0, "init": {}, "rows": [1], "row_minimum": []}, "wrong_length", "not 1"),
    ],
)
def test_bad_capacities_are_named_and_change_nothing(event, code, words):
    driver = Driver()
    driver("init", weights=[[1, 2]], row_capacity=3, row_minimum=2)
    before = stored(driver)
    [error] = driver.send(event)
    assert error["code"] == code
    assert words in error["message"]
    assert stored(driver) == before


def test_an_overdue_line_stays_until_its_last_pin_has_gone_and_is_reported_once():
    driver = Driver()
    driver.seconds = 100
    driver("init", cols=2)
    driver("add_row", row="ann", weights=[1, 1], capacity=2, ttl=5)
    for col in (0, 1):
        driver("pin", row="ann", col=col)
    driver.seconds = 200
    assert driver("query", include=["changes"])["overdue"]["rows"] == ["ann"]
    driver("unpin", row="ann", col=0)
    assert driver("query", include=["changes"]).keys().isdisjoint({"overdue", "expired"})
    driver("remove_col", col=1)
    assert driver("query", include=["changes"])["expired"]["rows"] == ["ann"]


def test_seats_on_both_sides_count_against_the_limits_and_on_one_side_do_not():
    driver = Driver(cells=16 * 200 + 500)
    driver("init", metric="euclidean", row_capacity=10**6)
    for line in range(100):
        assert driver("upsert_row", row=line, at=[line]) is driver("upsert_col", col=line, at=[-line]) is None
    assert driver("upsert_col", col=0, capacity=501) is None
    assert driver("upsert_col", col=1, capacity=2)["code"] == "limit_exceeded"
    assert driver("query")["pairs"] == 199


@pytest.mark.parametrize(
    ("couriers", "capacity", "orders"), [(400, 2, 700), (400, 2, 900), (6, 150, 800), (2, 2000, 1500)]
)
def test_a_crowd_with_capacities_agrees_with_or_tools_and_a_step_reads_little(couriers, capacity, orders):
    rng = np.random.default_rng(1)
    places = [crowds.degrees(crowds.anywhere(rng, couriers)), crowds.degrees(crowds.with_hot_spots(rng, orders, 0.5))]
    driver = Driver()
    driver("init", metric="haversine", row_capacity=capacity)
    for event in [*crowds.upserts("row", places[0]), *crowds.upserts("col", places[1])]:
        driver.send(event)
    driver("query")
    restarts = driver.work()[1]
    places[1][:20] = crowds.degrees(crowds.anywhere(rng, 20))
    for event in crowds.upserts("col", places[1][:20]):
        driver.send(event)
        result = driver("query")
    metres = sparse.csr_array(crowds.metres_between(*places).astype(int) + 1)
    assert (result["pairs"], result["weight"] + result["pairs"]) == Case(metres, capacity, 1).by_or_tools()()
    assert driver.work()[1] == restarts


@pytest.mark.parametrize("most_bytes", [10**6, 400])
def test_a_large_init_takes_its_lists_along_in_steps(most_bytes):
    rng = np.random.default_rng(2)
    weights = rng.integers(1, 100, size=(40, 150))
    rows, cols = rng.integers(1, 9, size=40), rng.integers(3, size=150)
    event = {"op": "init", "objective": "min", "row_capacity": rows, "row_minimum": 1, "col_capacity": iter(cols)}
    driver = Driver()
    for record in Init(event, weights).records(lambda: most_bytes):
        assert len(record) <= most_bytes
        assert driver.send(record) == []
    result = driver("query", include=["shortfalls"])
    assert (result["pairs"], result["shortfalls"]) == (cols.sum(), {"rows": [], "cols": []})
    assert result["weight"] >= Case(sparse.csr_array(weights), rows, cols).by_or_tools()()[1]
    lines = driver("query", include=["lines"])["lines"]
    assert [line.get("capacity", 1) for line in lines["rows"] + lines["cols"]] == [*rows, *cols]


class ByColumns:
    """A loop over it gives columns, as one over a polars frame or an Arrow batch does."""

    def __init__(self, rows):
        self._rows = np.array(rows)

    def __array__(self, dtype=None, copy=None):
        return self._rows

    def __iter__(self):
        return iter(self._rows.T)


def test_the_client_takes_any_table_by_its_rows():
    problem = LocalClient().problem("p")
    for send in (problem.init, lambda table: problem.batch([{"op": "init", "weights": table}])):
        send(ByColumns([[1, 9, 2], [1, 1, 8]]))
        assert problem.query("assignment").assignment == [(0, 1, 9), (1, 2, 8)]
    problem.init(sparse.dia_array(([[0, 0]], [0]), shape=(2, 2)))
    assert problem.query().pairs == 2
    with pytest.raises(ValueError, match="row_capacity must be a whole number"):
        problem.init([[1]], row_capacity=float("nan"))


@pytest.mark.parametrize("penalty", [0, 1])
def test_it_adopts_the_tied_pairs_that_another_release_has_published(penalty):
    init = {"op": "init", "weights": [[1, 1, 1, 1], [1, 1, 1, 1]], "row_capacity": 2, "switch_penalty": penalty}
    query = b'{"op":"query","include":["assignment","changes"]}'
    driver = Driver()
    driver.send(init)
    [own] = driver.send(query)
    theirs = sorted([1 - row, col, weight] for row, col, weight in own["assignment"])
    reply = own | {"assignment": theirs, "changes": {"added": [pair[:2] for pair in theirs], "removed": []}}
    engine = Engine()
    engine.apply("p", init, 0)
    published = PublishedResults([(1, 0, json.dumps(reply).encode())])
    assert json.loads(engine.process(b"p", query, 1, 0, published.prior_of((1, 0, b"p"))).results[0]) == reply
    restored = Engine()
    snapshot.load(map(memoryview, snapshot.dump(engine)), restored)
    later = json.loads(restored.process(b"p", query, 2).results[0])
    assert (later["assignment"], later["changes"]) == (theirs, {"added": [], "removed": []})


def test_the_fallbacks_duals_prove_nothing_on_a_finer_grid(tuning):
    """The last move leaves only a tiny weight, so the kernel changes its grid after the simplex has finished."""
    driver = Driver()
    driver("init", rows=3, metric="manhattan", radius=5, cost="time", time_step=1, emit="on_change")
    driver("upsert_col", col=3, at=[1, 1, 0], capacity=1000000)
    driver("upsert_row", row="near", at=[-2, 0.19626368112711656, -1], priority=100)
    driver("set_cell", row=0, col=3, weight=-3e-300)
    driver("upsert_row", row="near", at=[-2, 2.1124997245163684, 1.611216390535973])
    restored = Driver()
    snapshot.load(map(memoryview, list(snapshot.dump(driver.engine))), restored.engine)
    assert restored("query", include=["assignment"])["assignment"] == [[0, 3, -3e-300]]
