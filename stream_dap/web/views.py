"""What this worker knows, as JSON values. Each returns None for a problem that it does not hold."""

import asyncio
from typing import Any, NamedTuple

from stream_dap.engine.answer import Answer, Triple
from stream_dap.web.picture import draw
from stream_dap.worker import health
from stream_dap.worker.activity import View
from stream_dap.worker.internals import App

RECENT_ERRORS = 30
_DRAW_SECONDS = 2  # for a partition that is in a long solve
_LISTED = 200  # pairs


class Wanted(NamedTuple):
    problem: str = ""
    find: str = ""  # part of an id


def _summary(name: str, view: View) -> dict[str, Any]:
    last = view.last
    return {
        "problem": name,
        "partition": view.partition,
        "rows": view.shape[0],
        "cols": view.shape[1],
        "version": last and last.version,
        "weight": last and last.solution.weight,
        "pairs": last and last.solution.pairs,
        "solve_seconds": view.solve_seconds,
    }


async def problems(app: App, wanted: Wanted) -> Any:
    solving = {one["problem"]: {"solving_seconds": one["seconds"]} for one in health.slow_solves(app.store)}
    views = ((name, app.problems.get(name)) for name in app.problems)
    return [_summary(name, view) | solving.get(name, {}) for name, view in views if view is not None]


async def errors(app: App, wanted: Wanted) -> Any:
    """The latest of that problem, and of the others."""
    every = [error for partition in app.store.partitions.values() for error in list(partition.activity.errors)]
    every.sort(key=lambda error: -error["time"])
    own = [error for error in every if error["problem"] == wanted.problem]
    others = [error for error in every if error["problem"] != wanted.problem]
    return own[:RECENT_ERRORS] + others[:RECENT_ERRORS]


async def answer(app: App, wanted: Wanted) -> Any:
    name = wanted.problem
    if (view := app.problems.get(name)) is None:
        return None
    parts: dict[str, Any] = {"assignment": None, "unassigned": None}
    if view.last:
        parts["assignment"] = await asyncio.to_thread(view.last.assignment)
        parts["unassigned"] = await asyncio.to_thread(view.last.unassigned)
    return _summary(name, view) | parts


async def picture(app: App, wanted: Wanted) -> Any:
    name = wanted.problem
    if (view := app.problems.get(name)) is None:
        return None
    listed, matching = await asyncio.to_thread(_search, view.last, wanted.find)
    drawing = app.problems.inspect(view, lambda engine: draw(engine, name, listed if wanted.find else []))
    try:
        drawn = await asyncio.wait_for(asyncio.wrap_future(drawing), _DRAW_SECONDS)
    except TimeoutError:
        return {"problem": name, "busy": True}
    extras = {
        "history": view.points(),
        "listed": [(str(row), str(col), weight) for row, col, weight in listed],
        "matching": matching,
    }
    return drawn and _summary(name, view) | view.settings._asdict() | extras | drawn


def _search(last: Answer | None, text: str) -> tuple[list[Triple], int]:
    """The first pairs with this text in an id, and how many have it."""
    if last is None:
        return [], 0
    if not text:
        return last.assignment(_LISTED), last.solution.pairs
    text = text.lower()
    found = [pair for pair in last.assignment() if text in str(pair[0]).lower() or text in str(pair[1]).lower()]
    return found[:_LISTED], len(found)
