"""examples/faust_app.py, on a real broker."""

import json
import sys
from contextlib import contextmanager

import numpy as np
from operating import create
from support import ROOT

from harness.cluster import topics
from harness.cluster.processes import spawn, wait_until
from harness.judges.oracle import best_weight


def test_it_answers_refuses_and_keeps_its_solvers_through_a_restart(kafka, name, tmp_path):
    @contextmanager
    def running():
        command = [sys.executable, "-P", ROOT / "examples/faust_app.py", "--datadir", tmp_path, "worker"]
        app = spawn(command, tmp_path / "log", {"EXAMPLE_NAME": name, "STREAM_DAP_BROKER": kafka})
        try:
            yield
        finally:
            app.terminate()
            app.wait(60)

    def ask(*events):
        before = len(replies())
        for event in events:
            producer.produce(f"{name}.events", json.dumps(event), "city")
        producer.flush()
        return wait_until(lambda: replies()[before:], "a result")[0]

    def replies():
        return [json.loads(record.value()) for record in topics.read(kafka, f"{name}.results")]

    create(kafka, f"{name}.events")
    create(kafka, f"{name}.results")
    producer = topics.producer(kafka)
    costs = np.random.default_rng(1).integers(100, size=(20, 20))
    with running():
        assert ask({"op": "init", "weights": costs.tolist()}, {"op": "query"})["weight"] == -best_weight(-costs)
        assert "out of range" in ask({"op": "set_cell", "row": 99, "col": 0, "weight": 1})["error"]
        costs[3, 4] = -500
        assert [3, 4] in ask({"op": "set_cell", "row": 3, "col": 4, "weight": -500}, {"op": "query"})["pairs"]
        topics.wait_for_workers(kafka, name)
    with running():
        costs[0] = 7
        assert ask({"op": "set_row", "row": 0, "weights": [7] * 20}, {"op": "query"})["weight"] == -best_weight(-costs)
