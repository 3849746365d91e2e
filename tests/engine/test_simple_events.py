"""A simple event must do what its general op does, and without Python."""

import itertools
import json
import random
import sys
import threading
from unittest import mock

import numpy as np
import pytest
from raw_batches import batch
from support import WEIGHTS

from harness.workloads.traffic import Traffic
from stream_dap._native import Records
from stream_dap.engine import Engine, Limits, Rejection, Run
from stream_dap.kafka.topics import Topic, Topics
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.protocol.limits import LINE_CHARGE
from stream_dap.state import journal, snapshot
from stream_dap.state.changelog import Changelog
from stream_dap.worker.slicing import Slicer


def by_general_ops(engine, piece):
    replies, answers, stale_events = [], [], 0
    for offset, timestamp, key, value, _ in piece:
        try:
            context = engine.process(key, value, offset, timestamp)
        except Rejection as rejection:
            replies.append(rejection.record)
            continue
        replies += context.results
        answers.append((offset, timestamp, key, value, context.answers))
        stale_events += context.stale_events
    return replies, answers, stale_events


def by_run(engine, piece):
    run = Run(engine)
    assert run.apply(Records(piece)) == len(piece)
    return [reply for _, reply, _ in run.replies], list(journal.unpack(run.journal())), run.stale_events


def compare(pieces, limits):
    """Holds the two ways to the same replies, journal and state. Returns the records that needed no Python."""
    engine, general = Engine(limits), Engine(limits)
    with mock.patch.object(engine, "finish", wraps=engine.finish) as finish:
        simple = []
        for piece in pieces:
            finish.reset_mock()
            outcome = by_run(engine, piece)
            assert outcome == by_general_ops(general, piece)
            assert (engine.charge, list(snapshot.dump(engine))) == (general.charge, list(snapshot.dump(general)))
            accepted = {entry[0] for entry in outcome[1]} - {call.args[0].offset for call in finish.call_args_list}
            simple += [record for record in piece if record[0] in accepted]
    return simple


ODD_FIELDS = [
    *({"row": True}, {"col": 1.0}, {"weights": "1"}, {"weights": [[1]]}, {"weight": "1"}, {"at": [1]}),
    *({"ttl": ttl} for ttl in (0, -1, 2, 30)),
    *({"id": given} for given in (7, "é\n", 1.5, 2.0, 2**63, "x" * 300)),
    *({"as_of": given} for given in (-1, "1", 1e12)),
    *({"problem": given} for given in ("a", "b", 1)),
    *({"meta": given} for given in (None, {"a": [1e-7, 1e22, 2**63, "\x01"]}, 10**30, json.loads("[" * 64 + "]" * 64))),
    *({"if_exists": 1}, {"ignore_unknown": True}, {"split": 0}, {"time": 5}, {"__faust": {"ns": "x"}}),
    *({"tags": None, "weight": None, "include": None}, {"nonsense": None}, {"row": None}, {"include": [1]}),
]


def variant(chance, event):
    """Mostly a simple event, and sometimes one that only looks it."""
    if event["op"] == "batch":
        event = event | {"events": [variant(chance, inner) for inner in event["events"] * chance.choice([1, 3])]}
    elif event["op"] in ("set_cell", "set_row", "set_col", "upsert_row", "upsert_col") and chance.random() < 0.7:
        kept = "op", "row", "col", "weight", "weights", "at", "as_of", "if_exists", "time"
        event = {field: event[field] for field in kept if field in event}
    elif chance.random() < 0.3:
        parts = ["assignment", "unassigned", "changes", "pins"]
        event = {"op": "query", "include": chance.sample(parts, chance.randint(0, 4)), "split": chance.random() < 0.5}
    return event | chance.choice(ODD_FIELDS) if chance.random() < 0.2 else event


def encoded(chance, event):
    style = {"separators": chance.choice([(",", ":"), (", ", ": ")]), "ensure_ascii": chance.random() < 0.5}
    return chance.choice([b"", b"\0\0\0\0\7"]) + json.dumps(event, **style).encode()


@pytest.mark.parametrize(
    "limits",
    [Limits(), Limits(cells=14, partition_cells=330, result_bytes=260, record_bytes=900)],
    ids=["roomy", "tight"],
)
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
            piece.append(
                (next(offsets), timestamp, name.encode(), encoded(chance, variant(chance, traffic.next(name))), None)
            )
    ops = {json.loads(record[3].removeprefix(b"\0\0\0\0\7"))["op"] for record in compare(pieces, limits)}
    assert ops == {"set_cell", "set_row", "set_col", "upsert_row", "upsert_col", "query", "batch"}


def as_records(*events):
    return [(offset, time, key, json.dumps(event).encode(), None) for offset, (time, key, event) in enumerate(events)]


def left_over(records, limits):
    simple = compare([records], limits)
    return [record[0] for record in records if record not in simple]


def test_simple_events_share_the_room_of_their_partition():
    init = {"op": "init", "rows": 1, "cols": 2}
    fill = {"op": "set_row", "row": 0, "weights": [1, 2]}
    empty = {"op": "set_row", "row": 0, "weights": {}}
    events = [(b"a", init), (b"b", init), (b"a", fill), (b"b", fill), (b"a", empty), (b"b", fill)]
    records = as_records(*[(0, key, event) for key, event in events])
    assert left_over(records, Limits(partition_cells=6 * LINE_CHARGE + 3)) == [0, 1, 3]


def test_simple_events_stop_at_the_very_millisecond_when_a_line_is_due():
    change = {"op": "set_cell", "row": 0, "col": 0, "weight": 2}
    start = [(0, b"a", {"op": "init", "weights": [[1]]}), (0, b"a", {"op": "upsert_row", "row": 0, "ttl": 1})]
    assert left_over(as_records(*start, (999, b"a", change), (1000, b"a", change)), Limits()) == [0, 1, 3]


def test_a_record_that_is_too_large_is_not_simple():
    init = {"op": "init", "rows": 1, "cols": 9}
    lines = [{"op": "set_row", "row": 0, "weights": [weight] * 9} for weight in (1, 1000)]
    records = as_records(*[(0, b"a", event) for event in (init, *lines)])
    assert left_over(records, Limits(record_bytes=80)) == [0, 2]


def test_only_the_record_that_ends_an_abandoned_load_is_not_simple():
    change = {"op": "set_cell", "row": 0, "col": 0, "weight": 2}
    load = {"op": "load", "load": "x", "step": 0, "init": {}}
    start = [(0, b"a", {"op": "init", "weights": [[1]]}), (0, b"a", change), (0, b"b", load)]
    assert left_over(as_records(*start, *[(time, b"a", change) for time in (600_000, 600_001, 600_001)]), Limits()) == [
        0,
        2,
        4,
    ]


def test_a_simple_event_finds_a_line_that_has_come_back_in_another_slot():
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


@pytest.mark.parametrize("metric", ["haversine", "euclidean", None])
def test_a_move_is_simple_only_in_the_form_that_its_metric_wants(metric):
    places = [{"lat": 1, "lon": 2.5}, [1, 2.5], {"lat": 91, "lon": 0}, {"lat": True, "lon": 0}, {"lat": 1, "x": 2}]
    places += [[True, 1], [1, 2, 3], [], [1, None], "1"]
    moves = [{"op": "upsert_row", "row": 0, "at": at} for at in places]
    init = {"op": "init", "rows": 1, "metric": metric}
    left = left_over(as_records(*[(0, b"a", event) for event in (init, *moves)]), Limits())
    assert set(range(len(moves) + 1)) - set(left) == {"haversine": {1}, "euclidean": {2}, None: set()}[metric]


def test_only_a_move_that_keeps_its_ttl_is_simple():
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
        if chance.random() < 0.1:  # Half of these batches are undone.
            refused = chance.choice([[], [], [{"op": "nope"}], [event | {"at": 1}]])
            event = {"op": "batch", "events": [event, chance.choice([*others, *[event] * 5]), event, *refused]}
        timed.append((round(1000 * now), chance.choice(others) if chance.random() < 0.1 else event))
    records = as_records(*[(time, b"a", event) for time, event in timed])
    pieces = [records[at : at + 16] for at in range(0, len(records), 16)]
    taken = compare(pieces, Limits())
    assert sum(all(field in value for field in (b"as_of", b"ttl", b'"id"', b"lng")) for *_, value, _ in taken) > 100


CITY = [
    {"op": "init", "metric": "haversine"},
    *({"op": "upsert_row", "row": f"é{n}", "at": {"lat": 1, "lon": n / 99}, "ttl": 900, "as_of": 1} for n in range(9)),
    *({"op": "upsert_col", "col": n, "at": {"lat": 1, "lon": n / 90}} for n in range(5)),
]
MATRIX = [{"op": "init", "weights": [[1, 2], [3, 4]]}]


def move(step):
    at = {"lat": 1.001, "lng": step % 7 / 70, "accuracy": 5}
    return {"op": "upsert_row", "row": f"é{step % 9}", "at": at, "as_of": 2 + step - 20 * (step % 50 == 49), "ttl": 900}


def paper(step):
    changes = [
        {"op": "set_cell", "row": 0, "col": 1, "weight": step},
        {"op": "set_col", "col": 0, "weights": [step, 1]},
    ]
    return changes[step % 2] if step % 10 else {"op": "query", "include": ["assignment", "changes"], "id": step}


def in_batches(step):
    """Every tenth batch has an event that is not simple."""
    general = [{"op": "unpin", "row": 0}] * (step % 10 == 0)
    return {"op": "batch", "events": [*map(paper, range(50)), *general, *map(paper, range(50))]}


# Each has the events that it starts with, one that follows, and how many events a thousand records hold.
TRAFFIC = {
    "the paper's": (MATRIX, paper, 1000),
    "with nulls": (MATRIX, lambda step: dict.fromkeys(["row", "weight", "tags", "meta"]) | paper(step), 1000),
    "in batches": (MATRIX, in_batches, 100_000),
    "stamped moves": (CITY, lambda step: move(step) | {"meta": {"trace": "x"}}, 1000),
    "on_change": ([CITY[0] | {"emit": "on_change", "include": ["pins"]}, *CITY[1:]], move, 1000),
}


@pytest.mark.parametrize("kind", TRAFFIC)
def test_the_python_calls_for_each_event_are_bounded(kind):
    """Each record has a Kafka batch of its own, and a registry's prefix. A result may take two calls to address."""
    start, make, events = TRAFFIC[kind]
    changelog = Changelog(Engine())
    by_run(changelog.engine, as_records(*[(0, b"a", event) for event in (*start, paper(0))]))
    values = [b"\0\0\0\0\7" + json.dumps(make(step)).encode() for step in range(1000)]
    data = b"".join(batch(offset, [(offset, 0, b"a", value, [])]) for offset, value in enumerate(values))
    calls, end, results = itertools.count(), 0, []
    sys.setprofile(lambda frame, kind, _: kind == "call" and next(calls))
    try:
        slicer = Slicer(Fetch(0, 0, data), changelog, Topics(*[Topic("t", 1, None, 2**20)] * 4))
        while end < len(values):
            slice_, run = slicer.apply_next()
            end = slice_.end
            results += slice_.results
            assert not run.errors
    finally:
        sys.setprofile(None)
    assert results or kind == "stamped moves"
    assert next(calls) - 2 * len(results) < events / 5


def test_other_threads_run_and_see_the_solve_while_simple_events_are_applied():
    engine = Engine()
    engine.apply("a", {"op": "init", "weights": np.random.default_rng(1).integers(10**6, size=(99, 99)).tolist()}, 0)
    rows = [
        {"op": "set_row", "row": step % 99, "weights": list(range(step, 99 * step + 1, step))} for step in range(1, 99)
    ]
    records = Records(as_records(*[(0, b"a", event) for row in rows for event in (row, {"op": "query"})] * 20))
    seen, is_done = set(), threading.Event()

    def watch():
        while not is_done.wait(0.0001):
            seen.add((engine.solving or (None,))[0])

    watcher = threading.Thread(target=watch)
    watcher.start()
    for _ in range(500):  # A busy machine may not run the watcher at once.
        if "a" not in seen:
            Run(engine).apply(records)
    is_done.set()
    watcher.join()
    assert "a" in seen
