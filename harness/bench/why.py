"""Explanations and the next best answers. Forcing each pair and solving checks the margins."""

from functools import partial
from typing import Any

import numpy as np
import orjson

from harness.bench.report import Comparison, require_equal, table, timed
from harness.bench.workloads import Rng
from harness.workloads import crowds, draws
from harness.workloads.city import REACH
from stream_dap import Solver
from stream_dap.engine import Engine

_CANDIDATES = 30
_ORDERS_EXPLAINED = 50
Event = dict[str, Any]


class _City:
    """20,000 couriers and 15,000 orders under `haversine`, with about 30 orders in a courier's reach."""

    def __init__(self, rng: Rng) -> None:
        self._engine = Engine()
        side = REACH * np.sqrt(np.pi * 15_000 / 30)
        self._engine.apply("city", {"op": "init", "metric": "haversine", "radius": REACH}, 0)
        for name, count in (("row", 20_000), ("col", 15_000)):
            for event in crowds.upserts(name, crowds.degrees(rng.random((count, 2)) * side)):
                self._engine.apply("city", event, 0)

    def query(self, **fields: Any) -> Event:
        [reply] = self._engine.process(b"city", orjson.dumps({"op": "query", **fields}), 0).results
        return dict(orjson.loads(reply))

    def forced(self, added: list[Any], removed: list[Any]) -> tuple[int, int]:
        assumed = [{"op": "set_cell", "row": row, "col": col, "weight": None} for row, col in removed]
        result = self.query(assume=assumed + [{"op": "pin", "row": row, "col": col} for row, col in added])
        return result["pairs"], result["weight"]


def _totals(best: Event, other: Event) -> tuple[int, int]:
    return best["pairs"] - other["pairs_lost"], best["weight"] + other["margin"]


def _explain(rng: Rng, city: _City) -> dict[str, float]:
    ours = []
    theirs = []
    for order in rng.integers(15_000, size=_ORDERS_EXPLAINED).tolist():
        seconds, best = timed(partial(city.query, explain={"col": order, "limit": _CANDIDATES}))
        ours.append(seconds)
        for one in best["explanation"]["candidates"]:
            pair = [[one["id"], order]]
            seconds, totals = timed(partial(city.forced, [], pair) if one["chosen"] else partial(city.forced, pair, []))
            theirs.append(seconds)
            require_equal(_totals(best, one), totals)
    return {"ours": sum(ours) / len(ours), "assume and pin": sum(theirs) / len(ours)}


def _in_city(rng: Rng) -> tuple[dict[str, float], dict[str, float]]:
    city = _City(rng)
    first, _ = timed(city.query)
    seconds, best = timed(lambda: city.query(alternatives=10))
    for other in best["alternatives"]:
        require_equal(_totals(best, other), city.forced(**other["changes"]))
    return _explain(rng, city), {"ours": seconds, "our first solve": first}


def _hundred_best(rng: Rng) -> dict[str, float]:
    from fastlap import solve_lap_kbest

    costs = rng.random((100, 100))
    ours, found = timed(lambda: Solver(costs, maximize=False).best(100))
    theirs, right = timed(lambda: solve_lap_kbest(costs, k=100))
    require_equal(np.allclose([one.weight for one in found], [one[0] for one in right], rtol=1e-9, atol=0), True)
    return {"ours": ours, "fastlap": theirs}


def _margins(rng: Rng) -> dict[str, float]:
    """Forcing one pair checks its margin."""
    ranks = draws.ranks(rng, 400, 400)
    solver = Solver(ranks, maximize=False)
    best = solver.solve()
    of_row, margins = timed(lambda: solver.margins(row=0))
    of_col = timed(lambda: solver.margins(col=0))[0]
    col = (best.cols[0] + 1) % 400
    solver.pin(0, col)
    require_equal(margins[col], solver.solve().weight - best.weight)
    return {"ours": of_row, "a column's": of_col}


def run(rng: Rng, repeats: int) -> None:
    explained, ranked = zip(*(_in_city(rng) for _ in range(repeats)))
    table()
    Comparison(list(explained)).print("Explain one order with 30 candidates")
    Comparison(list(ranked)).print("The 10 next best in that city")
    Comparison([_hundred_best(rng) for _ in range(repeats)]).print("The 100 best of 100 x 100 floats")
    Comparison([_margins(rng) for _ in range(repeats)]).print("The `margins` of a row, in 400 x 400 ranks")
