"""Builds the parts of a result that `include` asks for. protocol/parts.py declares them."""

from collections.abc import Callable, Collection

from stream_dap import _native
from stream_dap._native import Answer
from stream_dap.engine import traits
from stream_dap.engine.context import RecordContext
from stream_dap.model.axis import COL, ROW
from stream_dap.model.clock import side_and_slot
from stream_dap.model.problem import Problem
from stream_dap.protocol.parts import SIDES, Id, Record


def _assignment(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"assignment": answer.assignment()}


def _unassigned(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"unassigned": answer.lines(only_unassigned=True)}


def _changes(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    found: Record = {}
    if problem.reset_due or problem.reported is None:
        found["reset"] = True
    found["changes"] = answer.changes_since(problem.reported)
    if problem.reset_due:
        found["changes"]["added"] = answer.changes_since(None)["added"]
    clock = problem.clock
    if clock.expired:
        found["expired"] = _by_side(dict.fromkeys(clock.expired))
    if clock.omitted:
        found["expired_omitted"] = clock.omitted
    if clock.newly_overdue:
        lines = map(side_and_slot, sorted(clock.newly_overdue))
        found["overdue"] = _by_side([(side, problem.axis(side).ids[slot]) for side, slot in lines])
    return found


def _by_side(lines: Collection[tuple[int, Id]]) -> dict[str, list[Id]]:
    return {name: [line for side, line in lines if side == wanted] for wanted, name in zip((ROW, COL), SIDES)}


def _prices(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    rows, cols = map(zip, answer.lines(only_unassigned=False).values(), _native.prices(problem.solver))
    return {"prices": {"rows": list(rows), "cols": list(cols)}}


def _pins(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"pins": [(problem.rows.ids[row], problem.cols.ids[col]) for row, col in problem.solver.pins()]}


def _overrides(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    rows = problem.live_slots(ROW) if problem.settings.metric else ()
    given = ((row, *pair) for row in rows for pair in problem.solver.given_weights(ROW, row).items())
    return {"overrides": [(problem.rows.ids[row], problem.cols.ids[col], weight) for row, col, weight in given]}


def _shortfalls(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    found = {}
    for name, axis in zip(SIDES, (problem.rows, problem.cols)):
        found[name] = [(axis.ids[slot], missing) for slot, missing in problem.solver.shortfalls(axis.side)]
    return {"shortfalls": found}


def _lines(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"lines": {"rows": traits.describe(problem, problem.rows), "cols": traits.describe(problem, problem.cols)}}


def _settings(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {} if context.problem is None else {"settings": problem.settings.shown()}


def _problems(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    found = []
    for name, other in sorted((context.engine.problems | {context.name: context.problem}).items()):
        if other is not None:
            rows, cols = other.solver.shape
            found.append({"problem": name, "rows": rows, "cols": cols, "version": other.version})
    return {"problems": found}


BUILDERS: dict[str, Callable[[RecordContext, Problem, Answer], Record]] = {
    builder.__name__.removeprefix("_"): builder
    for builder in (
        _assignment,
        _unassigned,
        _changes,
        _prices,
        _pins,
        _overrides,
        _lines,
        _settings,
        _problems,
        _shortfalls,
    )
}


def build(context: RecordContext, problem: Problem, answer: Answer, include: Collection[str]) -> Record:
    """Returns the fields that these parts add to a result."""
    found: Record = {}
    for name, builder in BUILDERS.items():
        if name in include:
            found |= builder(context, problem, answer)
    return found
