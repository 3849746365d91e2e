"""Weights with structure, against the fastest peer. The peers check every answer."""

import math
import statistics
from typing import Any

import numpy as np
import orjson
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from harness.bench import peers
from harness.bench.report import Comparison, duration, require_equal, table, timed, times
from harness.bench.workloads import Rng
from harness.workloads import structured
from harness.workloads.cases import Case
from stream_dap import Solver
from stream_dap.engine import Engine

_SIZES = {"skills": 2000, "squared_gaps": 2000, "revenue": 300}
_OTHER_SIZE = 1000
_STEPS = 30


def _require_close(ours: float, theirs: float) -> None:
    require_equal(ours, ours if math.isclose(ours, theirs, rel_tol=1e-9) else theirs)


def _first_solve(matrix: Any) -> dict[str, float]:
    ours, best = timed(lambda: Solver(matrix, maximize=False).solve())
    name, seconds = peers.fastest(Case.of(matrix), (best.rows, best.cols))
    return {"ours": ours, name: seconds}


def _steps(rng: Rng, matrix: Any, rows: Any) -> list[float]:
    """Returns the seconds of each change of a row with its solve."""
    solver = Solver(matrix, maximize=False)
    solver.solve()
    seconds = []
    for row in rows:
        at = int(rng.integers(len(matrix)))
        matrix[at] = row
        seconds.append(timed(lambda: solver.set_row(at, row))[0] + timed(solver.solve)[0])  # noqa: B023
    _require_close(solver.solve().weight, math.fsum(matrix[linear_sum_assignment(matrix)]))
    return seconds


def matrices(rng: Rng, repeats: int) -> None:
    steps = {}
    table()
    for name, make in structured.KINDS.items():
        size = _SIZES.get(name, _OTHER_SIZE)
        title = f"`{name}`, n={size}"
        Comparison([_first_solve(make(rng, size)) for _ in range(repeats)]).print(title)
        larger = make(rng, size + _STEPS)
        steps[title] = _steps(rng, larger[:size, :size].copy(), larger[size:, :size])
    print("\n| One row replaced | Median | Worst |\n| --- | --: | --: |")
    for title, seconds in steps.items():
        print(f"| {title} | {duration(statistics.median(seconds))} | {duration(max(seconds))} |")


def _weight_after(engine: Engine, records: list[bytes]) -> float:
    for record in records:
        engine.process(b"p", record, 0)
    [reply] = engine.process(b"p", b'{"op":"query"}', 0).results
    return float(orjson.loads(reply)["weight"])


def _upserts(side: str, points: Any) -> list[dict[str, Any]]:
    return [{"op": f"upsert_{side}", side: line, "at": at} for line, at in enumerate(points.tolist())]


def _with_blas(records: list[bytes]) -> float:
    rows, cols = np.array([orjson.loads(record)["at"] for record in records]).reshape(2, len(records) // 2, -1)
    squares = (rows**2).sum(axis=1)[:, None] + (cols**2).sum(axis=1) - 2 * rows @ cols.T
    distances = np.sqrt(squares, out=squares)
    return math.fsum(distances[linear_sum_assignment(distances)])


def _embeddings(rng: Rng) -> dict[str, float]:
    rows, cols = structured.embeddings(rng, 2000)
    records = list(map(orjson.dumps, [*_upserts("row", rows), *_upserts("col", cols)]))
    ours, weight = timed(lambda: _weight_after(Engine(), [b'{"op":"init","metric":"euclidean"}', *records]))
    theirs, total = timed(lambda: _with_blas(records))
    _require_close(weight, total)
    return {"ours": ours, "BLAS and SciPy": theirs}


def embeddings(rng: Rng, repeats: int) -> None:
    table()
    Comparison([_embeddings(rng) for _ in range(repeats)]).print("2,000 a side of 512 coordinates, from the events")


def _with_priorities(rng: Rng, size: int = 1500) -> list[list[float]]:
    """Returns the seconds of the first answer and of five moves, for timestamps and for the same less a constant."""
    rows, cols, moved = rng.random((size, 2)) * 10_000, rng.random((size, 2)) * 10_000, rng.random((5, 2)) * 10_000
    priorities = structured.oldest_first(rng, size)
    seconds = []
    weights = []
    for constant in (0, 1.8e9):
        orders = [
            event | {"priority": own + constant} for event, own in zip(_upserts("col", cols), priorities.tolist())
        ]
        engine = Engine()
        for event in [{"op": "init", "metric": "euclidean"}, *_upserts("row", rows), *orders]:
            engine.apply("p", event, 0)
        rounds = [[], *([orjson.dumps(event)] for event in _upserts("row", moved))]
        answers = [timed(lambda: _weight_after(engine, records)) for records in rounds]  # noqa: B023
        seconds.append([spent for spent, _ in answers])
        weights.append(answers[-1][1])
    rows[: len(moved)] = moved
    distances = cdist(rows, cols)
    for weight in weights:
        _require_close(weight, math.fsum(distances[linear_sum_assignment(distances)]))
    return seconds


def priorities(rng: Rng, repeats: int) -> None:
    seconds = np.array([_with_priorities(rng) for _ in range(3 * repeats)])
    print("| 1,500 a side | First answer | A move | Its worst | All, against the second | Its range |")
    print("| --- | --: | --: | --: | --: | --: |")
    for kind, title in enumerate(("Priorities of minus a timestamp", "The same less a constant")):
        own = seconds[:, kind]
        ratios = own.sum(axis=1) / seconds[:, 1].sum(axis=1)
        cells = [duration(float(value)) for value in (np.median(own[:, 0]), np.median(own[:, 1:]), own[:, 1:].max())]
        cells += [times(np.median(ratios)), f"{times(ratios.min())} to {times(ratios.max())}"]
        print(f"| {title} | {' | '.join(cells)} |")
