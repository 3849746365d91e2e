"""Answers: to `query`, and those that a problem gives by itself."""

from collections.abc import Collection

from stream_dap._native import Answer
from stream_dap.engine import fields, offers, results, sections, why
from stream_dap.engine.context import Event, JournaledAnswer, RecordContext
from stream_dap.engine.ops.table import Place, no_problem, op, run
from stream_dap.model.problem import Problem
from stream_dap.model.settings import Settings
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.parts import HAPPENINGS, Record

_NEWS = frozenset(("expired", "overdue", "table", *HAPPENINGS))


@op("query", "", "include assume split ignore_unknown explain alternatives", deepest=Place.BATCH, needs_problem=False)
def query(context: RecordContext, problem: Problem | None, event: Event) -> None:
    if problem is None:
        if not event.get("ignore_unknown"):
            raise no_problem(context)
        fields.inner_events({"assume": []} | event, "assume", context.limits)
        marks = {"assumed": True, "absent": True} if "assume" in event else {"absent": True}
        empty = Problem.empty()
        why.check_line(empty, event)
        _answer_in_passing(context, empty, event, event.get("include", ()), marks)
    elif "assume" in event:
        _answer_assuming(context, problem, event)
    else:
        why.check_line(problem, event)
        _answer(context, problem, event, event.get("include", ()))


def announce(context: RecordContext) -> None:
    """Sends the result that a problem owes its subscribers after a record, if there is one."""
    problem = context.problem
    if problem is None or not problem.settings.emits_by_itself():
        # The subscribers of a problem that sent results by itself must hear what has taken its place.
        if context.ended_emitters and problem is None:
            _answer_in_passing(context, Problem.empty(), None, _emitted_parts(context), {"absent": True})
        elif context.ended_emitters and problem and problem.reported is None:
            _answer_in_passing(context, problem, None, _emitted_parts(context), {})
        return
    period_is_over = problem.plan_emit()
    may_have_changed = context.record["op"] not in ("query", "tick") or problem.has_news() or problem.result_due
    if period_is_over or _has_replaced(context, problem) or (problem.on_change and may_have_changed):
        _answer(context, problem, None, _emitted_parts(context))
        problem.announced = problem.last


def announce_settings(context: RecordContext, problem: Problem) -> None:
    """Does what `announce` does, after a record that has changed the problem's settings."""
    before = context.first_settings
    if before and before.emits_by_itself() and not problem.settings.emits_by_itself():
        # Subscribers would take the silence for a quiet problem. A `reset` makes them look at the settings again.
        context.ended_emitters = (before,)
        problem.reset_due = True
        _answer(context, problem, None, _emitted_parts(context))
    else:
        problem.result_due = bool(problem.settings.include)
        announce(context)


def _subscribed(context: RecordContext) -> tuple[Settings, ...]:
    """Returns the settings that subscribers may go by: the problem's own, and those that this record has ended."""
    return context.ended_emitters + ((context.problem.settings,) if context.problem else ())


def _emitted_parts(context: RecordContext) -> set[str]:
    return {"changes"}.union(*(settings.include or () for settings in _subscribed(context)))


def _has_replaced(context: RecordContext, problem: Problem) -> bool:
    """Returns whether subscribers still hold the pairs of a problem whose place this one has taken."""
    return context.owes_reset and problem.reported is None


def _answer(context: RecordContext, problem: Problem, query: Event | None, include: Collection[str]) -> None:
    """Gives an answer that counts as the problem's last, and so goes into the journal."""
    problem.last = context.engine.solve(context.name, problem)
    journaled = JournaledAnswer(problem.solver.placings(), "changes" in include)
    prior = context.prior
    silent = prior is not None and prior.silent
    found = {} if silent else sections.build(context, problem, problem.last, include, may_offer=True)
    reasons = {} if silent else _reasons(context, problem, problem.last, query)

    if prior is not None:
        own = journaled
        journaled = prior.recall(problem, own, query)
        if journaled.placings != own.placings:
            problem.last = problem.answer(problem.solver.overrule(journaled.placings))
            # The prices stand, as they certify any optimal answer and reading them again would solve again.
            again = (found.keys() & include) - {"prices"}
            found.pop("offered", None)
            found.pop("table", None)
            found |= sections.build(context, problem, problem.last, again, may_offer=True)
    if not silent:
        if query is None and not _has_news(context, problem, found):
            is_known = problem.reported is not None  # Otherwise subscribers are still owed `reset`.
        else:
            is_known = _send(context, problem.last, query, found, reasons)
        if not is_known:
            journaled = journaled._replace(reported=False)

    if journaled.reported:
        problem.reported = problem.last
        problem.reset_due = False
        problem.result_due = False
        problem.clock.clear_news()
        problem.happenings.clear()
        offers.make(problem)
    # Some subscribers take the latest result that has the parts of `include`. A query may hide changes from them, or
    # show them pairs that are gone again by the end of the period.
    if (
        query is not None
        and problem.settings.include
        and not {"changes", *problem.settings.include}.isdisjoint(include)
    ):
        problem.result_due = True
    if journaled.doubtful:
        problem.reset_due = True
    context.answers.append(journaled)


def _has_news(context: RecordContext, problem: Problem, found: Record) -> bool:
    owes_reset = problem.reset_due or _has_replaced(context, problem)
    return owes_reset or problem.result_due or not _NEWS.isdisjoint(found) or any(found["changes"].values())


def _reasons(context: RecordContext, problem: Problem, answer: Answer, query: Event | None) -> Record | EventError:
    """Returns what `explain` and `alternatives` add to a result, or the error that must take that result's place."""
    if query is None or ("explain" not in query and "alternatives" not in query):
        return {}
    try:
        return why.build(problem, answer, query, why.steps_of(context))
    except EventError as error:
        return error


def _send(
    context: RecordContext, answer: Answer, query: Event | None, found: Record, reasons: Record | EventError
) -> bool:
    """Returns whether the result went out."""
    if query is None:
        return results.emit(context, answer, None, found, any(settings.split for settings in _subscribed(context)))
    if isinstance(reasons, EventError):
        results.withhold(context, reasons, query, context.record)
        return False
    return results.emit(context, answer, query, found | reasons if reasons else found, query.get("split", False))


def _answer_in_passing(
    context: RecordContext, problem: Problem, query: Event | None, include: Collection[str], marks: Record
) -> None:
    """Gives an answer that leaves no trace, and so is not in the journal."""
    if context.prior is not None:
        context.prior.skip()
        if context.prior.silent:
            return
    with problem.undone():
        answer = context.engine.solve(context.name, problem)
        found = marks | sections.build(context, problem, answer, include)
        _send(context, answer, query, found, _reasons(context, problem, answer, query))


def _answer_assuming(context: RecordContext, problem: Problem, event: Event) -> None:
    assumed = fields.inner_events(event, "assume", context.limits)
    include = event.get("include", ())
    version = problem.version
    stale_events = context.stale_events
    if context.prior is not None:
        context.prior.skip()
    with problem.trial():
        if context.prior is not None and context.prior.silent:
            return  # Only the trial's repairs outlast it, and those are done.
        for at, change in enumerate(assumed):
            try:
                run(context, change, Place.ASSUME)
            except EventError as error:
                error.message = f"assume[{at}]: {error.message}"
                raise
        why.check_line(problem, event)
        context.stale_events = stale_events
        answer = Answer(version, context.engine.solve(context.name, problem).solution, problem.ids)
        found = {"assumed": True} | sections.build(context, problem, answer, include)
        _send(context, answer, event, found, _reasons(context, problem, answer, event))
