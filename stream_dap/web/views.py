"""What this worker knows, as JSON values. Each returns None for a problem that it does not hold."""

import asyncio
from typing import Any

from stream_dap.web.picture import draw
from stream_dap.worker.activity import View
from stream_dap.worker.store import ProblemStore


def _summary(name: str, partition: int, view: View) -> dict[str, Any]:
    last = view.last
    return {
        "problem": name,
        "partition": partition,
        "rows": view.shape[0],
        "cols": view.shape[1],
        "version": last and last.version,
        "weight": last and last.solution.weight,
        "pairs": last and last.solution.pairs,
    }


async def problems(store: ProblemStore, name: str) -> Any:
    held = [(number, list(partition.activity.views.items())) for number, partition in store.partitions.items()]
    return [_summary(name, number, view) for number, views in held for name, view in views]


async def errors(store: ProblemStore, name: str) -> Any:
    return [error for partition in store.partitions.values() for error in list(partition.activity.errors)]


async def answer(store: ProblemStore, name: str) -> Any:
    if not (partition := store.find(name)) or not (view := partition.activity.views.get(name)):
        return None
    parts: dict[str, Any] = {"assignment": None, "unassigned": None}
    if view.last:
        parts["assignment"] = await asyncio.to_thread(view.last.assignment)
        parts["unassigned"] = await asyncio.to_thread(view.last.unassigned)
    return _summary(name, partition.number, view) | parts


async def picture(store: ProblemStore, name: str) -> Any:
    if not (partition := store.find(name)) or not (view := partition.activity.views.get(name)):
        return None
    drawn = await partition.run(draw, partition.changelog.engine, name)
    return (
        drawn and _summary(name, partition.number, view) | view.settings._asdict() | {"history": view.points()} | drawn
    )
