"""Answers: to `query`, and those that a problem gives by itself."""

from collections.abc import Collection
from time import perf_counter
from typing import Any

from stream_dap import _native
from stream_dap.engine import fields, results
from stream_dap.engine.answer import Answer
from stream_dap.engine.errors import EventError
from stream_dap.engine.ops.table import Place, no_problem, op, run
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import Event, Given, Turn

_CHANGES = ("changes",)


@op("query", "", "include assume split ignore_unknown", deepest=Place.BATCH, needs_problem=False)
def query(turn: Turn, problem: Problem | None, event: Event) -> None:
    if problem is None:
        if not event.get("ignore_unknown"):
            raise no_problem(turn)
        fields.inner_events({"assume": []} | event, "assume", turn.shared.limits)
        marks = {"assumed": True, "absent": True} if "assume" in event else {"absent": True}
        _answer_in_passing(turn, Problem.empty(), event, event.get("include", ()), marks)
    elif "assume" in event:
        _answer_assuming(turn, problem, event)
    else:
        _answer(turn, problem, event, event.get("include", ()))


def announce(turn: Turn, problem: Problem) -> None:
    """Sends `changes`, if there are any."""
    _answer(turn, problem, None, _CHANGES)
    problem.announced = problem.last


def announce_end(turn: Turn, successor: Problem | None) -> None:
    """Tells the subscribers of a problem that emitted by itself what has taken its place."""
    if successor is None:
        _answer_in_passing(turn, Problem.empty(), None, _CHANGES, {"absent": True})
    elif successor.reported is None:
        _answer_in_passing(turn, successor, None, _CHANGES, {})


def _solve(turn: Turn, problem: Problem) -> Answer:
    shared = turn.shared
    if shared.on_solve is None:
        return problem.solve()
    start = perf_counter()
    shared.solving = turn.name, start
    answer = problem.solve()
    shared.solving = None
    shared.on_solve(turn.name, perf_counter() - start)
    return answer


def _answer(turn: Turn, problem: Problem, query: Event | None, include: Collection[str]) -> None:
    problem.last = _solve(turn, problem)
    given = Given(problem.core.placings(), "changes" in include)
    past = turn.past
    silent = past is not None and past.silent
    # Taken first: they certify any optimal answer, an overruling one too.
    prices = None if silent else _prices(problem, include)

    if past is not None:
        own = given
        given = past.recall(problem, own, query)
        if given.placings != own.placings:
            problem.last = problem.answer(problem.core.overrule(given.placings))
    if not silent:
        parts = results.parts(turn, problem, problem.last, include, prices) if include else {}
        if query is None and not _has_news(turn, problem, parts):
            told = problem.reported is not None  # else `reset` is still due
        else:
            told = _send(turn, problem, problem.last, query, parts)
        if not told:
            given = given._replace(reported=False)

    if given.reported:
        problem.reported = problem.last
        problem.reset_due = False
        problem.clock.clear_expired()
    if given.doubtful:
        problem.reset_due = True
    turn.answers.append(given)


def _prices(problem: Problem, include: Collection[str]) -> Any:
    return _native.prices(problem.core) if "prices" in include else None


def _has_news(turn: Turn, problem: Problem, parts: dict[str, Any]) -> bool:
    has_replaced = turn.ended and problem.reported is None
    return bool(has_replaced or problem.reset_due or "expired" in parts or any(parts["changes"].values()))


def _send(turn: Turn, problem: Problem, answer: Answer, query: Event | None, parts: dict[str, Any]) -> bool:
    """Returns whether the result went out."""
    if query is not None:
        return results.emit(turn, answer, query, parts, query.get("split", False))
    return results.emit(turn, answer, None, parts, problem.settings.split or turn.ended_split)


def _answer_in_passing(
    turn: Turn, problem: Problem, query: Event | None, include: Collection[str], marks: dict[str, Any]
) -> None:
    """An answer that leaves no trace, and so is not in the journal."""
    if turn.past is not None:
        turn.past.skip()
        if turn.past.silent:
            return
    with problem.undone():
        answer = _solve(turn, problem)
        parts = results.parts(turn, problem, answer, include, _prices(problem, include))
        if "absent" in marks:
            parts.pop("settings", None)
        _send(turn, problem, answer, query, marks | parts)


def _answer_assuming(turn: Turn, problem: Problem, event: Event) -> None:
    assumed = fields.inner_events(event, "assume", turn.shared.limits)
    include = event.get("include", ())
    version = problem.version
    if turn.past is not None:
        turn.past.skip()
    with problem.trial():
        if turn.past is not None and turn.past.silent:
            return  # only the repairs of the trial outlast it
        for at, change in enumerate(assumed):
            try:
                run(turn, change, Place.ASSUME)
            except EventError as error:
                error.message = f"assume[{at}]: {error.message}"
                raise
        answer = _solve(turn, problem)._replace(version=version)
        parts = results.parts(turn, problem, answer, include, _prices(problem, include))
        _send(turn, problem, answer, event, {"assumed": True, **parts})
