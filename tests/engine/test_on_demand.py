"""Pairs on demand, held to the same problem with every pair stored. A fourth coordinate of zero stores them all."""

import struct

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import Driver

from harness import crowds
from stream_dap import _native
from stream_dap.engine import Engine
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.state import snapshot
from stream_dap.state.chunks import cut
from stream_dap.state.records import CorruptState

MODES = {
    "most pairs": {},
    "radius": {"radius": 900},
    "threshold": {"threshold": 700},
    "penalty": {"switch_penalty": 150, "radius": 2500},
    "capacities": {"row_capacity": 2},
    "minimums": {"row_capacity": 2, "col_minimum": 1, "radius": 2500},
    "minimums under a threshold": {"col_capacity": 2, "threshold": 700},
}
# Each gives the number of couriers and of orders, for a size.
SHAPES = {"spare couriers": (4, 2), "balanced": (3, 3), "more orders": (2, 4)}


class Twins:
    """Coordinates in 1,024ths of a metre make every total exact under `manhattan`, and ties rare."""

    def __init__(self, seed, couriers, orders, mode):
        self.rng = np.random.default_rng(seed)
        self.sizes = {"row": couriers, "col": orders}
        self.restaurant = self.somewhere()
        self.lean, self.full, self.restored = (Driver(result_bytes=10**8) for _ in range(3))
        self.has_penalty = "switch_penalty" in mode
        self.has_capacities = any("capacity" in field for field in mode)
        self.has_minimums = self.has_capacities and len(mode) > 1
        self.send({"op": "init", "metric": "manhattan", **mode})
        for side, count in self.sizes.items():
            for line in range(count):
                self.send(self.upsert(side, line))

    def somewhere(self):
        return (np.round(crowds.anywhere(self.rng, 1)[0] * 1024) / 1024).tolist()

    def upsert(self, side, line):
        roll = self.rng.random(4)
        event = {"op": f"upsert_{side}", side: line, "at": self.somewhere()}
        if side == "col" and roll[0] < 0.4 and not self.has_penalty:  # Under a penalty, a tie steers later totals.
            event["at"] = self.restaurant
        elif roll[0] > 0.98:
            event["at"] = [1e6 * roll[1] // 1, -1e6]  # Nobody is near.
        if self.has_capacities and roll[3] < 0.3:
            capacity = int(self.rng.choice([0, 1, 2, 3, 30]))
            event |= {"capacity": capacity, "minimum": min(capacity, int(self.rng.integers(3))) * self.has_minimums}
        event["tags" if side == "row" else "needs"] = ["van"] * bool(roll[1] < 0.04) + ["cool"] * bool(roll[2] < 0.3)
        return event

    def change(self):
        row, col = (int(self.rng.integers(count)) for count in self.sizes.values())
        side, line = ("row", row) if self.rng.random() < 0.5 else ("col", col)
        choices = [
            *[self.upsert(side, line)] * 4,
            {"op": f"remove_{side}", side: line},
            {"op": f"upsert_{side}", side: line, "priority": int(self.rng.integers(2000))},
            {"op": "set_cell", "row": row, "col": col, "weight": [None, 3][row % 2]},
            {"op": "pin", "row": row, "col": col},
            {"op": "unpin", "row": row},
        ]
        return choices[self.rng.integers(len(choices))]

    def send(self, event):
        replies = self.lean.send(event)
        assert self.restored.send(event) == replies
        return replies, self.full.send(with_fourth_coordinate(event))

    def compare(self, **fields):
        include = ["assignment", "prices", "lines", "shortfalls"]
        (ours,), (theirs,) = self.send({"op": "query", "include": include, **fields})
        assert ours.get("code") == theirs.get("code")
        if "code" not in ours:
            assert self.score(ours) == self.score(theirs)
        return ours

    def score(self, result):
        priorities = [
            {line["id"]: line.get("priority", 0) for line in result["lines"][side]} for side in ("rows", "cols")
        ]
        threshold = self.lean.engine.problems["p"].settings.threshold
        favour = sum(priorities[0][row] + priorities[1][col] for row, col, _ in result["assignment"])
        if self.has_penalty:
            return result["pairs"]
        missing = sum(count for side in result["shortfalls"].values() for _, count in side)
        total = result["weight"] - favour - (threshold or 0) * result["pairs"]
        return missing, 0 if threshold else result["pairs"], total

    def restore(self):
        chunks, self.restored.engine = list(snapshot.dump(self.restored.engine)), Engine(self.lean.engine.limits)
        snapshot.load(map(memoryview, chunks), self.restored.engine)

    def certify(self, result, previous):
        """Holds the prices to every pair that the fully stored problem allows."""
        problem = self.full.engine.problems["p"]
        lines = [result["lines"][side] for side in ("rows", "cols")]
        places = [{line["id"]: at for at, line in enumerate(side)} for side in lines]
        slack = np.full([len(side) for side in lines], np.inf)
        for at, slot in enumerate(problem.live_slots(0)):
            cols, weights = problem.solver.read_row(slot)
            slack[at, np.frombuffer(cols, np.int32)] = np.frombuffer(weights)
        for side, name in enumerate(("rows", "cols")):
            prices = np.array(result["prices"][name])[:, 1] + [line.get("priority", 0) for line in lines[side]]
            slack -= np.expand_dims(prices, 1 - side)
        for row, col in previous:
            if row in places[0] and col in places[1]:
                slack[places[0][row], places[1][col]] -= problem.settings.switch_penalty
        pins = [[problem.solver.position(side, pin[side]) for pin in problem.solver.pins()] for side in (0, 1)]
        if self.has_capacities:
            for row, col, _ in result["assignment"]:
                slack[places[0][row], places[1][col]] *= -1
            slack[pins[0], pins[1]] = 0
            has_room = [
                np.array([line.get("capacity", 1) for line in side]) > np.bincount(ends, minlength=len(side))
                for side, ends in zip(lines, pins)
            ]
            assert slack[np.ix_(*has_room)].min() >= -1e-9 * result["weight"]
            return
        slack[pins[0]] = slack[:, pins[1]] = 0
        assert slack.min() >= 0
        assert not any(slack[places[0][row], places[1][col]] for row, col, _ in result["assignment"])
        if problem.settings.threshold is None:
            for side, name in enumerate(("rows", "cols")):
                prices = np.delete(np.array(result["prices"][name]), pins[side], axis=0)
                is_free = ~np.isin(prices[:, 0], [pair[side] for pair in result["assignment"]])
                assert (prices[is_free, 1] == prices[:, 1].max()).all()


def with_fourth_coordinate(event):
    inner = {field: list(map(with_fourth_coordinate, event[field])) for field in ("assume", "events") if field in event}
    return event | inner | ({"at": [*event["at"], 0, 0]} if "at" in event else {})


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
