"""Incremental means little work, counted in cells that the kernel reads or writes."""

import random

import numpy as np
import pytest
from support import Driver

from stream_dap import Solver, _native

N = 200
MODES = {
    "plain": {},
    "min": {"objective": "min"},
    "threshold": {"threshold": 990_000},
    "penalty": {"switch_penalty": 1000},
    "on change": {"emit": "on_change"},
}


def build(rows=N, cols=N, floats=False, forbidden=0.0, **modes):
    chance = random.Random(1)

    def line(count):
        draw = (lambda: chance.uniform(0, 1e6)) if floats else (lambda: chance.randrange(10**6))
        return [None if chance.random() < forbidden else draw() for _ in range(count)]

    driver = Driver()
    driver("init", weights=[line(cols) for _ in range(rows)], **modes)
    return driver, line


def spent(driver, rounds):
    before = driver.work()
    for events in rounds:
        for event in events:
            assert all(reply["type"] == "result" for reply in driver.send(event))
    after = driver.work()
    return (after[0] - before[0]) / len(rounds), after[1] - before[1]


QUERY = {"op": "query"}


@pytest.mark.parametrize("forbidden", [0, 0.9, 0.995])
@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_an_arrival_and_a_departure_cost_less_than_reading_the_matrix_twice(mode, floats, forbidden):
    driver, line = build(floats=floats, forbidden=forbidden, **MODES[mode])
    driver("query")
    rounds = [
        [{"op": f"remove_{side}", side: n}, {"op": f"add_{side}", side: N + n, "weights": line(N)}, QUERY]
        for n, side in enumerate(["row", "col"] * 20)
    ]
    memory = _native.memory(driver.engine.problems["p"].solver)
    work, restarts = spent(driver, rounds)
    assert work < 2 * N * N
    assert restarts == 0
    assert _native.memory(driver.engine.problems["p"].solver) <= (1.2 if forbidden < 0.99 else 1.4) * memory


def test_a_harmless_cell_and_the_query_after_it_read_nothing():
    driver, _ = build()
    chosen = driver("query", include=["assignment"])["assignment"]
    rounds = [[{"op": "set_cell", "row": i, "col": (j + 1) % N, "weight": 0}, QUERY] for i, j, _ in chosen]
    assert spent(driver, rounds) == (1, 0)


@pytest.mark.parametrize(("rows", "cols"), [(5, 4000), (4000, 5)])
def test_a_lopsided_problem_is_not_padded(rows, cols):
    driver, _ = build(rows, cols)
    assert spent(driver, [[QUERY]])[0] < 4 * rows * cols
    assert _native.memory(driver.engine.problems["p"].solver) < 20 * rows * cols


def test_batch_and_assume_undo_and_do_not_copy():
    driver, line = build()
    driver("query")
    cell = {"op": "set_cell", "row": 1, "col": 1, "weight": 0}
    assert spent(driver, [[{"op": "batch", "events": [cell, QUERY]}, QUERY | {"assume": [cell]}]])[0] < 10
    before = driver.work()[0]
    driver("batch", events=[{"op": "set_row", "row": 0, "weights": line(N)}, {"op": "bad"}])
    assert 3 * N <= driver.work()[0] - before < 3 * N + 5


def test_a_problem_that_gets_only_assumptions_is_solved_once():
    driver, _ = build()
    before = _native.dump_state(driver.engine.problems["p"].solver)
    assert driver("query", assume=[{"op": "unpin", "row": "nobody"}])["type"] == "error"
    assert _native.dump_state(driver.engine.problems["p"].solver) == before
    cells = [{"op": "set_cell", "row": n, "col": n, "weight": 5} for n in range(30)]
    assert spent(driver, [[cell, QUERY | {"assume": [cell]}] for cell in cells])[1] == 1
    assert len(driver("query", include=["changes"])["changes"]["added"]) == N


@pytest.mark.parametrize(
    ("odd", "wide"), [("zeros", False), ("noise", False), ("free column", False), ("constant", True)]
)
def test_odd_floats_cause_neither_repeated_restarts_nor_needless_wide_lanes(odd, wide):
    rng = np.random.default_rng(1)
    matrix = rng.random((N, N))
    cells, value = {
        "zeros": (np.diag_indices(N), 0),
        "noise": ((0, 0), 1e-16),
        "free column": (np.s_[:, 0], 0),
        "constant": (0, 1e18),
    }[odd]
    matrix *= 1e6 if odd == "free column" else 1
    matrix[cells] = value
    solver = Solver(matrix, maximize=False)
    for i in range(1, 100):
        solver.solve()
        solver.set_row(i, rng.random(N) * matrix[i].max())
        assert (_native.layout(solver)[2] > 1) == wide
    assert _native.counters(solver)[1] <= 5


def test_pins_are_incremental():
    driver, _ = build()
    driver("query")
    rounds = [[{"op": "pin", "row": n, "col": n}, QUERY, {"op": "unpin", "row": n}, QUERY] for n in range(30)]
    work, restarts = spent(driver, rounds)
    assert work < 2 * N * N
    assert restarts == 0
