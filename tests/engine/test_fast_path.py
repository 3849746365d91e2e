"""The fast path must give what the ordinary way gives."""

import itertools
import json
import math
import random
from decimal import Decimal

import pytest
from support import WEIGHTS

from harness.workloads.traffic import Traffic
from stream_dap._native import read_plain_json
from stream_dap.engine import Engine, Limits, Rejection, fast_path
from stream_dap.protocol.limits import LINE_CHARGE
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
        for at in sift(engine, piece):
            said += process(engine, piece[at])
            left.append(at)
        taken += [record for at, record in enumerate(piece) if at not in left]
        history.append((said, engine.budget.total, list(snapshot.dump(engine))))
    return history, taken


def take_none(engine, piece):
    return range(len(piece))


def variant(chance, event):
    """Mostly a bare change, and sometimes one that only looks it."""
    if event["op"] in ("set_cell", "set_row", "set_col", "upsert_row", "upsert_col") and chance.random() < 0.7:
        kept = "op", "row", "col", "weight", "weights", "at", "as_of", "if_exists"
        event = {field: event[field] for field in kept if field in event}
        odd = {"row": True, "col": 1.0, "weights": "1", "weight": "1", "at": [1], "ttl": chance.choice([0, -1, 2, 30])}
        odd |= {"id": chance.choice([7, "x", 1.5, "x" * 300]), "if_exists": 1, "as_of": chance.choice([-1, "1", 1e12])}
        if chance.random() < 0.3:
            event.update([chance.choice(list(odd.items()))])
    elif chance.random() < 0.2:
        event = {"op": "query"} | chance.choice([{}, {}, {}, {"row": 0}, {"id": 1}])
    return json.dumps(event, separators=chance.choice([(",", ":"), (", ", ": ")])).encode()


@pytest.mark.parametrize("limits", [Limits(), Limits(cells=14, partition_cells=330)], ids=["roomy", "tight"])
@pytest.mark.parametrize("weights", ["ties", "tenths"])
def test_both_ways_give_the_same_replies_and_state(limits, weights):
    chance = random.Random(3)
    traffic = Traffic(chance, WEIGHTS[weights], 4)
    offsets = itertools.count()
    now = 1_700_000_000_000
    traffic.timestamp = lambda: now
    pieces = [[] for _ in range(1500)]
    for piece in pieces:
        for name in chance.choices("abc", k=chance.randint(1, 9)):
            now += chance.choice([0, 0, 0, 50, 700, -400])
            timestamp = now if chance.random() < 0.98 else chance.choice([-1, 2**62])
            piece.append((next(offsets), timestamp, name.encode(), variant(chance, traffic.next(name))))
    fast, taken = play(pieces, limits, fast_path.sift)
    ordinary, _ = play(pieces, limits, take_none)
    assert fast == ordinary
    assert {json.loads(record[3])["op"] for record in taken} == {
        "set_cell",
        "set_row",
        "set_col",
        "upsert_row",
        "upsert_col",
    }


def as_records(*events):
    return [(offset, time, key, json.dumps(event).encode()) for offset, (time, key, event) in enumerate(events)]


def left_over(records, limits):
    fast, taken = play([records], limits, fast_path.sift)
    assert fast == play([records], limits, take_none)[0]
    return [record[0] for record in records if record not in taken]


def test_the_problems_on_the_fast_path_share_the_room_of_their_partition():
    init = {"op": "init", "rows": 1, "cols": 2}
    fill = {"op": "set_row", "row": 0, "weights": [1, 2]}
    empty = {"op": "set_row", "row": 0, "weights": {}}
    events = [(b"a", init), (b"b", init), (b"a", fill), (b"b", fill), (b"a", empty), (b"b", fill)]
    records = as_records(*[(0, key, event) for key, event in events])
    assert left_over(records, Limits(partition_cells=6 * LINE_CHARGE + 3)) == [0, 1, 3]


def test_the_fast_path_stops_at_the_very_millisecond_when_a_line_is_due():
    change = {"op": "set_cell", "row": 0, "col": 0, "weight": 2}
    start = [(0, b"a", {"op": "init", "weights": [[1]]}), (0, b"a", {"op": "upsert_row", "row": 0, "ttl": 1})]
    assert left_over(as_records(*start, (999, b"a", change), (1000, b"a", change)), Limits()) == [0, 1, 3]


def test_the_fast_path_leaves_a_record_that_is_too_large():
    init = {"op": "init", "rows": 1, "cols": 9}
    lines = [{"op": "set_row", "row": 0, "weights": [weight] * 9} for weight in (1, 1000)]
    records = as_records(*[(0, b"a", event) for event in (init, *lines)])
    assert left_over(records, Limits(record_bytes=80)) == [0, 2]


def test_the_fast_path_leaves_every_record_while_a_load_may_be_abandoned():
    change = {"op": "set_cell", "row": 0, "col": 0, "weight": 2}
    load = {"op": "load", "load": "x", "step": 0, "init": {}}
    start = [(0, b"a", {"op": "init", "weights": [[1]]}), (0, b"a", change), (0, b"b", load)]
    assert left_over(as_records(*start, (10**6, b"a", change), (10**6, b"a", change)), Limits()) == [0, 2, 3]


def test_the_fast_path_finds_a_line_that_has_come_back_in_another_slot():
    back = [{"op": "remove_row", "row": 0}, {"op": "add_row", "row": 0, "weights": [1]}]
    change = {"op": "set_row", "row": 0, "weights": [7]}
    events = [{"op": "init", "weights": [[1], [2]]}, *back, change]
    assert left_over(as_records(*[(0, b"a", event) for event in events]), Limits()) == [0, 1, 2]


def test_weights_of_every_length_and_size_are_copied_right():
    chance = random.Random(1)
    weights = [chance.choice([1, -1]) * chance.randrange(10 ** chance.randint(1, 9)) for _ in range(1500)]
    for count in (*range(1, 40), 512, 1500):
        events = {"op": "init", "rows": 1, "cols": count}, {"op": "set_row", "row": 0, "weights": weights[:count]}
        assert left_over(as_records(*[(0, b"a", event) for event in events]), Limits()) == [0]
    assert read_plain_json(b'{"weights":[1,4294967297,0.1,null]}') == {"weights": [1, 2**32 + 1, 0.1, None]}


@pytest.mark.parametrize("metric", ["haversine", "euclidean", None])
def test_the_fast_path_takes_a_move_only_in_the_form_that_its_metric_wants(metric):
    places = [{"lat": 1, "lon": 2.5}, [1, 2.5], {"lat": 91, "lon": 0}, {"lat": True, "lon": 0}, {"lat": 1, "x": 2}]
    places += [[True, 1], [1, 2, 3], [], [1, None], "1"]
    moves = [{"op": "upsert_row", "row": 0, "at": at} for at in places]
    init = {"op": "init", "rows": 1, "metric": metric}
    left = left_over(as_records(*[(0, b"a", event) for event in (init, *moves)]), Limits())
    assert set(range(len(moves) + 1)) - set(left) == {"haversine": {1}, "euclidean": {2}, None: set()}[metric]


def test_only_a_move_that_keeps_its_ttl_takes_the_fast_path():
    move = {"op": "upsert_row", "row": 0, "at": [1]}
    init = {"op": "init", "rows": 1, "metric": "euclidean"}
    events = [(0, init), (0, move | {"ttl": 2}), (1000, move | {"ttl": 2}), (1999, move), (3999, move)]
    assert left_over(as_records(*[(time, b"a", event) for time, event in events]), Limits()) == [0, 1, 4]


@pytest.mark.parametrize("clock", ["record", "event"])
def test_both_ways_agree_on_pings_that_are_late_repeated_or_ahead(clock):
    chance = random.Random(clock)
    events = [{"op": "init", "metric": "haversine", "clock": clock, "cols": 2}]
    events += [{"op": "upsert_col", "col": col, "at": {"lat": 0, "lon": col}} for col in range(2)]
    timed = [(10**6, event) for event in events]
    for step in range(4000):
        now = 1000 + step / 8
        at = chance.choice([{"lat": 1, "lon": step % 7}, {"lat": 2, "lng": step % 5, "accuracy": 3}])
        fields = {"as_of": now + chance.choice([0, 0, 0, 0, -1, -9, 70 * (step % 99 == 0)]), "if_exists": step % 3 > 0}
        fields |= {"ttl": chance.choice([5] * 30 + [2.5]), "id": step}
        line = {"row": chance.randrange(3)}
        event = {"op": "upsert_row", **line, "at": at} | {k: v for k, v in fields.items() if chance.random() < 0.8}
        others = [
            {"op": "remove_row", **line, "as_of": now - 0.5},
            {"op": "pin", **line, "col": 0},
            {"op": "unpin", **line},
        ]
        others += [{"op": "tick", "time": now}, {"op": "query", "include": ["changes", "lines"]}] * 2
        timed.append((round(1000 * now), chance.choice(others) if chance.random() < 0.1 else event))
    records = as_records(*[(time, b"a", event) for time, event in timed])
    pieces = [records[at : at + 16] for at in range(0, len(records), 16)]
    fast, taken = play(pieces, Limits(), fast_path.sift)
    assert fast == play(pieces, Limits(), take_none)[0]
    assert sum(all(field in value for field in (b"as_of", b"ttl", b'"id"', b"lng")) for *_, value in taken) > 100


@pytest.mark.parametrize(
    "members",
    [
        *('"a":1,"a":2', '"a":{"b":1,"b":1}', '"a":null', '"a":01', '"a":1.', '"a":1e3', '"a":-0', '"a":[[1]]'),
        *(
            '"a":1,',
            '"a":"\\n"',
            '"a":"é"',
            '"a":' + "9" * 19,
            '"a":1.' + "1" * 19,
            '"a":0.' + "0" * 27 + "1",
            '"a":1.5e3',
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


def test_the_plain_reader_rounds_a_float_as_python_does():
    chance = random.Random(1)
    numbers = ["0.0", "-0.0", "0.1", "999999999999999999.9", "0." + "0" * 26 + "1", "0.00000000" + "9" * 19]
    for _ in range(20_000):
        length = chance.randint(1, 19)
        digits = Decimal(chance.choice([1, -1]) * chance.randrange(10**length))
        numbers.append(f"{digits.scaleb(-chance.randint(1, 27)):f}")

        # The middle of two neighbouring doubles is a tie where it has few digits, and else the nearest thing to one.
        low = chance.uniform(1, 2) * 2.0 ** chance.choice([chance.randint(-25, 58), chance.randint(50, 55)])
        middle = (Decimal(low) + Decimal(math.nextafter(low, math.inf))) / 2
        last_place = Decimal(1).scaleb(middle.adjusted() - 18)
        numbers += [f"{middle.quantize(last_place) + step * last_place:f}" for step in (-1, 0, 1)]
    for number in numbers:
        assert read_plain_json(f'{{"a":{number}}}'.encode())["a"].hex() == float(number).hex(), number
