"""A help desk with three slots an agent, a load penalty and no positions, against SciPy on copied slots."""

import statistics
from functools import partial
from typing import Any

import numpy as np
import orjson
from scipy.optimize import linear_sum_assignment

from harness.bench.report import duration, require_equal, timed, times
from harness.bench.workloads import Rng
from stream_dap import _native
from stream_dap.engine import Engine

_SLOTS = 3
_PENALTY = 60
_CHANGES = 200
_FORBIDDEN = 1e7


class _Desk:
    """It is the desk of `cliffs.help_desk`."""

    def __init__(self, rng: Rng, agents: int, tickets: int) -> None:
        self._rng = rng
        self.engine = Engine()
        self.tags = [{*rng.choice(list("ABCDE"), 3, False), *rng.choice(list("xyz"), 2, False)} for _ in range(agents)]
        self.tickets: dict[int, dict[str, Any]] = {}
        self._made = 0
        self.send(op="init", objective="min", default_weight=0, row_capacity=_SLOTS, row_load_penalty=_PENALTY)
        for agent, tags in enumerate(self.tags):
            self.send(op="upsert_row", row=agent, tags=sorted(map(str, tags)))
        for _ in range(tickets):
            self.send(**self.arrival())

    def send(self, **event: Any) -> list[bytes]:
        return self.engine.apply("desk", event, 0).results

    def arrival(self) -> dict[str, Any]:
        skill, language, urgency, age = self._rng.integers([5, 3, 4, 7200]).tolist()
        self._made += 1
        self.tickets[self._made] = {"needs": ["ABCDE"[skill], "xyz"[language]], "priority": 3600 * urgency - age}
        return {"op": "upsert_col", "col": self._made, **self.tickets[self._made]}

    def departure(self) -> dict[str, Any]:
        ticket = int(self._rng.choice(list(self.tickets)))
        del self.tickets[ticket]
        return {"op": "remove_col", "col": ticket}

    def answer(self, *changes: dict[str, Any]) -> None:
        for change in (*changes, {"op": "query"}):
            self.send(**change)

    def check(self) -> float:
        """Holds the answer to SciPy's, and returns the seconds of that solve."""
        needs = [set(ticket["needs"]) for ticket in self.tickets.values()]
        priorities = np.array([ticket["priority"] for ticket in self.tickets.values()])
        costs = np.where([[own <= tags for own in needs] for tags in self.tags], -priorities, _FORBIDDEN)
        matrix = np.vstack([costs + _PENALTY * slot for slot in range(_SLOTS)])
        seconds, best = timed(partial(linear_sum_assignment, matrix))
        chosen = matrix[best][matrix[best] < _FORBIDDEN]
        pairs = orjson.loads(self.send(op="query", include=["assignment"])[0])["assignment"]
        loads = np.bincount([agent for agent, _, _ in pairs])
        total = _PENALTY * (loads * (loads - 1) // 2).sum() - sum(self.tickets[col]["priority"] for _, col, _ in pairs)
        require_equal((len(pairs), total), (len(chosen), chosen.sum()))
        return seconds


def _play(desk: _Desk) -> tuple[float, float, float, int]:
    """Returns the seconds of the first answer, the median and the mean after a change, and the kernel's bytes."""
    first = timed(desk.answer)[0]
    changes = (desk.arrival() if step % 2 else desk.departure() for step in range(_CHANGES))
    seconds = [timed(partial(desk.answer, change))[0] for change in changes]
    return (
        first,
        statistics.median(seconds),
        statistics.fmean(seconds),
        _native.memory(desk.engine.problems["desk"].solver),
    )


def run(rng: Rng, repeats: int) -> None:
    runs = []
    for _ in range(repeats):
        desk = _Desk(rng, 1000, 3500)
        runs.append([*_play(desk), desk.check(), *_play(_Desk(rng, 10_000, 35_000))])
    *small, scipy = np.array(runs).T[:5]
    print("| Workload | Ours | Times faster than SciPy | Its range | Ten times the lines: times as much |")
    print("| --- | --: | --: | --: | --: |")
    names = "The first answer", "One ticket comes or goes: median", "The same: mean"
    growth = np.median(np.array(runs).T[5:] / small, axis=1)
    for name, ours, factor in zip(names, small, growth):
        ratios = scipy / ours
        cells = [name, duration(float(np.median(ours))), f"**{times(np.median(ratios))}**"]
        print(f"| {' | '.join(cells)} | {times(ratios.min())} to {times(ratios.max())} | {factor:.1f} |")
    print(f"| The kernel's memory | {np.median(small[3]) / 1e6:.1f} MB | | | {growth[3]:.1f} |")
