"""Generates and judges one problem whose changes and queries have no optional fields."""

import random
from typing import Any

import numpy as np

from harness.judges.model import Wrong
from harness.judges.oracle import best_weight

KEY = b"bare"
_SIZE = 8


def start() -> dict[str, Any]:
    return {"op": "init", "weights": [[0] * _SIZE] * _SIZE}


def next_event(chance: random.Random) -> dict[str, Any]:
    row = chance.randrange(_SIZE)
    col = chance.randrange(_SIZE)
    weights = [chance.randrange(100) for _ in range(_SIZE)]
    events: list[dict[str, Any]] = [
        {"op": "set_cell", "row": row, "col": col, "weight": weights[0]},
        {"op": "set_row", "row": row, "weights": weights},
        {"op": "set_col", "col": col, "weights": weights},
        {"op": "query"},
    ]
    return chance.choice(events)


class BareModel:
    def __init__(self) -> None:
        self._matrix = np.array(start()["weights"])

    def follow(self, event: dict[str, Any], replies: list[dict[str, Any]]) -> None:
        if event["op"] == "set_cell":
            self._matrix[event["row"], event["col"]] = event["weight"]
        elif event["op"] == "set_row":
            self._matrix[event["row"]] = event["weights"]
        elif event["op"] == "set_col":
            self._matrix[:, event["col"]] = event["weights"]
        due = [best_weight(self._matrix)] if event["op"] == "query" else []
        if [reply.get("weight") for reply in replies] != due:
            raise Wrong(f"SciPy has {due}")
