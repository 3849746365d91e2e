"""The short ways must give what the usual way gives."""

import itertools
import json
import random
from array import array

import pytest
from support import WEIGHTS

from harness.traffic import Traffic
from stream_dap._native import read_plain_json
from stream_dap.engine import Engine, Limits, Rejection, fast_path, moves
from stream_dap.engine.limits import LINE_CHARGE
from stream_dap.state import snapshot


def process(engine, record):
    offset, timestamp, key, value = record
    try:
        outcome = engine.process(key, value, offset, timestamp)
    except Rejection as rejection:
        return [rejection.record]
    return [*outcome.answers, *outcome.results]


def play(pieces, limits, sift):
    """The answers, replies and state after each piece, and the records that `sift` took."""
    engine = Engine(limits)
    history = []
    taken = []
    for piece in pieces:
        said = []
        left = []
        for at in sift(engine, piece, lambda _, *answer, said=said: said.extend(answer)):
            said += process(engine, piece[at])
            left.append(at)
        taken += [record for at, record in enumerate(piece) if at not in left]
        history.append((said, engine.cells, list(snapshot.dump(engine))))
    return history, taken


def take_none(engine, piece, on_answer):
    return range(len(piece))


def variant(chance, event):
    """Mostly a bare change, and sometimes one that only looks it."""
    if event["op"] in ("set_cell", "set_row", "set_col", "upsert_row", "upsert_col") and chance.random() < 0.7:
        event = {field: event[field] for field in ("op", "row", "col", "weight", "weights", "at") if field in event}
        odd = {"row": True, "col": 1.0, "weights": "1", "weight": "1", "at": [1], "ttl": chance.choice([0, -1, 2, 30])}
        if chance.random() < 0.3:
            event.update([chance.choice(list(odd.items()))])
    elif chance.random() < 0.2:
        event = {"op": "query"} | chance.choice([{}, {}, {}, {"row": 0}, {"id": 1}])
    return json.dumps(event, separators=chance.choice([(",", ":"), (", ", ": ")])).encode()


@pytest.mark.parametrize("limits", [Limits(), Limits(cells=14, partition_cells=330)], ids=["roomy", "tight"])
@pytest.mark.parametrize("weights", ["ties", "tenths"])
def test_both_ways_give_the_same_replies_and_state(monkeypatch, limits, weights):
    chance = random.Random(3)
    traffic = Traffic(chance, WEIGHTS[weights], 4)
    offsets = itertools.count()
    now = 1_700_000_000_000
    pieces = [[] for _ in range(1500)]
    for piece in pieces:
        for name in chance.choices("abc", k=chance.randint(1, 9)):
            now += chance.choice([0, 0, 0, 50, 700, -400])
            timestamp = now if chance.random() < 0.98 else chance.choice([-1, 2**62])
            piece.append((next(offsets), timestamp, name.encode(), variant(chance, traffic.next(name))))
    moved = set()
    apply = moves.apply

    def watched(*arguments):
        if is_applied := apply(*arguments):
            moved.add(json.loads(arguments[3])["op"])
        return is_applied

    monkeypatch.setattr(moves, "apply", watched)
    short, taken = play(pieces, limits, fast_path.sift)
    monkeypatch.setattr(moves, "apply", lambda *_: False)
    usual, _ = play(pieces, limits, take_none)
    assert short == usual
    assert moved == {"upsert_row", "upsert_col"}
    assert {json.loads(record[3])["op"] for record in taken} == {"set_cell", "set_row", "set_col", "query"}


def as_records(*events):
    return [(offset, time, key, json.dumps(event).encode()) for offset, (time, key, event) in enumerate(events)]


def left_over(records, limits):
    short, taken = play([records], limits, fast_path.sift)
    assert short == play([records], limits, take_none)[0]
    return [record[0] for record in records if record not in taken]


def test_the_problems_of_one_run_share_the_room_of_their_partition():
    init = {"op": "init", "rows": 1, "cols": 2}
    fill = {"op": "set_row", "row": 0, "weights": [1, 2]}
    empty = {"op": "set_row", "row": 0, "weights": {}}
    events = [(b"a", init), (b"b", init), (b"a", fill), (b"b", fill), (b"a", empty), (b"b", fill)]
    records = as_records(*[(0, key, event) for key, event in events])
    assert left_over(records, Limits(partition_cells=6 * LINE_CHARGE + 3)) == [0, 1, 3]


def test_a_run_stops_at_the_very_millisecond_when_a_line_is_due():
    change = {"op": "set_cell", "row": 0, "col": 0, "weight": 2}
    start = [(0, b"a", {"op": "init", "weights": [[1]]}), (0, b"a", {"op": "upsert_row", "row": 0, "ttl": 1})]
    assert left_over(as_records(*start, (999, b"a", change), (1000, b"a", change)), Limits()) == [0, 1, 3]


def test_a_run_leaves_a_record_that_is_too_large():
    init = {"op": "init", "rows": 1, "cols": 9}
    lines = [{"op": "set_row", "row": 0, "weights": [weight] * 9} for weight in (1, 1000)]
    records = as_records(*[(0, b"a", event) for event in (init, *lines)])
    assert left_over(records, Limits(record_bytes=80)) == [0, 2]


def test_a_run_leaves_a_query_whose_result_may_not_fit():
    key = b"\t" * 100
    records = as_records((0, key, {"op": "init", "weights": [[1]]}), (0, key, {"op": "query"}))
    assert left_over(records, Limits(result_bytes=300)) == [0, 1]


def test_a_run_leaves_every_query_unless_someone_takes_the_answers():
    records = as_records((0, b"a", {"op": "init", "weights": [[1]]}), (0, b"a", {"op": "query"}))
    engine = Engine()
    process(engine, records[0])
    assert list(fast_path.sift(engine, records[1:])) == [0]


def test_a_run_finds_a_line_that_has_come_back_in_another_slot():
    back = [{"op": "remove_row", "row": 0}, {"op": "add_row", "row": 0, "weights": [1]}]
    change = {"op": "set_row", "row": 0, "weights": [7]}
    events = [{"op": "init", "weights": [[1], [2]]}, *back, change]
    assert left_over(as_records(*[(0, b"a", event) for event in events]), Limits()) == [0, 1, 2]


def test_packed_weights_of_every_length():
    chance = random.Random(1)
    weights = [chance.choice([1, -1]) * chance.randrange(10 ** chance.randint(1, 9)) for _ in range(1500)]
    for count in (*range(1, 40), 512, 1500):
        event = read_plain_json(json.dumps({"weights": weights[:count]}).encode())
        assert array("i", event["weights"]).tolist() == weights[:count]
    assert read_plain_json(b'{"weights":[1,4294967297,0.1,null]}') == {"weights": [1, 2**32 + 1, 0.1, None]}


@pytest.mark.parametrize(
    "members",
    [
        *('"a":1,"a":2', '"a":{"b":1,"b":1}', '"a":null', '"a":01', '"a":1.', '"a":1e3', '"a":-0', '"a":[[1]]'),
        *(
            '"a":1,',
            '"a":"\\n"',
            '"a":"é"',
            '"a":' + "9" * 19,
            '"weights":[1,]',
            '"weights":[01]',
            '"weights":[1,,2]',
            '"weights":[-0]',
            '"weights":[1:,2,3,4,5]',
            '"a":1}\0',
        ),
    ],
)
def test_the_plain_reader_leaves_all_else_to_the_careful_one(members):
    assert read_plain_json(f"{{{members}}}".encode()) is None
