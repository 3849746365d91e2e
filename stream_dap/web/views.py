"""What this worker knows, as JSON values. Each returns None for a problem that it does not hold."""

import asyncio
from collections import ChainMap
from typing import Any, NamedTuple

from stream_dap.engine.answer import Answer, Triple
from stream_dap.web.picture import draw
from stream_dap.worker import health
from stream_dap.worker.activity import Summary
from stream_dap.worker.app import App

RECENT_ERRORS = 30
_DRAW_SECONDS = 2  # A partition that is in a long solve cannot draw, and the page then says so.
_LISTED_PAIRS = 200


class Wanted(NamedTuple):
    problem: str = ""
    find: str = ""  # This is part of an id.


def _overview(name: str, summary: Summary) -> dict[str, Any]:
    last = summary.last
    return {
        "problem": name,
        "partition": summary.partition,
        "rows": summary.shape[0],
        "cols": summary.shape[1],
        "version": last and last.version,
        "weight": last and last.solution.weight,
        "pairs": last and last.solution.pairs,
        "solve_seconds": summary.solve_seconds,
    }


async def problems(app: App, wanted: Wanted) -> Any:
    solving = {one["problem"]: {"solving_seconds": one["seconds"]} for one in health.slow_solves(app.store)}
    # A copy is taken of each partition's summaries, as its thread may change them meanwhile.
    summaries = ChainMap(*map(dict, app.store.summaries().maps))
    return [_overview(name, summary) | solving.get(name, {}) for name, summary in summaries.items()]


async def errors(app: App, wanted: Wanted) -> Any:
    """Returns the latest errors of the wanted problem, and then those of the others."""
    every = [error for partition in app.store.partitions.values() for error in list(partition.activity.errors)]
    every.sort(key=lambda error: -error["time"])
    own = [error for error in every if error["problem"] == wanted.problem]
    others = [error for error in every if error["problem"] != wanted.problem]
    return own[:RECENT_ERRORS] + others[:RECENT_ERRORS]


async def answer(app: App, wanted: Wanted) -> Any:
    name = wanted.problem
    if (summary := app.store.summaries().get(name)) is None:
        return None
    parts: dict[str, Any] = {"assignment": None, "unassigned": None}
    if summary.last:
        parts["assignment"] = await asyncio.to_thread(summary.last.assignment)
        parts["unassigned"] = await asyncio.to_thread(summary.last.unassigned)
    return _overview(name, summary) | parts


async def picture(app: App, wanted: Wanted) -> Any:
    name = wanted.problem
    if (summary := app.store.summaries().get(name)) is None:
        return None
    listed, matching = await asyncio.to_thread(_search, summary.last, wanted.find)
    drawing = app.problems.inspect(name, lambda problem: draw(problem, listed if wanted.find else []))
    try:
        drawn = await asyncio.wait_for(asyncio.wrap_future(drawing), _DRAW_SECONDS)
    except TimeoutError:
        return {"problem": name, "busy": True}
    extras = {
        "history": summary.points(),
        "listed": [(str(row), str(col), weight) for row, col, weight in listed],
        "matching": matching,
    }
    return drawn and _overview(name, summary) | summary.settings.shown() | extras | drawn


def _search(last: Answer | None, text: str) -> tuple[list[Triple], int]:
    """Returns the first pairs with this text in an id, and how many have it."""
    if last is None:
        return [], 0
    if not text:
        return last.assignment(_LISTED_PAIRS), last.solution.pairs
    text = text.lower()
    found = [pair for pair in last.assignment() if text in str(pair[0]).lower() or text in str(pair[1]).lower()]
    return found[:_LISTED_PAIRS], len(found)
