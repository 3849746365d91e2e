"""A crowd whose pairs are held on demand, beside the same with every pair stored."""

import numpy as np
from support import Driver

from harness.workloads import crowds
from stream_dap.engine import Engine
from stream_dap.state import snapshot

MODES = {
    "most pairs": {},
    "radius": {"radius": 900},
    "threshold": {"threshold": 700},
    "penalty": {"switch_penalty": 150, "radius": 2500},
    "capacities": {"row_capacity": 2},
    "minimums": {"row_capacity": 2, "col_minimum": 1, "radius": 2500},
    "minimums under a threshold": {"col_capacity": 2, "threshold": 700},
}


class Twins:
    """Coordinates in 1,024ths of a metre make every total exact under `manhattan`, and ties rare."""

    def __init__(self, seed, couriers, orders, mode):
        self.rng = np.random.default_rng(seed)
        self.sizes = {"row": couriers, "col": orders}
        self.restaurant = self.somewhere()
        self.lean, self.full, self.restored = (Driver(result_bytes=10**8) for _ in range(3))
        self.has_penalty = "switch_penalty" in mode
        self.has_capacities = any("capacity" in field for field in mode)
        self.has_minimums = self.has_capacities and len(mode) > 1
        self.send({"op": "init", "metric": "manhattan", **mode})
        for side, count in self.sizes.items():
            for line in range(count):
                self.send(self.upsert(side, line))

    def somewhere(self):
        return (np.round(crowds.anywhere(self.rng, 1)[0] * 1024) / 1024).tolist()

    def upsert(self, side, line):
        roll = self.rng.random(4)
        event = {"op": f"upsert_{side}", side: line, "at": self.somewhere()}
        if side == "col" and roll[0] < 0.4 and not self.has_penalty:  # Under a penalty, a tie steers later totals.
            event["at"] = self.restaurant
        elif roll[0] > 0.98:
            event["at"] = [1e6 * roll[1] // 1, -1e6]  # Nobody is near.
        if self.has_capacities and roll[3] < 0.3:
            capacity = int(self.rng.choice([0, 1, 2, 3, 30]))
            event |= {"capacity": capacity, "minimum": min(capacity, int(self.rng.integers(3))) * self.has_minimums}
        event["tags" if side == "row" else "needs"] = ["van"] * bool(roll[1] < 0.04) + ["cool"] * bool(roll[2] < 0.3)
        return event

    def change(self):
        row, col = (int(self.rng.integers(count)) for count in self.sizes.values())
        side, line = ("row", row) if self.rng.random() < 0.5 else ("col", col)
        choices = [
            *[self.upsert(side, line)] * 4,
            {"op": f"remove_{side}", side: line},
            {"op": f"upsert_{side}", side: line, "priority": int(self.rng.integers(2000))},
            {"op": "set_cell", "row": row, "col": col, "weight": [None, 3][row % 2]},
            {"op": "pin", "row": row, "col": col},
            {"op": "unpin", "row": row},
        ]
        return choices[self.rng.integers(len(choices))]

    def send(self, event):
        replies = self.lean.send(event)
        assert self.restored.send(event) == replies
        return replies, self.full.send(with_fourth_coordinate(event))

    def compare(self, **fields):
        include = ["assignment", "prices", "lines", "shortfalls"]
        (ours,), (theirs,) = self.send({"op": "query", "include": include, **fields})
        assert ours.get("code") == theirs.get("code")
        if "code" not in ours:
            assert self.score(ours) == self.score(theirs)
        return ours

    def score(self, result):
        priorities = [
            {line["id"]: line.get("priority", 0) for line in result["lines"][side]} for side in ("rows", "cols")
        ]
        threshold = self.lean.engine.problems["p"].settings.threshold
        favour = sum(priorities[0][row] + priorities[1][col] for row, col, _ in result["assignment"])
        if self.has_penalty:
            return result["pairs"]
        missing = sum(count for side in result["shortfalls"].values() for _, count in side)
        total = result["weight"] - favour - (threshold or 0) * result["pairs"]
        return missing, 0 if threshold else result["pairs"], total

    def restore(self):
        chunks, self.restored.engine = list(snapshot.dump(self.restored.engine)), Engine(self.lean.engine.limits)
        snapshot.load(map(memoryview, chunks), self.restored.engine)

    def certify(self, result, previous):
        """Holds the prices to every pair that the fully stored problem allows."""
        problem = self.full.engine.problems["p"]
        lines = [result["lines"][side] for side in ("rows", "cols")]
        places = [{line["id"]: at for at, line in enumerate(side)} for side in lines]
        slack = np.full([len(side) for side in lines], np.inf)
        for at, slot in enumerate(problem.live_slots(0)):
            cols, weights = problem.solver.read_row(slot)
            slack[at, np.frombuffer(cols, np.int32)] = np.frombuffer(weights)
        for side, name in enumerate(("rows", "cols")):
            prices = np.array(result["prices"][name])[:, 1] + [line.get("priority", 0) for line in lines[side]]
            slack -= np.expand_dims(prices, 1 - side)
        for row, col in previous:
            if row in places[0] and col in places[1]:
                slack[places[0][row], places[1][col]] -= problem.settings.switch_penalty
        pins = [[problem.solver.position(side, pin[side]) for pin in problem.solver.pins()] for side in (0, 1)]
        if self.has_capacities:
            for row, col, _ in result["assignment"]:
                slack[places[0][row], places[1][col]] *= -1
            slack[pins[0], pins[1]] = 0
            has_room = [
                np.array([line.get("capacity", 1) for line in side]) > np.bincount(ends, minlength=len(side))
                for side, ends in zip(lines, pins)
            ]
            assert slack[np.ix_(*has_room)].min() >= -1e-9 * result["weight"]
            return
        slack[pins[0]] = slack[:, pins[1]] = 0
        assert slack.min() >= 0
        assert not any(slack[places[0][row], places[1][col]] for row, col, _ in result["assignment"])
        if problem.settings.threshold is None:
            for side, name in enumerate(("rows", "cols")):
                prices = np.delete(np.array(result["prices"][name]), pins[side], axis=0)
                is_free = ~np.isin(prices[:, 0], [pair[side] for pair in result["assignment"]])
                assert (prices[is_free, 1] == prices[:, 1].max()).all()


def with_fourth_coordinate(event):
    inner = {field: list(map(with_fourth_coordinate, event[field])) for field in ("assume", "events") if field in event}
    return event | inner | ({"at": [*event["at"], 0, 0]} if "at" in event else {})
