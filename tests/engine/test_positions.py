"""Weights from positions. test_model.py has them together with every other op."""

import math
import random

import numpy as np
import pytest
from scipy import sparse
from support import Driver

from harness.judges.model_positions import EARTH_RADIUS
from harness.judges.sparse_model import best
from stream_dap.state import snapshot


def degrees(lat, lon):
    return {"lat": lat, "lon": lon}


def weight_between(metric, a, b, **settings):
    driver = Driver()
    driver("init", metric=metric, **settings)
    driver("upsert_row", row=0, at=a)
    driver("upsert_col", col=0, at=b)
    result = driver("query")
    return result["weight"] if result["pairs"] else None


def great_circles(a, b):
    """Vincenty's formula for the sphere, in extended precision."""
    (north, east), (up, along) = (np.radians(np.array(points, np.longdouble)).T for points in (a, b))
    turn = along - east
    across = np.hypot(np.cos(up) * np.sin(turn), np.cos(north) * np.sin(up) - np.sin(north) * np.cos(up) * np.cos(turn))
    return EARTH_RADIUS * np.arctan2(across, np.sin(north) * np.sin(up) + np.cos(north) * np.cos(up) * np.cos(turn))


@pytest.mark.parametrize(
    ("a", "b", "metres"),
    [
        ((52.52, 13.40), (48.8566, 2.3522), 877_154),
        ((0, 179.9995), (0, -179.9995), 111),
        ((10, 180), (10, -180), 0),
        ((90, 0), (90, 123), 0),
        ((89.999, 0), (89.999, 180), 222),
        ((90, 0), (-90, 0), 20_015_114),
        ((0, 0), (0.00001, 180), 20_015_113),
    ],
)
def test_known_distances_and_the_radius_at_its_edge(a, b, metres, kernel_path):
    assert round(great_circles([a], [b])[0]) == metres
    for radius, expected in ((metres, metres), (metres + 0.4, metres), (metres - 0.1, None), (1e9, metres)):
        if radius >= 0:
            assert weight_between("haversine", degrees(*a), degrees(*b), radius=radius) == expected


def test_haversine_is_right_at_every_scale():
    chance = random.Random(1)
    for _ in range(1500):
        a = chance.uniform(-90, 90), chance.uniform(-180, 180)
        step = 10 ** chance.uniform(-6, 2)
        lat, lon = a if chance.random() < 0.7 else (-a[0], a[1] + 180)
        b = max(-90, min(90, lat + chance.gauss(0, step))), (lon + chance.gauss(0, step) + 180) % 360 - 180
        assert abs(weight_between("haversine", degrees(*a), degrees(*b)) - great_circles([a], [b])[0]) <= 0.5 + 1e-6


@pytest.mark.parametrize("scale", [1e-200, 1e-5, 1, 1e90])
def test_the_other_metrics_at_any_scale(scale):
    a, b = [0, scale, 0, 2 * scale], [3 * scale, scale, 0, 6 * scale]
    assert weight_between("euclidean", a, b, radius=5.01 * scale) == pytest.approx(5 * scale, rel=1e-15, abs=0)
    assert weight_between("manhattan", a, b) == pytest.approx(7 * scale, rel=1e-15, abs=0)
    assert weight_between("euclidean", a, b, radius=4.99 * scale) is None


def test_squares_are_rounded_before_they_are_added(kernel_path):
    chance = random.Random(1)
    for _ in range(200):
        x, y, z = (chance.random() for _ in range(3))
        assert weight_between("euclidean", [0, 0, 0], [x, y, z]) == math.sqrt(x * x + y * y + z * z)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize(("dimensions", "radius"), [(4, 1.0), (37, None), (37, 11.5)])
def test_blocks_of_distances_have_the_bits_of_a_sum_in_order(metric, dimensions, radius, kernel_path):
    rng, driver = np.random.default_rng(1), Driver()
    radius = radius and radius ** (0.37 if metric == "euclidean" else 1)
    rows, cols = rng.random((45, dimensions)), rng.random((43, dimensions))
    driver("init", metric=metric, radius=radius)
    for side, places in (("row", rows), ("col", cols)):
        for line, at in enumerate(places.tolist()):
            driver(f"upsert_{side}", **{side: line}, at=at)
    steps = np.abs(rows[:, None] - cols)
    due = np.sqrt(np.cumsum(steps**2, axis=2)[..., -1]) if metric == "euclidean" else np.cumsum(steps, axis=2)[..., -1]
    allowed = due <= (radius or np.inf)
    assert allowed.any() and allowed.all() == (radius is None)
    assert all(weight == due[row, col] for row, col, weight in driver("query", include=["assignment"])["assignment"])
    solver = driver.engine.problems["p"].solver
    for row in range(len(rows)):
        assert np.frombuffer(solver.read_row(row)[1]).tolist() == due[row, allowed[row]].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("centre", [(52.5, 13.4), (89.97, 0), (0, 180)])
def test_a_moving_city_agrees_with_scipy(centre, kernel_path):
    rng, driver = np.random.default_rng(1), Driver()

    def somewhere(count):
        spread = [0.03, 180 if centre[0] > 80 else 0.04]
        points = centre + rng.uniform(-1, 1, (count, 2)) * spread
        return np.stack([points[:, 0], (points[:, 1] + 180) % 360 - 180], axis=1)

    driver("init", metric="haversine", radius=400)
    places = {"row": somewhere(700), "col": somewhere(500)}
    places["col"][:150] = places["col"][0]  # one restaurant
    for side, count in (("row", 700), ("col", 500), ("row", 400), ("col", 300), ("row", 5), ("col", 5)):
        moved = rng.choice(len(places[side]), count, replace=False)
        if count < len(places[side]):
            places[side][moved] = somewhere(count)
        for line in moved.tolist():
            driver(f"upsert_{side}", **{side: line}, at=degrees(*places[side][line].tolist()))
        result = driver("query")
        if (side, count) != ("row", 700):
            metres = np.rint(great_circles(np.repeat(places["row"], 500, 0), np.tile(places["col"], (700, 1))))
            shifted = np.where(metres <= 400, metres + 1, 0).reshape(700, 500).astype(int)
            assert best(sparse.csr_array(shifted)) == (result["pairs"], result["weight"] + result["pairs"])


def test_many_moves_of_a_line_cost_one_update():
    driver = Driver()
    driver("init", metric="euclidean", radius=1.5)
    for number in range(4900):
        driver("upsert_col", col=number, at=list(divmod(number, 70)))
    driver("upsert_row", row="ann", at=[0, 0])
    driver("query")
    solver = driver.engine.problems["p"].solver
    visits, writes = solver.geometry_work()
    for step in range(100):
        driver("upsert_row", row="ann", at=[step / 2, 30.25])
    assert driver("query")["weight"] == math.hypot(0.5, 0.25)
    assert solver.geometry_work()[0] - visits < 1000
    assert solver.geometry_work()[1] - writes == 1


@pytest.mark.parametrize("limit", [{"cells": 100}, {"partition_cells": 100 + 16 * 24}])
def test_where_all_pairs_are_held_a_crowd_is_refused_at_the_event_that_causes_it(limit):
    driver = Driver(**limit)
    driver("init", metric="euclidean", objective="max", radius=1, rows=12, cols=12)
    for number in range(10):
        assert driver("upsert_row", row=number, at=[0]) is driver("upsert_col", col=number, at=[0]) is None
    assert driver("upsert_row", row=10, at=[1.5]) is None
    for event in ({"at": [1]}, {"weights": {"0": 5}}):
        assert driver("upsert_row", row=10, **event)["code"] == "limit_exceeded"
    assert driver("query")["pairs"] == 10
    driver("upsert_row", row=0, at=[9])
    assert driver("upsert_row", row=10, at=[1]) is None
    assert driver("query")["weight"] == 1


def test_overrides_tags_and_pins():
    driver = Driver()
    driver("init", metric="manhattan", radius=5)
    driver("upsert_row", row="ann", at=[0], tags=["bike"])
    driver("upsert_col", col="piano", at=[2], needs=["van"])

    def weight():
        result = driver("query")
        return result["weight"] if result["pairs"] else None

    steps = [
        ("upsert_row", {"tags": ["van", "bike"]}, 2),
        ("upsert_row", {"weights": {"piano": None}}, None),
        ("upsert_row", {"at": [1]}, None),
        ("set_cell", {"col": "piano", "weight": 40}, 40),
        ("set_row", {"weights": {}}, 1),
        ("pin", {"col": "piano"}, 1),
        ("upsert_row", {"at": [50], "tags": []}, 48),
        ("unpin", {}, None),
    ]
    assert weight() is None
    for op, fields, expected in steps:
        assert (driver(op, row="ann", **fields), weight()) == (None, expected)


HAVERSINE = {"metric": "haversine"}
BAD = [
    (HAVERSINE, {"at": degrees(90.1, 0)}, "bad_field", "at.lat"),
    (HAVERSINE, {"at": degrees(0, -181)}, "bad_field", "at.lon"),
    (HAVERSINE, {"at": degrees("52", 0)}, "bad_field", "at.lat"),
    (HAVERSINE, {"at": degrees(True, 0)}, "bad_field", "at.lat"),
    (HAVERSINE, {"at": degrees(math.nan, 0.0)}, "bad_field", "at.lat"),
    (HAVERSINE, {"at": [52.5, 13.4]}, "bad_field", "at must be"),
    (HAVERSINE, {"at": {"lat": 1, "long": 2}}, "bad_field", "'long'"),
    ({"metric": "euclidean"}, {"at": [1, 2, 3]}, "wrong_length", "at has 3"),
    ({"metric": "euclidean"}, {"at": []}, "bad_field", "at must"),
    ({"metric": "manhattan"}, {"at": [1, 1e97]}, "bad_field", "at[1]"),
    ({"metric": "manhattan"}, {"at": degrees(1, 2)}, "bad_field", "at must"),
    ({}, {"at": [1, 2]}, "bad_field", "at needs"),
    (HAVERSINE, {"tags": "van"}, "bad_field", "tags"),
    (HAVERSINE, {"tags": [1.5]}, "bad_field", "tags"),
    (HAVERSINE, {"weights": [1]}, "bad_field", "weights"),
    (HAVERSINE, {"weights": {"0": "far"}, "priority": 1}, "bad_weight", "weights"),
    (HAVERSINE, {"ttl": -1}, "bad_field", "ttl"),
    (HAVERSINE, {"priority": math.inf}, "bad_field", "priority"),
    (HAVERSINE, {"priority": 2**60 + 1}, "bad_field", "priority"),
    (HAVERSINE, {"time": 1.7e12}, "bad_field", "time"),
    (HAVERSINE, {"time": -1}, "bad_field", "time"),
    (HAVERSINE, {"op": "add_row", "weights": [1]}, "bad_field", "weights"),
    (HAVERSINE, {"op": "add_vertex"}, "bad_event", "metric"),
    ({}, {"op": "init", "metric": "haversine", "radius": -1}, "bad_field", "radius"),
    ({}, {"op": "init", "radius": 5}, "bad_field", "radius"),
    ({}, {"op": "init", "metric": "taxi"}, "bad_field", "metric"),
    ({}, {"op": "init", "metric": "haversine", "weights": [[1]]}, "bad_field", "weights"),
    ({}, {"op": "init", "emit_every": 0}, "bad_field", "emit_every"),
    ({}, {"op": "init"}, "bad_field", "time"),
]


@pytest.mark.parametrize(("settings", "fields", "code", "named"), BAD)
def test_bad_input_names_its_field_and_changes_nothing(settings, fields, code, named):
    driver = Driver()
    driver("init", clock="event", **settings)
    at = {"at": degrees(0, 0) if settings == HAVERSINE else [0, 0]} if settings else {}
    driver("upsert_col", col=0, **at)
    driver("upsert_col", col="due", ttl=5)
    before = list(snapshot.dump(driver.engine))
    event = {"op": "upsert_row", "time": 10, **fields}
    (error,) = driver.send(event | ({"row": "ann"} if event["op"].endswith("row") else {}))
    assert error["code"] == code, error
    assert named in error["message"], error
    assert list(snapshot.dump(driver.engine)) == before
