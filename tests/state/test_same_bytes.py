"""A stream of every op of an earlier release gives the replies and the journal that it gave, and its state.

Format 2's release has other prices and breaks ties in other ways. So its stream asks for no prices, and has few ties.
"""

import json
import random
import re
import runpy
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import WEIGHTS

from harness.cluster import released
from harness.judges import same_bytes
from harness.workloads.traffic import PACE, Traffic
from stream_dap._native import Records
from stream_dap.engine import Engine, Limits, Run, departures, pinning
from stream_dap.engine.ops import OPS
from stream_dap.model.clock import Clock
from stream_dap.state import journal, snapshot

SCRIPT = Path(__file__).with_name("replay_stream.py")
replay = SimpleNamespace(**runpy.run_path(SCRIPT))

INCLUDES = ["assignment", "unassigned", "changes", "pins", "lines", "settings", "problems"]
JUNK = [None, True, -1, 0.5, 2.0, "x", [], {}, [True], [1, 2], {"0": 1}, 1e101, 10**14]
LIMITS = {"roomy": {}, "tight": {"cells": 30, "partition_cells": 640, "result_bytes": 520, "lines": 7}}


def load_steps(chance):
    rows = [
        {"rows": [row], "weights": [[chance.randrange(9) for _ in range(5)]]} for row in range(chance.randint(1, 6))
    ]
    steps = [{"init": {}}, {"cols": list("abcde")}, *rows, {"more": {"a": 7}}, {"last": True}]
    return [{"op": "load", "load": "a", "step": at, **step} for at, step in enumerate(steps) if chance.random() < 0.97]


def keep_splitting_as_it_was(event):
    """`on_change` now turns `split` on, unless the event gives it."""
    if event.get("emit") == "on_change":
        event.setdefault("split", False)


def stream(kind, holds_all_pairs):
    chance = random.Random(kind)
    traffic = Traffic(chance, WEIGHTS[kind], 6, release=2)
    records = []
    steps = []
    while len(records) < 6000:
        name = chance.choice("abc")
        event = traffic.next(name)
        for one in event.get("events", [event]):
            keep_splitting_as_it_was(one)
            if holds_all_pairs and "metric" in one:  # Limits count pairs on demand in another way than it did.
                one["objective"] = "max"
            for change in (one, *one.get("assume", ())):
                if type(change.get("at")) is dict:  # The traffic's lattice of places is full of ties.
                    change["at"]["lat"] *= 1 - 1e-5 * chance.random()
            if "prices" in one.get("include", ()):
                one["include"].remove("prices")
        roll = chance.random()
        if roll < 0.04:
            fields = [field for field in event if field not in ("op", "tags", "needs")] + [
                "at",
                "ttl",
                "priority",
                "weights",
            ]
            records.append((name, event | {field: chance.choice(JUNK) for field in chance.sample(fields, 2)}))
        elif roll < 0.12:
            include = chance.sample(INCLUDES, 3)
            may_split = "lines" not in include  # That release never ends splitting items of very unequal sizes.
            records.append((name, {"op": "query", "include": include, "split": may_split and roll < 0.1}))
        elif roll < 0.2:
            records.append((name, {"op": "query"}))
        elif roll < 0.23:
            steps = steps or load_steps(chance)
            records.append(("loaded", steps.pop(0)))
        elif roll < 0.235:
            records.append(("loaded", None))
        records.append((name, event))
    return [(at * PACE * 3 // 4, name, event and json.dumps(event)) for at, (name, event) in enumerate(records)]


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
@pytest.mark.parametrize("kind", ["signed", "fractions"])
def test_every_op_gives_the_bytes_of_the_second_release(kind, limits, second_release, monkeypatch):
    # `overdue` is the one addition that a program gets without asking for it.
    monkeypatch.setattr(Clock, "_set_overdue", lambda self, line, mark: self._undo.put(self.overdue, line, mark))
    records = stream(kind, holds_all_pairs=bool(limits))
    assert {json.loads(value)["op"] for *_, value in records if value} == OPS.keys() - {"configure", "set_routes"}
    job = json.dumps([limits, records]).encode()
    due, state = json.loads(subprocess.check_output([*released.python(2), SCRIPT], input=job, timeout=30))

    engine = Engine(Limits(**limits))
    records = replay.encoded(records)
    replies = [by_run(engine, record) for record in records]
    tied = compare(records, replies, due)
    restored = Engine()
    snapshot.load((memoryview(bytes.fromhex(chunk)) for chunk in state), restored, version=2)
    for problem in restored.problems.values():  # Format 2 does not say which lines are overdue.
        departures.pass_time(problem)
    query = json.dumps({"op": "query", "include": INCLUDES}).encode()
    restored.limits = engine.limits = Limits()
    assert len(tied) < 2
    for key in {b"a", b"b", b"c", b"loaded"} - tied:
        assert replay.process(restored, 0, 0, key, query) == replay.process(engine, 0, 0, key, query)


def test_every_op_gives_the_bytes_of_the_third_release(third_release, monkeypatch):
    """Its large problems may break their ties in other ways, so only their totals must be the same."""
    monkeypatch.setattr(pinning, "note_stamp", lambda *_: None)  # Its removals did not wait for a newer pin.
    limits, records = json.loads(same_bytes.job(release=3))
    for record in records:
        event = json.loads(record[2])
        for one in (event, *event.get("events", ())):
            for change in (one, *one.get("assume", ())):
                keep_splitting_as_it_was(change)
        record[2] = json.dumps(event)
    job = json.dumps([limits, records]).encode()
    due, state = json.loads(subprocess.check_output([*released.python(3), SCRIPT], input=job, timeout=200))
    engine = Engine()
    others = 0
    for record, theirs in zip(replay.encoded(json.loads(job)[1]), due, strict=True):
        ours = list(map(without_happenings, by_run(engine, record)))
        if not record[2].startswith(b"small"):
            assert totals(ours) == totals(theirs), record
        elif list(map(without_lists_of_names, ours)) != list(map(without_lists_of_names, theirs)):
            others += 1
            assert list(map(without_the_grid, ours)) == list(map(without_the_grid, theirs)), record
    assert others < 10
    restored = Engine()
    snapshot.load((memoryview(bytes.fromhex(chunk)) for chunk in state), restored, version=3)
    query = json.dumps({"op": "query", "include": INCLUDES}).encode()
    for name in [name for name in engine.problems if name.startswith("small")]:
        theirs, ours = (replay.process(one, 0, 0, name.encode(), query) for one in (restored, engine))
        assert list(map(without_happenings, theirs)) == list(map(without_happenings, ours))
        assert restored.problems[name].memory.charge == engine.problems[name].memory.charge


def without_happenings(reply):
    """It also leaves out the capacities that `settings` now reports."""
    return re.sub(r',"(pinned|released)":\[\[.*?\]\]|,"(row|col)_(capacity|minimum)":[0-9]+', "", reply)


def without_the_grid(reply):
    """On another grid, other prices prove the same answer, and alternatives that nearly tie come in another order."""
    if not reply.startswith("{"):
        return reply
    result = json.loads(without_lists_of_names(reply))
    return result | {"prices": None, "alternatives": [f"{one['margin']:.9g}" for one in result.get("alternatives", ())]}


def by_run(engine, record):
    """Returns what `replay.process` does, by the way that a worker takes."""
    run = Run(engine)
    run.apply(Records([(*record, None)]))
    answers = [repr(tuple(answer)) for entry in journal.unpack(run.journal()) for answer in entry[4]]
    return [*(reply.decode() for _, reply, _ in run.replies), *answers]


def compare(records, replies, due):
    """Releases may break a tie in different ways, and that problem then differs until it is replaced. Returns those."""
    tied = set()
    skipped = 0
    for record, ours, theirs in zip(records, replies, due):
        *_, key, value = record
        if key in tied:
            skipped += 1
            event = json.loads(value or '{"op": "drop"}')
            is_refused = any(reply.startswith('{"type":"error"') for reply in theirs)
            if event["op"] in ("init", "drop") and not event.get("if_absent") and not is_refused:
                tied.remove(key)
        elif list(map(without_lists_of_names, ours)) != list(map(without_lists_of_names, theirs)):
            assert totals(ours) == totals(theirs) != [], record
            tied.add(key)
    assert skipped < len(records) / 20
    return tied


def totals(replies):
    results = [json.loads(reply) for reply in replies if reply.startswith("{")]
    return [(result["version"], result["weight"], result["pairs"]) for result in results]


def without_lists_of_names(reply):
    """An error that lists the fields or the ops lists more of them now."""
    return re.sub(r"(the fields are|the ops are|include takes) [a-z_, ]+", "", reply)
