"""The chaos run's crowded city: its traffic, and a judge that folds `changes` and asks SciPy about all pairs."""

import json

import numpy as np

from harness.judges.model import Event, Wrong
from harness.judges.sparse_model import fold, require_matching
from harness.workloads import crowds

KEY = b"crowd"
RADIUS = 2200


class CrowdTraffic:
    """Couriers move and log off, and orders come and go in hot spots. About a third of the couriers are in reach."""

    def __init__(self, seed: int, couriers: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._couriers = crowds.anywhere(self._rng, couriers)
        self._order_places = crowds.degrees(crowds.with_hot_spots(self._rng, couriers // 2, 0.5))

    def start(self) -> list[bytes]:
        init = {"op": "init", "metric": "haversine", "radius": RADIUS}
        couriers = crowds.upserts("row", crowds.degrees(self._couriers))
        return [json.dumps(event).encode() for event in (init, *couriers, *crowds.upserts("col", self._order_places))]

    def next(self) -> list[bytes]:
        events = [self._change() for _ in range(len(self._couriers) // 50)]
        events.append({"op": "query", "include": ["changes"], "split": True})
        return [json.dumps(event).encode() for event in events]

    def _change(self) -> Event:
        rng = self._rng
        side, count = ("row", len(self._couriers)) if rng.random() < 0.8 else ("col", len(self._order_places))
        line = int(rng.integers(count))
        if rng.random() < 0.2:
            return {"op": f"remove_{side}", side: line, "ignore_unknown": True}
        if side == "row":
            self._couriers[line] += rng.normal(0, 50, 2)
        lat, lon = crowds.degrees(self._couriers[line]) if side == "row" else rng.choice(self._order_places)
        return {"op": f"upsert_{side}", side: line, "at": {"lat": lat, "lon": lon}}


class CrowdModel:
    def __init__(self) -> None:
        self._places: dict[str, dict[int, tuple[float, float]]] = {"row": {}, "col": {}}
        self._pairs: set[tuple[int, int]] = set()

    def follow(self, event: Event, replies: list[Event]) -> None:
        verb, _, side = event["op"].partition("_")
        if any(reply["type"] == "error" for reply in replies) or bool(replies) != (verb == "query"):
            raise Wrong("there must be a result for each query, and no other reply")
        if verb == "upsert":
            self._places[side][event[side]] = event["at"]["lat"], event["at"]["lon"]
        elif verb == "remove":
            self._places[side].pop(event[side], None)
        for reply in replies:
            fold(self._pairs, reply["changes"])
        if replies:
            self._judge(replies[-1])

    def _judge(self, result: Event) -> None:
        rows, cols = self._places.values()
        if not all(row in rows and col in cols for row, col in self._pairs):
            raise Wrong("the answer holds a line that has left")
        require_matching(self._pairs)
        ends = np.array([[rows[row], cols[col]] for row, col in self._pairs])
        metres = crowds.metres_between(ends[:, 0], ends[:, 1]).diagonal()
        expected = crowds.best_by_scipy(np.array(list(rows.values())), np.array(list(cols.values())), RADIUS)
        if metres.max() > RADIUS or not (len(metres), metres.sum()) == (result["pairs"], result["weight"]) == expected:
            raise Wrong(f"it holds {len(metres), metres.sum()} and says {result['weight']}, but {expected} is best")
