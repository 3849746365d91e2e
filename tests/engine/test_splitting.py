import json
import random

import numpy as np
from support import Driver

from harness.judges.sparse_model import best
from harness.workloads.city import City
from stream_dap.client import LocalClient
from stream_dap.protocol.splitting import Joiner, split

EVERYTHING = {"op": "query", "include": ["assignment", "unassigned", "changes", "prices"], "id": 7, "split": True}


def twins(**modes):
    """One that has to split its results, and one that need not."""
    chance = random.Random(1)
    rows = [f"{row}{'é' * chance.choice([0, 0, 40])}" for row in range(90)]
    inits = [{"op": "init", "rows": rows, "cols": 70, **modes}]
    inits += [{"op": "set_row", "row": row, "weights": [chance.randrange(99) for _ in range(70)]} for row in rows]
    drivers = Driver(result_bytes=700), Driver()
    return drivers, [driver.send({"op": "batch", "events": inits}) for driver in drivers]


def joined(records):
    return list(filter(None, map(Joiner().add, records)))


def test_the_parts_fit_and_join_into_the_whole():
    (small, large), _ = twins()
    for change in ({"op": "unpin", "row": "0"}, {"op": "remove_col", "col": 3}):
        small.send(change), large.send(change)
        parts = small.raw(EVERYTHING)
        assert len(parts) > 5
        assert max(map(len, parts)) <= 700
        assert joined(map(json.loads, parts)) == large.send(EVERYTHING)


def test_a_reader_that_knows_nothing_of_parts_folds_them_and_sees_no_partial_assignment():
    (small, large), _ = twins()
    held = {}
    for first in (0, 30):
        events = [{"op": "remove_col", "col": col} for col in range(first, first + 30)]
        batch = {"op": "batch", "events": [*events, EVERYTHING, {"op": "query"}]}
        parts = small.send(batch)
        assert [part["source"]["index"] for part in parts] == list(range(30, 30 + len(parts)))
        for part in parts[:-1]:
            assert not part.keys() & {"assignment", "unassigned", "prices"}
            for row, col in part["changes"]["removed"]:
                assert held.pop(row) == col
            held.update(part["changes"]["added"])
        assert held == {row: col for row, col, _ in large.send(batch)[0]["assignment"]}


def test_whoever_does_not_ask_gets_an_error_and_so_does_a_meta_that_leaves_no_room():
    (small, _), _ = twins()
    assert small.send(EVERYTHING | {"split": False})[0]["code"] == "result_too_large"
    assert small.send(EVERYTHING | {"meta": "m" * 600})[0]["code"] == "result_too_large"
    assert len(joined(small.send(EVERYTHING))[0]["changes"]["added"]) == 70


def test_on_change_splits_only_if_its_init_says_so():
    _, (parts, whole) = twins(emit="on_change", split=True)
    assert joined(parts) == whole
    _, (parts, _) = twins(emit="on_change", split=False)
    assert [part["code"] for part in parts] == ["result_too_large"]


def test_a_result_whose_start_was_missed_is_left_out():
    (small, _), _ = twins()
    first, second = small.send(EVERYTHING), small.send(EVERYTHING)
    assert [result["source"]["offset"] for result in joined(first[1:] + second)] == [2]


def test_the_client_loads_a_city_whose_very_ids_overflow_a_record_and_gets_all_of_its_answer():
    city = City(np.random.default_rng(1), 6000, 4000, 5)
    rows, cols = ([line.ljust(200, ".") for line in ids] for ids in (city.rows, city.cols))
    with LocalClient() as client:
        updates = client.subscribe()
        problem = client.problem("city")
        problem.init(city.matrix(), rows=rows, cols=cols, objective="min")
        result = problem.query(["assignment", "changes", "prices"])
        assert list(updates) == [result]
    assert (result.pairs, result.weight) == best(city.matrix())
    assert [triple[:2] for triple in result.assignment] == result.changes["added"]
    assert [row for row, _ in result.prices["rows"]] == rows


def test_a_small_item_before_a_large_one_is_split_off():
    events = [
        {"op": "init", "metric": "euclidean"},
        {"op": "add_row", "row": "nowhere"},
        {"op": "add_row", "row": "far", "at": [-1.2345678901234567] * 3072},
        *({"op": "add_row", "row": row} for row in range(400)),
        {"op": "query", "include": ["lines"], "split": True},
    ]
    batch = {"op": "batch", "events": events}
    parts = Driver(result_bytes=65_536).send(batch)
    assert len(parts) > 1
    assert joined(parts) == Driver().send(batch)


def test_items_of_any_sizes_in_any_order_are_split_and_joined():
    chance = random.Random(1)
    for _ in range(300):
        ids = ["x" * chance.choice([1, 1, 30, 300, 520]) for _ in range(chance.randint(1, 12))]
        source = {"partition": 0, "offset": 0, "index": 0}
        result = {"type": "result", "unassigned": {"rows": ids, "cols": []}, "source": source}
        parts = split(result, 700)
        assert max(map(len, parts)) <= 700
        assert joined(map(json.loads, parts)) == [result]
