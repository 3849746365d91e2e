"""Answers: to `query`, and those that a problem gives by itself."""

from collections.abc import Collection
from time import perf_counter
from typing import Any

from stream_dap import _native
from stream_dap.engine import fields, results
from stream_dap.engine.answer import Answer
from stream_dap.engine.context import Event, JournaledAnswer, RecordContext
from stream_dap.engine.errors import EventError
from stream_dap.engine.ops.table import Place, no_problem, op, run
from stream_dap.engine.problem import Problem

_CHANGES = ("changes",)


@op("query", "", "include assume split ignore_unknown", deepest=Place.BATCH, needs_problem=False)
def query(context: RecordContext, problem: Problem | None, event: Event) -> None:
    if problem is None:
        if not event.get("ignore_unknown"):
            raise no_problem(context)
        fields.inner_events({"assume": []} | event, "assume", context.shared.limits)
        marks = {"assumed": True, "absent": True} if "assume" in event else {"absent": True}
        _answer_in_passing(context, Problem.empty(), event, event.get("include", ()), marks)
    elif "assume" in event:
        _answer_assuming(context, problem, event)
    else:
        _answer(context, problem, event, event.get("include", ()))


def announce(context: RecordContext, problem: Problem) -> None:
    """Sends `changes`, if there are any."""
    _answer(context, problem, None, _CHANGES)
    problem.announced = problem.last


def announce_end(context: RecordContext, successor: Problem | None) -> None:
    """Tells the subscribers of a problem that emitted by itself what has taken its place."""
    if successor is None:
        _answer_in_passing(context, Problem.empty(), None, _CHANGES, {"absent": True})
    elif successor.reported is None:
        _answer_in_passing(context, successor, None, _CHANGES, {})


def _solve(context: RecordContext, problem: Problem) -> Answer:
    shared = context.shared
    if shared.on_solve is None:
        return problem.solve()
    start = perf_counter()
    shared.solving = context.name, start
    answer = problem.solve()
    shared.solving = None
    shared.on_solve(context.name, perf_counter() - start)
    return answer


def _answer(context: RecordContext, problem: Problem, query: Event | None, include: Collection[str]) -> None:
    problem.last = _solve(context, problem)
    given = JournaledAnswer(problem.core.placings(), "changes" in include)
    prior = context.prior
    silent = prior is not None and prior.silent
    # Taken first: they certify any optimal answer, an overruling one too.
    prices = None if silent else _prices(problem, include)

    if prior is not None:
        own = given
        given = prior.recall(problem, own, query)
        if given.placings != own.placings:
            problem.last = problem.answer(problem.core.overrule(given.placings))
    if not silent:
        parts = results.parts(context, problem, problem.last, include, prices) if include else {}
        if query is None and not _has_news(context, problem, parts):
            told = problem.reported is not None  # else `reset` is still due
        else:
            told = _send(context, problem, problem.last, query, parts)
        if not told:
            given = given._replace(reported=False)

    if given.reported:
        problem.reported = problem.last
        problem.reset_due = False
        problem.clock.clear_expired()
    if given.doubtful:
        problem.reset_due = True
    context.answers.append(given)


def _prices(problem: Problem, include: Collection[str]) -> Any:
    return _native.prices(problem.core) if "prices" in include else None


def _has_news(context: RecordContext, problem: Problem, parts: dict[str, Any]) -> bool:
    has_replaced = context.ended and problem.reported is None
    return bool(has_replaced or problem.reset_due or "expired" in parts or any(parts["changes"].values()))


def _send(context: RecordContext, problem: Problem, answer: Answer, query: Event | None, parts: dict[str, Any]) -> bool:
    """Returns whether the result went out."""
    if query is not None:
        return results.emit(context, answer, query, parts, query.get("split", False))
    return results.emit(context, answer, None, parts, problem.settings.split or context.ended_split)


def _answer_in_passing(
    context: RecordContext, problem: Problem, query: Event | None, include: Collection[str], marks: dict[str, Any]
) -> None:
    """An answer that leaves no trace, and so is not in the journal."""
    if context.prior is not None:
        context.prior.skip()
        if context.prior.silent:
            return
    with problem.undone():
        answer = _solve(context, problem)
        parts = results.parts(context, problem, answer, include, _prices(problem, include))
        if "absent" in marks:
            parts.pop("settings", None)
        _send(context, problem, answer, query, marks | parts)


def _answer_assuming(context: RecordContext, problem: Problem, event: Event) -> None:
    assumed = fields.inner_events(event, "assume", context.shared.limits)
    include = event.get("include", ())
    version = problem.version
    if context.prior is not None:
        context.prior.skip()
    with problem.trial():
        if context.prior is not None and context.prior.silent:
            return  # only the repairs of the trial outlast it
        for at, change in enumerate(assumed):
            try:
                run(context, change, Place.ASSUME)
            except EventError as error:
                error.message = f"assume[{at}]: {error.message}"
                raise
        answer = _solve(context, problem)._replace(version=version)
        parts = results.parts(context, problem, answer, include, _prices(problem, include))
        _send(context, problem, answer, event, {"assumed": True, **parts})
