import json

import pytest
from support import Driver


@pytest.fixture
def city():
    driver = Driver()
    driver("init", rows=["ann", "bo"], cols=[7, "x"], weights=[[5, 1], [None, 2]])
    return driver


def test_a_result_has_the_contracts_shape(city):
    city("set_cell", row="ann", col="7", weight=6)
    assert city.raw({"op": "query", "id": "q7", "meta": {"k": [1]}, "include": ["assignment"]}) == [
        b'{"type":"result","problem":"p","id":"q7","meta":{"k":[1]},"version":1,"weight":8,"pairs":2,'
        b'"assignment":[["ann",7,6],["bo","x",2]],"source":{"partition":0,"offset":2,"index":0}}'
    ]


def test_an_error_has_the_contracts_shape(city):
    assert city("set_cell", row="van-9", col=7, weight=1, id="e9") == {
        "type": "error",
        "problem": "p",
        "id": "e9",
        "code": "unknown_row",
        "message": "set_cell: row 'van-9' does not exist in problem 'p'",
        "source": {"partition": 0, "offset": 1, "index": 0},
    }


def test_add_vertex_numbers_past_every_integer_id_that_a_side_has_had(city):
    city("add_row", row="40")
    city("remove_row", row=40)
    city("add_row", row="099")
    city("add_vertex")
    prices = city("query", include=["prices"])["prices"]
    assert [[line for line, _ in prices[side]] for side in ("rows", "cols")] == [["ann", "bo", "099", 41], [7, "x", 8]]


def test_the_first_float_turns_the_problem_and_lifts_the_integer_limit(city):
    assert repr(city("query")["weight"]) == "7"
    assert "null" in city("set_cell", row="ann", col=7, weight=10**13 + 1)["message"]
    assert city("set_row", row="ann", weights=[10**30, 1.0]) is None
    assert city("query")["weight"] == 1e30
    assert city("init", weights=[[10**20, 0], [0, 0.5]]) is None


def test_a_refused_float_does_not_turn_the_problem(city):
    city("batch", events=[{"op": "set_cell", "row": "ann", "col": 7, "weight": 0.5}, {"op": "nope"}])
    city("set_row", row="ann", weights=[0.5, "x"])
    assert repr(city("query")["weight"]) == "7"


def test_a_batch_numbers_its_results_and_lends_them_its_id(city):
    inner = [{"op": "query"}, {"op": "remove_row", "row": "bo"}, {"op": "query", "id": 2}]
    replies = city.send({"op": "batch", "id": "b", "events": inner})
    assert [(r["id"], r["version"], r["weight"], r["source"]["index"]) for r in replies] == [
        ("b", 0, 7, 0),
        (2, 1, 5, 2),
    ]


def test_a_failed_batch_gives_one_error_at_the_failing_event_and_undoes_even_a_drop(city):
    inner = [{"op": "query"}, {"op": "drop"}, {"op": "init"}, {"op": "unpin", "row": 0, "id": "bad"}]
    error = city("batch", events=inner)
    assert (error["id"], error["source"]["index"]) == ("bad", 3)
    assert error["message"] == "batch: event 3: unpin: row 0 does not exist in problem 'p'"
    assert city("query")["weight"] == 7


def test_on_change_speaks_only_when_the_pairs_move():
    driver = Driver()
    first = driver("init", weights=[[5, 1], [1, 5]], emit="on_change")
    assert first["changes"] == {"added": [[0, 0], [1, 1]], "removed": []}
    assert driver("set_cell", row=0, col=0, weight=6) is None
    moved = driver("batch", events=[{"op": "set_cell", "row": 0, "col": 1, "weight": 50}])
    assert (moved["changes"]["added"], moved["source"]["index"]) == ([[0, 1], [1, 0]], 1)


def test_prices_of_a_plain_square_add_up_to_the_weight():
    driver = Driver()
    driver("init", weights=[[3, -4, 9], [7, 7, 0], [-1, 8, 8]], objective="min")
    result = driver("query", include=["prices"])
    assert sum(price for side in result["prices"].values() for _, price in side) == result["weight"] == -5


def test_a_tombstone_drops_and_is_silent_about_an_unknown_problem(city):
    assert city.send(None) == city.send(None) == []
    assert city("query")["code"] == "unknown_problem"
    assert city.engine.charge == 0


def test_the_schema_registry_prefix_is_skipped(city):
    assert city.send(b'\0\0\0\0{{"op":"query"}')[0]["weight"] == 7


def test_meta_comes_back_exactly(city):
    meta = {"big": 10**30 + 1, "text": "a:\u003a\U0001f600", "none": None, "float": 0.00012345678901234567}
    assert json.loads(city.raw({"op": "query", "meta": meta})[0])["meta"] == meta


DEEP = b"[" * 5000 + b"]" * 5000
REFUSALS = [
    (b"", "bad_json", "not JSON"),
    (b'{"op": "query"', "bad_json", "character 14"),
    (b'{"op": "\xff"}', "bad_json", "UTF-8"),
    (b'{"op": "add_row", "row": "\\ud800"}', "bad_json", "UTF-8"),
    (b'{"op": "query", "meta": ' + b"9" * 5000 + b"}", "bad_json", "digits"),
    (b"[1]", "bad_event", "a list"),
    (b'{"op": "query", "meta": ' + DEEP + b"}", "limit_exceeded", "--max-nesting"),
    (b'{"op": "query", "meta": ' + b"[" * 64 + b"]" * 64 + b"}", "limit_exceeded", "--max-nesting"),
    (b'{"op": "query", "meta": [NaN]}', "bad_field", "meta"),
    (b'{"op": "set_row", "row": "ann", "weights": {"x": 1, "x": 2}}', "duplicate_id", "'x'"),
    (b'{"op": "set_row", "row": "ann", "weights": [1, NaN]}', "bad_weight", "weights: row 'ann', col 'x' is NaN"),
    (b'{"op": "set_col", "col": 7, "weights": [1, -Infinity]}', "bad_weight", "row 'bo', col 7 is infinite"),
    (b'{"op": "set_cell", "row": "bo", "col": 7, "weight": 1e999}', "bad_weight", "infinite"),
    ({}, "missing_field", "'op'"),
    ({"op": ["query"]}, "unknown_op", "a list"),
    ({"op": "set_cell", "row": "ann", "col": 7}, "missing_field", "'weight'"),
    ({"op": "query", "inclde": []}, "unknown_field", "'inclde'"),
    ({"op": "query", "include": ["all"]}, "bad_field", "'all'"),
    ({"op": "query", "id": 1.5}, "bad_field", "id must"),
    ({"op": "query", "problem": "other"}, "bad_field", "key"),
    ({"op": "query", "assume": [{"op": "drop"}]}, "bad_event", "assume[0]: drop: not allowed"),
    ({"op": "batch", "events": [{"op": "batch", "events": []}]}, "bad_event", "inside a batch"),
    ({"op": "set_cell", "row": "ann", "col": 7, "weight": True}, "bad_weight", "a boolean"),
    ({"op": "set_cell", "row": "ann", "col": 7, "weight": "3"}, "bad_weight", "a string"),
    ({"op": "set_cell", "row": "ann", "col": 7, "weight": 10**25}, "weight_out_of_range", "null"),
    ({"op": "set_cell", "row": "ann", "col": 7, "weight": -1e101}, "weight_out_of_range", "1e100"),
    ({"op": "set_cell", "row": "ann", "col": 7.5, "weight": 1}, "bad_id", "7.5"),
    ({"op": "set_row", "row": "ann", "weights": [1]}, "wrong_length", "row 'ann' has 1 weights, not 2"),
    ({"op": "set_row", "row": "ann", "weights": {"y": 1}}, "unknown_col", "'y'"),
    ({"op": "set_row", "row": "ann", "weights": None}, "bad_field", "null"),
    ({"op": "add_col", "col": "7"}, "duplicate_id", "'7'"),
    ({"op": "add_col", "col": 2**63}, "bad_id", "2^63"),
    ({"op": "add_col", "col": "n" * 257}, "limit_exceeded", "--max-id-length"),
    ({"op": "add_row", "row": "cy", "weights": [1, []]}, "bad_weight", "row 'cy', col 'x'"),
    ({"op": "remove_row", "row": "\x1b[2J"}, "unknown_row", "'\\x1b[2J'"),
    ({"op": "pin", "row": "ann", "col": "x"}, "pin_conflict", "pinned to row 'bo'"),
    ({"op": "pin", "row": "bo", "col": 7}, "pin_conflict", "pinned to col 'x'"),
    ({"op": "set_col", "col": "x", "weights": {"ann": 1}}, "pin_conflict", "row 'bo', col 'x' is pinned"),
    ({"op": "init", "weights": [[1, 2], [3]]}, "wrong_length", "row 1"),
    ({"op": "init", "weights": [1, 2]}, "bad_field", "weights[0]"),
    ({"op": "init", "rows": [3, "3"]}, "duplicate_id", "'3'"),
    ({"op": "init", "rows": True}, "bad_field", "rows"),
    ({"op": "init", "objective": "MAX"}, "bad_field", "objective"),
    ({"op": "init", "switch_penalty": -1}, "bad_field", "switch_penalty"),
    ({"op": "init", "threshold": 10**14}, "bad_field", "threshold"),
    ({"op": "init", "rows": 10**30}, "limit_exceeded", "--max-lines"),
    ({"op": "query", "split": 1}, "bad_field", "split must be true or false"),
]


@pytest.mark.parametrize(("event", "code", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_refusal_names_its_cause_and_changes_nothing(city, event, code, words):
    city("pin", row="bo", col="x")
    ask = {"include": ["assignment", "unassigned", "prices"]}
    before = city("query", **ask)
    (error,) = city.send(event)
    assert error["code"] == code
    assert words in error["message"]
    assert city("query", **ask) | {"source": 0} == before | {"source": 0}


@pytest.mark.parametrize(
    ("key", "code"), [(None, "bad_key"), (b"", "bad_key"), (b"\xff", "bad_key"), (b"k" * 999, "limit_exceeded")]
)
def test_a_bad_key_is_an_error_that_still_echoes_the_id(key, code):
    (error,) = Driver().send({"op": "init", "id": 4}, key)
    assert (error["code"], error["problem"], error["id"]) == (code, None, 4)
