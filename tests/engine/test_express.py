"""The short way must give what the usual way gives."""

import json
import random
from array import array

import pytest
from support import WEIGHTS

from harness.traffic import Traffic
from stream_dap.engine import Engine, Limits, Rejection, express
from stream_dap.solver._native import read_plain_json
from stream_dap.state import snapshot


def play(records, limits):
    engine, history = Engine(limits), []
    for offset, (key, value, timestamp) in enumerate(records):
        try:
            replies = list(engine.process(key, value, offset, timestamp).results)
        except Rejection as rejection:
            replies = [rejection.record]
        history.append((replies, engine.cells, list(snapshot.dump(engine))))
    return history


def variant(chance, event):
    """Mostly a bare change, and sometimes one that only looks it."""
    if event["op"] in ("set_cell", "set_row", "set_col", "upsert_row", "upsert_col") and chance.random() < 0.7:
        event = {field: event[field] for field in ("op", "row", "col", "weight", "weights", "at") if field in event}
        odd = {"row": True, "col": 1.0, "weights": "1", "weight": "1", "at": [1], "ttl": chance.choice([0, -1, 2, 30])}
        if chance.random() < 0.3:
            event.update([chance.choice(list(odd.items()))])
    return json.dumps(event, separators=chance.choice([(",", ":"), (", ", ": ")])).encode()


@pytest.mark.parametrize("limits", [Limits(), Limits(cells=14, partition_cells=330)], ids=["roomy", "tight"])
@pytest.mark.parametrize("weights", ["ties", "tenths"])
def test_both_ways_give_the_same_replies_and_state(monkeypatch, limits, weights):
    chance, records, now = random.Random(3), [], 1_700_000_000_000
    traffic = Traffic(chance, WEIGHTS[weights], 4)
    for _ in range(6000):
        now += chance.choice([0, 0, 0, 50, 700, -400])
        name = chance.choice("abc")
        records.append((name.encode(), variant(chance, traffic.next(name)), now))
    taken, apply = [], express.apply

    def watched(*arguments):
        if is_applied := apply(*arguments):
            taken.append(json.loads(arguments[2])["op"])
        return is_applied

    monkeypatch.setattr(express, "apply", watched)
    short = play(records, limits)
    monkeypatch.setattr(express, "apply", lambda *_: False)
    assert short == play(records, limits)
    assert set(taken) == {"set_cell", "set_row", "set_col", "upsert_row", "upsert_col"}


def test_packed_weights_of_every_length():
    chance = random.Random(1)
    weights = [chance.choice([1, -1]) * chance.randrange(10 ** chance.randint(1, 9)) for _ in range(1500)]
    for count in (1, 2, 512, 513, 1500):
        event = read_plain_json(json.dumps({"weights": weights[:count]}).encode())
        assert array("i", event["weights"]).tolist() == weights[:count]
    assert read_plain_json(b'{"weights":[1,4294967297,0.1,null]}') == {"weights": [1, 2**32 + 1, 0.1, None]}


@pytest.mark.parametrize(
    "members",
    [
        *('"a":1,"a":2', '"a":{"b":1,"b":1}', '"a":null', '"a":01', '"a":1.', '"a":1e3', '"a":-0', '"a":[[1]]'),
        *('"a":1,', '"a":"\\n"', '"a":"é"', '"a":' + "9" * 19, '"weights":[1,]', '"weights":[01]', '"a":1}\0'),
    ],
)
def test_the_plain_reader_leaves_all_else_to_the_careful_one(members):
    assert read_plain_json(f"{{{members}}}".encode()) is None
