"""Events as other languages and frameworks write them."""

import pytest
from support import ROOT, Driver, Stored

from stream_dap.engine import Engine
from stream_dap.state.journal import Recorded


def replies_to(file):
    driver = Driver()
    lines = (ROOT / "tests/data/inputs" / file).read_bytes().splitlines()
    return [reply for line in lines for reply in driver.send(line)]


@pytest.mark.parametrize(("file", "weight"), [("null_optionals", 15), ("faust_record", 25), ("whole_float_ids", 25.0)])
def test_the_reported_files(file, weight):
    (result,) = replies_to(f"{file}.jsonl")
    assert repr(result["weight"]) == repr(weight)
    assert "meta" not in result


def test_the_text_null_points_to_drop():
    error, result = replies_to("null_text_tombstone.jsonl")
    assert error["code"] == "bad_event"
    assert '"drop"' in error["message"]
    assert result["weight"] == 15


def test_one_class_for_every_op():
    driver = Driver()
    unset = dict.fromkeys(["row", "col", "weight", "weights", "at", "ttl", "time", "events", "include", "metric"])
    for fields in (
        {"op": "init", "weights": [[1, 2]]},
        {"op": "set_cell", "row": 0, "col": 1},
        {"op": "add_row", "row": 1},
    ):
        assert driver.send({"op": "batch", "row": None, "events": [unset | fields]}) == []
    assert driver.send(unset | {"op": "query"})[0]["weight"] == 1  # the null weight has forbidden its pair
    assert [driver("query", **{field: value})["code"] for field, value in (("typo", None), ("row", 0))] == [
        "unknown_field"
    ] * 2
    assert driver("remove_row", row=None)["code"] == "bad_id"


def test_a_real_faust_record_with_another_inside():
    faust = pytest.importorskip("faust", reason="Faust has no wheel for ARM, so `make check-arm` goes without it")

    class At(faust.Record):
        lat: float
        lon: float

    class Move(faust.Record):
        row: str
        at: At
        op: str = "upsert_row"
        ttl: float = None

    driver = Driver()
    driver("init", metric="haversine")
    assert driver.send(Move("ann", At(52.5, 13.4)).dumps(serializer="json")) == []


def test_whole_floats_are_ids_and_counts_while_that_is_safe():
    driver = Driver()
    driver("init", rows=2.0, cols=[7.0, 2**53])
    for op, fields in (
        ("upsert_row", {"row": 1.0, "weights": {"7": 4}}),
        ("add_row", {"row": 5.0}),
        ("remove_row", {"row": 0.0}),
    ):
        assert driver(op, **fields) is None
    (raw,) = driver.raw({"op": "query", "include": ["assignment", "unassigned"], "id": 3.0})
    assert b'"id":3,' in raw
    assert b'[[1,7,4]],"unassigned":{"rows":[5]' in raw
    assert [driver("remove_col", col=col)["code"] for col in (7.5, 2.0**53)] == ["bad_id"] * 2


@pytest.mark.parametrize(
    ("key", "said"),
    [
        ((7).to_bytes(8), "integer 7"),
        ((200).to_bytes(8), "integer 200"),
        ((7).to_bytes(4), "integer 7"),
        (b"\0\0\0\0\1city", "registry"),
    ],
)
def test_binary_keys_are_refused_alike(key, said):
    (error,) = Driver().send({"op": "init"}, key)
    assert error["code"] == "bad_key"
    assert said in error["message"]


def test_a_problem_that_was_stored_under_a_binary_key_goes_on():
    driver, key = Driver(), (7).to_bytes(8)
    driver.engine = Engine()
    driver.engine.process(key, b'{"op": "init", "weights": [[3]]}', 0, prior=Recorded([]))
    assert driver.send({"op": "query"}, key)[0]["weight"] == 3


@pytest.mark.parametrize(
    ("event", "said"),
    [
        ({"schema": {}, "payload": {"op": "query"}}, "Kafka Connect"),
        ({"specversion": "1.0", "data": {}}, "CloudEvents"),
    ],
)
def test_an_envelope_is_named(event, said):
    assert said in Driver().send(event)[0]["message"]


def step(number, **fields):
    return {"op": "load", "load": "a", "step": number, **fields}


LOAD = [
    step(0, init={"objective": "min", "emit": "on_change"}, cols=["x", "y"]),
    step(1, rows=["ann", "bo"], weights=[[4, 9], {"y": 3}]),
    step(2, more={"x": 1}, last=True),
]


@pytest.mark.parametrize("snapshot", [False, True])
def test_a_load_is_unseen_until_its_last_step_and_outlasts_a_crash(snapshot):
    driver = Stored()
    driver("init", weights=[[5]])
    for event in (LOAD[0], LOAD[0], LOAD[1]):  # a retry has repeated one
        assert driver.raw(event, seconds=60 * snapshot) == []
        driver = Stored.resumed(driver.live)
        assert driver("query")["weight"] == 5
    (result,) = driver.send(LOAD[2])
    assert result["version"] == 0
    assert result["weight"] == 7
    assert result["reset"] is True
    assert (driver.engine.charge, driver.engine.loads) == (4 + 4 * 16, {})


@pytest.mark.parametrize(
    ("at", "fault"), [(0, {"init": {"emit": "never"}}), (1, {"rows": ["ann", "ann"]}), (2, {"more": {"z": 1}})]
)
def test_a_quiet_load_has_one_error_at_most(at, fault):
    driver = Driver()
    driver("init", weights=[[5]])
    steps = [event | {"quiet": True} for event in LOAD]
    steps[at] |= fault
    replies = [reply for event in steps for reply in driver.send(event)]
    assert ([reply["type"] for reply in replies], driver("query")["weight"]) == (["error"], 5)
    driver.seconds = 1000
    driver("tick")
    assert (driver.engine.charge, driver.engine.loads) == (1 + 2 * 16, {})


@pytest.mark.parametrize("lost", [0, 1])
def test_a_load_that_has_lost_a_step_says_so(lost):
    driver = Driver()
    driver("init", weights=[[5]])
    replies = [reply for event in LOAD[:lost] + LOAD[lost + 1 :] for reply in driver.send(event)]
    assert ([reply["code"] for reply in replies], driver("query")["weight"]) == (["load_incomplete"], 5)


def test_a_load_that_took_too_long_says_so():
    driver = Driver()
    driver.send(LOAD[0]), driver.send(LOAD[1])
    driver.seconds = 1000
    driver.send({"op": "init"}, b"other")
    assert driver.send(LOAD[2])[0]["code"] == "load_incomplete"


@pytest.mark.parametrize(
    ("value", "hint"),
    [
        (b'"{\\"op\\": \\"query\\"}"', "encoded twice"),
        (b"\0\0\0\0\x07\x0aquery\x02", "Avro or Protobuf"),
        (b"\0\0\0\0\x07\0\x0a\x05query", "Avro or Protobuf"),
        (b"\x0a\x05query\x10\xff\x01", "Avro or Protobuf"),
    ],
)
def test_another_encoding_gets_a_hint(value, hint):
    assert hint in Driver().send(value)[0]["message"]
