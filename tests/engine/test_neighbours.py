"""What keeps one problem from holding up others. Nothing here is timed: harness/bench/neighbour.py does that."""

import json
import random
import sys
import threading
import tracemalloc

import pytest
from support import Driver, Stored

from stream_dap._native import Ids, RememberedWeights
from stream_dap.engine import Engine
from stream_dap.state import snapshot


def lets_others_run(work):
    """Python switches threads here only where the GIL is given up."""
    turns = [0]
    is_done = threading.Event()

    def count():
        while not is_done.wait(1e-5):
            turns[0] += 1

    thread = threading.Thread(target=count)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    thread.start()
    try:
        for _ in range(200):  # The other thread may not get a core at once.
            before = turns[0]
            work()
            if turns[0] > before:
                return True
        return False
    finally:
        sys.setswitchinterval(interval)
        is_done.set()
        thread.join()


def test_a_solve_from_positions_and_the_searches_of_a_tiny_problem_give_up_the_gil():
    chance = random.Random(1)
    driver = Driver()
    driver("init", metric="euclidean")

    def solve():
        for side in ("row", "col"):
            for line in range(60):
                driver.engine.apply("p", {"op": f"upsert_{side}", side: line, "at": [chance.random(), 0]}, 0)
        driver.engine.apply("p", {"op": "query"}, 0)

    assert lets_others_run(solve)
    driver("init", weights=[[chance.random() for _ in range(8)] for _ in range(8)])
    assert lets_others_run(lambda: driver.engine.apply("p", {"op": "query", "alternatives": 300}, 0))


def test_rows_that_expire_together_keep_their_weights_outside_python():
    driver = Driver()
    driver("init", cols=300, clock="event")
    for row in range(300):
        driver("upsert_row", row=row, weights={col: row * col % 97 for col in range(300)}, as_of=1, ttl=5, time=1)
    best = driver("query")["weight"]
    tracemalloc.start()
    driver("tick", time=10)
    assert tracemalloc.get_traced_memory()[1] < 5 * 300 * 300
    tracemalloc.stop()
    stored = list(snapshot.dump(driver.engine))
    driver.engine = Engine()
    snapshot.load(map(memoryview, stored), driver.engine)
    assert list(snapshot.dump(driver.engine)) == stored
    assert driver("query")["pairs"] == 0
    driver("batch", events=[{"op": "upsert_row", "row": row, "as_of": 10} for row in range(300)])
    assert driver("query")["weight"] == best


@pytest.mark.parametrize("seed", range(10))
def test_remembered_weights_agree_with_a_dictionary(seed):
    chance = random.Random(seed)
    names = [f"line-{number}" for number in range(chance.choice([3, 200]))]
    table = RememberedWeights()
    plain = {}
    undoable = []

    def of(side, name):
        return {pair[1 - side]: weight for pair, weight in plain.items() if pair[side] == name}

    for _ in range(300):
        side, name, roll = chance.randrange(2), chance.choice(names), chance.random()
        others = chance.sample(names, chance.randint(0, min(len(names), 30)))
        pairs = [(other, name) if side else (name, other) for other in others]
        if roll < 0.5:
            weights = [chance.choice([None, 3, 3.0, -0.5]) for _ in others]
            undoable.append((table.put(side, name, dict(zip(others, weights))), plain))
            plain = plain | dict(zip(pairs, weights))
        elif roll < 0.8:
            undoable.append((table.drop(side, name, others if roll < 0.6 else None), plain))
            dropped = pairs if roll < 0.6 else [pair for pair in plain if pair[side] == name]
            plain = {pair: weight for pair, weight in plain.items() if pair not in dropped}
        elif roll < 0.9 and undoable:
            change, plain = undoable.pop()
            table.undo(change)
        else:
            undoable.clear()
            table.tidy()
        assert json.dumps(table.get(side, name), sort_keys=True) == json.dumps(of(side, name), sort_keys=True)
        assert (len(table), table.degree(side, name)) == (len(plain), len(of(side, name)))
    cols = Ids(sorted({col for _, col in plain}))
    copy = RememberedWeights()
    for row in table.sorted_ids(0):
        copy.load_row(row, cols, table.dump_row(row, cols))
    assert all(copy.get(1, name) == of(1, name) for name in names)


def test_a_load_with_a_huge_step_is_refused_and_one_that_was_stored_still_opens(monkeypatch):
    event = {"op": "load", "load": "a", "step": 10**4300 - 1}
    driver = Stored()
    driver.raw({"op": "load", "load": "a", "step": 0, "init": {}})
    assert json.loads(driver.raw(event)[0])["code"] == "bad_field"
    with monkeypatch.context() as patch:
        patch.setattr("stream_dap.engine.ops.loading.MOST_LOAD_STEPS", 10**4301)
        assert driver.raw(event) == []
    driver = Stored.resumed(driver.live)
    driver.write(driver.log.checkpoint())
    assert Stored.resumed(driver.live).engine.loads["p", "a"].problem is None
