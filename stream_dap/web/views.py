"""What this worker knows, as JSON values. Each view is a list of entries, each of which names its partition."""

import asyncio
import re
import time
from collections import ChainMap, defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from stream_dap import sentences
from stream_dap.model.axis import COL, ROW
from stream_dap.model.problem import Problem
from stream_dap.web import lines
from stream_dap.web.explaining import Explainer
from stream_dap.web.map_view import numbering
from stream_dap.web.picture import draw
from stream_dap.web.searching import search
from stream_dap.worker import health
from stream_dap.worker.activity import Summary
from stream_dap.worker.app import App

RECENT_ERRORS = 30
_LOOK_SECONDS = 2  # A partition that is in a long solve cannot draw, and the page then says so.
_EXPLAINERS: defaultdict[int, Explainer] = defaultdict(Explainer)  # They go by partition.

T = TypeVar("T")


class Wanted(NamedTuple):
    problem: str = ""
    find: str = ""  # This is part of an id.
    side: str = ""  # This and `line` name the line that is selected, if any.
    line: str = ""
    frame: str = ""  # This is the origin of the map.
    slot: str = ""  # This and `numbering` name a dot of the map.
    numbering: str = ""

    def selected(self) -> tuple[int, str] | None:
        return (ROW if self.side == "row" else COL, self.line) if self.side else None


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
    summaries = [entry for own in app.store.summaries().maps for entry in dict(own).items()]
    shares = ChainMap(*(partition.activity.busy_shares() for partition in app.store.readable().values()))
    return [
        _overview(name, summary) | {"busy_ratio": round(shares.get(name, 0), 4)} | solving.get(name, {})
        for name, summary in summaries
    ]


async def names(app: App, wanted: Wanted) -> Any:
    return [{"partition": at, "names": list(one.activity.summaries)} for at, one in app.store.readable().items()]


async def errors(app: App, wanted: Wanted) -> Any:
    """Returns the latest errors of the wanted problem, and then those of the others."""
    every = [error for partition in app.store.readable().values() for error in list(partition.activity.errors)]
    every.sort(key=lambda error: -error["time"])
    own = [error for error in every if error["problem"] == wanted.problem]
    others = [error for error in every if error["problem"] != wanted.problem]
    return own[:RECENT_ERRORS] + others[:RECENT_ERRORS]


async def answer(app: App, wanted: Wanted) -> Any:
    name = wanted.problem
    if (summary := app.store.summaries().get(name)) is None:
        return []
    parts: dict[str, Any] = {"assignment": None, "unassigned": None}
    if summary.last:
        parts["assignment"] = await asyncio.to_thread(summary.last.assignment)
        parts["unassigned"] = await asyncio.to_thread(summary.last.lines, only_unassigned=True)
    return [_overview(name, summary) | parts]


async def _look(app: App, name: str, work: Callable[[Problem], T]) -> T | None:
    looking: Future[T | None] = app.problems.inspect(name, work)
    return await asyncio.wait_for(asyncio.wrap_future(looking), _LOOK_SECONDS)


async def picture(app: App, wanted: Wanted) -> Any:
    name = wanted.problem
    if (summary := app.store.summaries().get(name)) is None:
        return []
    try:
        if (roster := await _look(app, name, lines.roster)) is None:
            return []
        found = await asyncio.to_thread(search, roster, wanted.find)
        asked = bool(wanted.find), wanted.selected(), wanted.frame
        drawn = await _look(app, name, lambda problem: draw(problem, found.entries, *asked))
    except TimeoutError:
        return [{"problem": name, "partition": summary.partition, "busy": True}]
    settings = summary.settings.shown()
    extras = {
        "history": summary.points(),
        "waiting_history": summary.waiting_points() if roster.loads[COL].max(initial=0) <= 1 else [],
        "time": time.time(),
        "matching": found.matching,
        "best": found.best,
        "names": sentences.side_names(settings),
        "age": None if summary.answered_at is None else time.time() - summary.answered_at,
    }
    return [_overview(name, summary) | settings | extras | drawn] if drawn else []


async def dot(app: App, wanted: Wanted) -> Any:
    """Names the line at a dot of the map, whose ids would be too many to send."""

    def name(problem: Problem) -> str | None:
        ids = problem.ids[ROW if wanted.side == "row" else COL]
        is_known = wanted.numbering == numbering(problem) and re.fullmatch("[0-9]{1,9}", wanted.slot)
        return str(ids[int(wanted.slot)]) if is_known and int(wanted.slot) < len(ids) else None

    if (summary := app.store.summaries().get(wanted.problem)) is None:
        return []
    try:
        line = await _look(app, wanted.problem, name)
    except TimeoutError:
        line = None
    return [{"partition": summary.partition, "line": line}]


async def explanation(app: App, wanted: Wanted) -> Any:
    if (summary := app.store.summaries().get(wanted.problem)) is None:
        return []
    explainer = _EXPLAINERS[summary.partition]
    side = "row" if wanted.side == "row" else "col"
    try:
        found = await _look(app, wanted.problem, lambda problem: explainer.explain(problem, side, wanted.line))
    except TimeoutError:
        found = {"busy": True}
    return [found | {"partition": summary.partition}] if found else []
