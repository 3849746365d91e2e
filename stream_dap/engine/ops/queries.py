"""Answers: to `query`, and those that a problem gives by itself."""

from collections.abc import Collection
from time import perf_counter
from typing import Any

from stream_dap.engine import fields, results
from stream_dap.engine.answer import Answer
from stream_dap.engine.errors import EventError
from stream_dap.engine.ops.table import Place, op, run
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import Event, Given, Turn
from stream_dap.solver import _native


@op("query", "", "include assume split", deepest=Place.BATCH)
def query(turn: Turn, problem: Problem, event: Event) -> None:
    if "assume" in event:
        _answer_assuming(turn, problem, event)
    else:
        _answer(turn, problem, event, event.get("include", ()))


def announce(turn: Turn, problem: Problem) -> None:
    """Sends `changes`, if there are any."""
    _answer(turn, problem, None, ("changes",))


def _solve(turn: Turn, problem: Problem) -> Answer:
    on_solve = turn.shared.on_solve
    if on_solve is None:
        return problem.answer(problem.core.solve())
    start = perf_counter()
    solution = problem.core.solve()
    on_solve(perf_counter() - start)
    return problem.answer(solution)


def _answer(turn: Turn, problem: Problem, query: Event | None, include: Collection[str]) -> None:
    problem.last = _solve(turn, problem)
    given = Given(problem.core.placings(), "changes" in include)
    past = turn.past
    silent = past is not None and past.silent
    # Taken first: they certify any optimal answer, an overruling one too.
    prices = _native.prices(problem.core) if "prices" in include and not silent else None

    if past is not None:
        own = given
        given = past.recall(problem, own, query)
        if given.placings != own.placings:
            problem.last = problem.answer(problem.core.overrule(given.placings))
    if not silent:
        parts = results.parts(problem, problem.last, include, prices) if include else None
        if not _send(turn, problem, problem.last, query, parts):
            given = given._replace(reported=False)

    if given.reported:
        problem.reported = problem.last
        problem.reset_due = False
    if given.doubtful:
        problem.reset_due = True
    turn.answers.append(given)


def _send(turn: Turn, problem: Problem, answer: Answer, query: Event | None, parts: dict[str, Any] | None) -> bool:
    """Returns whether subscribers are up to date."""
    if query is not None:
        return results.emit(turn, answer, query, parts, query.get("split", False))
    if parts and not problem.reset_due and not any(parts["changes"].values()):
        return True
    return results.emit(turn, answer, turn.record, parts, problem.settings.split)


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
        prices = _native.prices(problem.core) if "prices" in include else None
        parts = results.parts(problem, answer, include, prices)
        _send(turn, problem, answer, event, {"assumed": True, **parts})
