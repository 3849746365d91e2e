"""Tags without positions, default weights, load penalties and rotating ties. The model's tests have them too."""

import pickle
import random
from collections import Counter

import numpy as np
import pytest
from support import WEIGHTS, Driver, Stored, check_prices

from harness.judges.oracle import Instance
from stream_dap import Solver, _native


def desk(driver=None, agents="abc", **settings):
    driver = driver or Driver()
    driver("init", **{"objective": "min", "default_weight": 0, "row_capacity": 5} | settings)
    for agent in agents:
        driver("upsert_row", row=agent)
    return driver


def pairs(driver):
    return [tuple(pair) for pair in driver("query", include=["assignment"])["assignment"]]


@pytest.mark.parametrize("settings", [{"row_load_penalty": 1}, {"ties": "rotate"}], ids=str)
def test_six_tickets_go_to_three_agents_evenly(settings):
    driver = desk(**settings)
    for ticket in range(6):
        driver("upsert_col", col=ticket)
    assert Counter(agent for agent, *_ in pairs(driver)) == dict.fromkeys("abc", 2)
    assert driver("query", include=["settings"])["settings"]["row_capacity"] == 5


@pytest.mark.parametrize("agents", [3, 100])
@pytest.mark.parametrize("kind", ["default", "given", "placed"])
def test_tickets_that_come_one_at_a_time_go_round_even_through_a_restore(kind, agents, tuning):
    """Only the last three agents have the skill, so with a hundred, none of those who have waited longest will do."""
    driver = Stored()
    settings = {"default": {"default_weight": 2.5}, "given": {}, "placed": {"metric": "haversine"}}[kind]
    driver("init", ties="rotate", row_load_penalty=3, **settings)
    place = {"at": {"lat": 1, "lon": 1}} if kind == "placed" else {}
    for agent in range(agents):
        driver("upsert_row", row=agent, tags=[7] * (agent >= agents - 3), **place)
    winners = []
    for ticket in range(9):
        weights = {"weights": dict.fromkeys(map(str, range(agents)), 1)} if kind == "given" else {}
        driver("upsert_col", col=ticket, needs=[["7", "x"]], **place, **weights)
        driver("query", assume=[])
        winners += [agent for agent, *_ in pairs(driver)]
        driver("remove_col", col=ticket)
        if ticket % 4 == 1:
            driver.write(driver.log.checkpoint())
            driver = Stored.resumed(driver.live, driver.told)
    assert winners == list(range(agents - 3, agents)) * 3


@pytest.mark.parametrize("settings", [{}, {"default_weight": 9}], ids=str)
def test_a_line_that_regains_a_tag_regains_its_weights(settings):
    driver = Driver()
    driver("init", objective="min", **settings)
    driver("upsert_col", col="ticket", needs=["de", ["sql", 7]])
    driver("upsert_row", row="ann", weights={"ticket": 4}, tags=["de"])
    excluded = driver("query", explain={"col": "ticket"})["explanation"]["excluded"]
    assert excluded == [{"id": "ann", "reason": "missing_tags"}]
    assert driver("pin", row="ann", col="ticket")["code"] == "pin_conflict"
    for tags, due in ((["de", "7"], [("ann", "ticket", 4)]), (["sql", 7], []), (["de", "sql"], [("ann", "ticket", 4)])):
        driver("upsert_row", row="ann", tags=tags)
        assert pairs(driver) == due


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"op": "upsert_row", "row": "a", "tags": [["x"]]}, "tags must hold strings or integers"),
        ({"op": "upsert_col", "col": "t", "needs": [[]]}, "needs must hold strings or integers"),
        ({"op": "upsert_col", "col": "t", "needs": [[True]]}, "needs must hold strings or integers"),
        ({"op": "upsert_col", "col": "t", "needs": [list(range(257))]}, "up to 256"),
        ({"op": "configure", "row_load_penalty": -1}, "row_load_penalty must be a number from 0"),
        ({"op": "configure", "ties": "random"}, "ties must be 'rotate'"),
        ({"op": "configure", "unset": ["default_weight"]}, "only an init"),
        ({"op": "init", "metric": "manhattan", "default_weight": 0}, "without a metric"),
        ({"op": "init", "default_weight": "0"}, "default_weight must be a number"),
        ({"op": "set_row", "row": "a", "weights": [1]}, "1 weights, not 0"),
    ],
)
def test_bad_input_is_named(event, cause):
    assert cause in desk()(**event)["message"]


def test_weights_that_tags_forbid_count_against_the_limit():
    driver = Driver(cells=3)
    driver("init", rows=2)
    assert driver("upsert_col", col="x", needs=["a"], weights={"0": 1, "1": 1}) is None
    assert driver("upsert_col", col="y", needs=["a"]) is None
    assert driver("upsert_col", col="y", weights={"0": 1, "1": 1})["code"] == "limit_exceeded"


def test_memory_follows_the_lines():
    driver = desk(agents=range(1000), row_load_penalty=1, row_capacity=2**31 - 1)
    for ticket in range(3000):
        driver("upsert_col", col=ticket)
    assert set(Counter(agent for agent, *_ in pairs(driver)).values()) == {3}
    assert _native.memory(driver.engine.problems["p"].solver) < 4000 * 1000


@pytest.mark.parametrize("seed", range(24))
def test_larger_desks_and_their_repairs_agree_with_or_tools(seed, tuning):
    chance = random.Random(seed)
    draw = WEIGHTS[chance.choice(["ties", "signed", "tenths"])]
    shape = chance.choice([(12, 150), (60, 70), (150, 20)])
    default, penalties = draw(chance), [abs(draw(chance)) * chance.randint(0, 2) for _ in shape]
    threshold = chance.choice([None, None, draw(chance)])
    is_max = chance.random() < 0.5
    driver = Driver()
    settings = dict(zip(("row_load_penalty", "col_load_penalty"), penalties), ties=chance.choice([None, "rotate"]))
    driver("init", default_weight=default, threshold=threshold, objective="max" if is_max else "min", **settings)
    lines, given = ({}, {}), {}

    def describe(side, line):
        capacity = chance.choice([1, 3, 10**6] if shape[side] < 100 else [1, 1, 1, 1, 1 + seed % 2])
        tags = chance.sample("abcd", 1 if side else 2)
        own = {"capacity": capacity, "minimum": chance.choice([0, 0, 1]), "priority": chance.randint(0, seed % 3)}
        lines[side][line] = own | {"tags": set(tags)}
        name = ("row", "col")[side]
        driver(f"upsert_{name}", **{name: line, ("tags", "needs")[side]: tags}, **own)

    for side in (0, 1):
        for line in range(shape[side]):
            describe(side, line)
    for _ in range(4):
        for _ in range(seed % 4 * 10):
            row, col = map(chance.randrange, shape)
            given[row, col] = chance.choice([None, draw(chance)])
            driver("set_cell", row=row, col=col, weight=given[row, col])
        rows, cols = (list(side.values()) for side in lines)
        weights = [
            [given.get((i, j), default) if col["tags"] <= row["tags"] else None for j, col in enumerate(cols)]
            for i, row in enumerate(rows)
        ]
        priorities = [{line: own["priority"] for line, own in side.items()} for side in lines]
        bounds = [[(own["capacity"], own["minimum"]) for own in side] for side in (rows, cols)]
        instance = Instance(weights, shape[1], is_max, threshold, 0, (), (), *priorities, bounds, penalties)
        result = driver("query", include=["assignment", "prices"])
        chosen = [tuple(pair[:2]) for pair in result["assignment"]]
        assert instance.fault(chosen, result["weight"], instance.peer()) is None
        prices = [[price for _, price in side] for side in result["prices"].values()]
        check_prices(instance, chosen, *prices, 1e-7 * isinstance(result["weight"], float))
        for side in (0, 1):
            describe(side, chance.randrange(shape[side]))


@pytest.mark.parametrize("kind", ["ties", "signed", "fractions", "huge", "big constant"])
def test_margins_and_next_best_answers_count_the_penalty(kind, tuning):
    for seed in range(25):
        chance = random.Random(seed)
        draw = WEIGHTS[kind]
        weights = [[None if chance.random() < 0.15 else draw(chance) for _ in range(3)] for _ in range(3)]
        threshold = chance.choice([None, None, draw(chance)])
        penalties = [abs(draw(chance)), chance.choice([0, 2])]
        bounds = [[chance.choice([(1, 0), (3, 0), (3, 2), (2, 0)]) for _ in range(3)] for _ in "rc"]
        counts = {
            f"{name}_{trait}": [own[at] for own in side]
            for name, side in zip(("row", "col"), bounds)
            for at, trait in enumerate(("capacity", "minimum"))
        }
        solver = Solver(
            weights, threshold=threshold, row_load_penalty=penalties[0], col_load_penalty=penalties[1], **counts
        )
        pins = [(0, 0)] * (weights[0][0] is not None and seed % 2)
        for pin in pins:
            solver.pin(*pin)
        solver = pickle.loads(pickle.dumps(solver))
        instance = Instance(weights, 3, True, threshold, 0, pins, capacities=bounds, load_penalties=penalties)
        every = instance.every_matching()
        scores = [instance.score(one) for one in every]
        found = [list(zip(one.rows.tolist(), one.cols.tolist())) for one in solver.best(12)]
        slack = 0 if isinstance(solver.solve().weight, int) else 1e-8 * np.nanmax(np.abs(np.array(weights, float)))
        assert len(found) == min(12, len(every))
        for ours, right in zip(map(instance.score, found), scores):
            assert ours[:2] == right[:2]
            assert abs(ours[2] - right[2]) <= slack
        for col, margin in solver.margins(row=1).items():
            flipped = (score for one, score in zip(every, scores) if ((1, col) in one) != ((1, col) in found[0]))
            other = next(flipped, ())
            due = scores[0][2] - other[2] if other[:2] == scores[0][:2] else np.inf
            assert margin == pytest.approx(float(due), abs=slack, rel=1e-12)


@pytest.mark.parametrize("scale", [1.0, 1e-30, 1e29])
@pytest.mark.parametrize("side", ["row", "col"])
@pytest.mark.parametrize(("penalty", "pairs"), [(5, 2), (7, 1), (100, 1)])
def test_a_load_penalty_counts_against_a_threshold_beside_a_lone_pin(scale, side, penalty, pairs):
    """An answer of pins alone takes the finest grid, on which both of those are far out of range."""
    driver, weights = Driver(), [2 * scale, scale]
    settings = {"threshold": -5 * scale, f"{side}_capacity": 3, f"{side}_load_penalty": penalty * scale}
    driver("init", weights=[weights] if side == "row" else [[weight] for weight in weights], **settings)
    driver("pin", row=0, col=0)
    assert driver("query")["pairs"] == pairs
