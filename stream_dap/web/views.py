"""What this worker knows, as JSON values. Each returns None for a problem that it does not hold."""

import base64
from typing import Any

import numpy as np

from stream_dap.engine import Engine, results
from stream_dap.solver import _native
from stream_dap.worker.activity import View
from stream_dap.worker.store import ProblemStore

_TILES = 400  # along each side of the heat map
_LISTED = 200  # unassigned ids sent to the page


def _summary(name: str, partition: int, view: View) -> dict[str, Any]:
    last = view.last
    return {
        "problem": name,
        "partition": partition,
        "rows": view.shape[0],
        "cols": view.shape[1],
        "version": last and last.version,
        "weight": last and last.weight,
        "pairs": last and last.pairs,
    }


async def problems(store: ProblemStore, name: str) -> Any:
    held = [(number, list(partition.activity.views.items())) for number, partition in store.partitions.items()]
    return [_summary(name, number, view) for number, views in held for name, view in views]


async def errors(store: ProblemStore, name: str) -> Any:
    return [error for partition in store.partitions.values() for error in list(partition.activity.errors)]


async def answer(store: ProblemStore, name: str) -> Any:
    if not (partition := store.find(name)) or not (view := partition.activity.views.get(name)):
        return None
    parts = {
        "assignment": view.last and view.last.assignment(),
        "unassigned": view.last and results.unassigned(view.last),
    }
    return _summary(name, partition.number, view) | parts


async def picture(store: ProblemStore, name: str) -> Any:
    if not (partition := store.find(name)) or not (view := partition.activity.views.get(name)):
        return None
    drawn = await partition.run(_draw, partition.changelog.engine, name)
    return (
        drawn and _summary(name, partition.number, view) | view.settings._asdict() | {"history": view.points()} | drawn
    )


def _draw(engine: Engine, name: str) -> dict[str, Any] | None:
    if (problem := engine.problems.get(name)) is None:
        return None
    rows, cols = problem.rows, problem.cols
    # A big matrix is sampled, so the cost stays flat however large it grows.
    picked = [
        np.linspace(0, len(axis.ids), min(len(axis.ids), _TILES), endpoint=False).astype(int) for axis in (rows, cols)
    ]
    sample = np.array([np.frombuffer(_native.read_row(problem.core, i))[picked[1]] for i in picked[0]])
    allowed = np.isfinite(sample)
    # Percentiles, so that one huge weight does not flatten the rest.
    low, high = np.percentile(sample[allowed], [2, 98]).tolist() if allowed.any() else (0, 0)
    shades = np.where(allowed, 1 + 254 * ((np.clip(sample, low, high) - low) / (high - low or 1)), 0)
    chosen = [
        (rows.find(row), cols.find(col), weight)
        for row, col, weight in (problem.last.assignment() if problem.last else ())
        if str(row) in rows.numbers and str(col) in cols.numbers
    ]
    idle = results.unassigned(problem.last) if problem.last else {"rows": [], "cols": []}
    return {
        "rows": len(rows.ids),
        "cols": len(cols.ids),
        # As text: JavaScript rounds integers past 2^53.
        "row_ids": [str(rows.ids[i]) for i in picked[0]],
        "col_ids": [str(cols.ids[j]) for j in picked[1]],
        "shades": base64.b64encode(shades.astype(np.uint8).tobytes()).decode(),
        "weights": np.where(allowed, sample, None).tolist() if sample.size <= 20_000 else None,  # type: ignore[call-overload, unused-ignore]
        "scale": [low, high],
        "chosen": chosen,
        "pins": problem.pins(),
        "unassigned": {side: {"count": len(ids), "ids": list(map(str, ids[:_LISTED]))} for side, ids in idle.items()},
    }
