"""A small step costs the same in a large problem as in a small one.

Work is counted three ways: by the kernel, in lines of Python run, and in bytes allocated, which shows a copy.
"""

import json
import sys
import tracemalloc

import numpy as np
import pytest
from support import Driver

from harness.judges.sparse_model import SparseModel
from harness.workloads.city import City
from stream_dap import _native
from stream_dap.worker.activity import Activity

STEPS = 40
CHANGES = {"op": "query", "include": ["changes"]}
MODES = {
    "plain": {},
    "floats": {"threshold": 900.5},
    "penalty": {"switch_penalty": 20},
    "on change": {"emit": "on_change"},
}


def loaded(couriers, **modes):
    city, driver = City(np.random.default_rng(1), couriers, couriers * 3 // 4, 12), Driver(result_bytes=10**8)
    matrix = city.matrix().tolil()
    weights = [city.by_id(dict(zip(*line))) for line in zip(matrix.rows, matrix.data)]
    init = {"op": "init", "objective": "min", "rows": city.rows, "cols": city.cols, "weights": weights, **modes}
    driver.engine.apply("p", init, 0)
    return city, driver, init


def steps(city, kind):
    for number in range(STEPS):
        courier, row = city.move()
        line, weights = city.rows[courier], city.by_id(row)
        move = {"op": "set_row", "row": line, "weights": weights}
        arrival = {"op": "add_col", "col": f"{kind}-{number}", "weights": {line: 1}}
        leave = {"op": "remove_row", "row": line}
        yield from {
            "move": [move, CHANGES],
            "turnover": [
                leave,
                move | {"op": "add_row"},
                arrival,
                {"op": "remove_col", "col": arrival["col"]},
                CHANGES,
            ],
            "pin": [arrival, {"op": "pin", "row": line, "col": arrival["col"]}, CHANGES, {"op": "unpin", "row": line}],
            "batch": [{"op": "batch", "events": [leave, move | {"op": "add_row"}, CHANGES]}],
            "refused": [{"op": "batch", "events": [arrival, leave, CHANGES, {"op": "nope"}]}],
            "assume": [CHANGES | {"assume": [move, arrival, leave]}],
        }[kind]


def most_work(driver, activity, events):
    """Of any one record, with the page's and the journal's part in it. The codes of any errors come second."""
    most, codes = np.zeros(3), set()
    for event in events:
        lines = 0

        def trace(*_):
            nonlocal lines
            lines += 1
            return trace

        value, native = json.dumps(event).encode(), driver.work()[0] + _native.answer_work()
        tracemalloc.reset_peak()
        held = tracemalloc.get_traced_memory()[0]
        sys.settrace(trace)
        replies = driver.raw(value)
        activity.applied(driver.run, ["p"], is_counted=True)
        sys.settrace(None)
        allocated = tracemalloc.get_traced_memory()[1] - held
        most = np.maximum(most, [driver.work()[0] + _native.answer_work() - native, lines, allocated])
        codes |= {reply["code"] for reply in map(json.loads, replies) if reply["type"] == "error"}
    return most, codes


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_no_step_looks_at_the_whole_problem(mode):
    city, driver, _ = loaded(30_000, **MODES[mode])
    activity = Activity(driver.engine)
    for event in (CHANGES, {"op": "add_row", "row": "spare"}, {"op": "add_col", "col": "spare"}, CHANGES, CHANGES):
        driver.raw(event)
    tracemalloc.start()
    try:
        for kind in ("move", "turnover", "pin", "batch", "refused", "assume"):
            (native, lines, allocated), codes = most_work(driver, activity, steps(city, kind))
            assert codes == ({"unknown_op"} if kind == "refused" else set()), kind  # any other refusal spares the work
            assert activity.summaries["p"].last is driver.engine.problems["p"].last
            assert native < 10_000, kind
            assert lines < 1500, kind
            assert allocated < 40_000, kind
    finally:
        tracemalloc.stop()


def test_the_journal_of_a_step_is_small():
    city, driver, _ = loaded(5000)
    driver.raw(CHANGES)
    for event in steps(city, "move"):
        driver.raw(event)
        assert len(driver.run.journal()) - len(json.dumps(event)) < 400


def test_dead_slots_are_given_back_at_a_cost_that_the_departures_pay_for():
    city, driver, init = loaded(1000)
    model = SparseModel()
    model.follow(init, [])
    model.follow(CHANGES, driver.send(CHANGES))
    problem = driver.engine.problems["p"]
    work, memory = driver.work()[0], _native.memory(problem.solver)
    for number in range(3000):
        courier, row = city.move()
        events = [{"op": "remove_row", "row": city.rows[courier]}]
        city.rows[courier] = f"courier-{courier}" if number % 2 else f"new-{number}"
        events.append({"op": "add_row", "row": city.rows[courier], "weights": city.by_id(row)})
        batch = {"op": "batch", "events": events + [CHANGES] * (number % 20 == 0)}
        model.follow(batch, driver.send(batch))
    assert (driver.work()[0] - work) / 3000 < 600
    assert len(problem.rows.ids) < 1400
    assert _native.memory(problem.solver) < 1.3 * memory
