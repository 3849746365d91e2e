"""The optional parts of a result. Each is declared once, as a field of `Parts`.

From that field the engine learns the name that `include` takes and how to build the part, `splitting` learns how to
cut it, and the client's `Result` gets its attribute.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from stream_dap import _native
from stream_dap.engine import traits
from stream_dap.engine.answer import Answer, Pair, Triple
from stream_dap.engine.axis import COL, ROW, Id
from stream_dap.engine.clock import side_and_slot
from stream_dap.engine.context import RecordContext
from stream_dap.engine.problem import Problem

Record = dict[str, Any]
Builder = Callable[[RecordContext, Problem, Answer], Record]

_ITSELF = (None,)
_SIDES = "rows", "cols"


class Part(NamedTuple):
    build: Builder | None = None  # It returns a result's fields. A part without one comes along with another.
    lists: tuple[str | None, ...] = ()  # A split result cuts these members. None means that the part is a list itself.
    tuples: bool = False  # The client turns the items of those lists into tuples.
    incremental: bool = False  # A reader may use each slice alone, so it stays outside a split result's `part`.


def _assignment(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"assignment": answer.assignment()}


def _unassigned(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"unassigned": answer.unassigned()}


def _changes(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    found: Record = {}
    added, removed = answer.since(problem.reported)
    if problem.reset_due or problem.reported is None:
        found["reset"] = True
    if problem.reset_due:
        added = answer.pairs()
    found["changes"] = {"added": added, "removed": removed}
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
    return {name: [line for side, line in lines if side == wanted] for wanted, name in zip((ROW, COL), _SIDES)}


def _prices(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    rows, cols = map(zip, answer.lines(), _native.prices(problem.solver))
    return {"prices": {"rows": list(rows), "cols": list(cols)}}


def _pins(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    return {"pins": [(problem.rows.ids[row], problem.cols.ids[col]) for row, col in problem.solver.pins()]}


def _overrides(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    rows = problem.live_slots(ROW) if problem.settings.metric else ()
    given = ((row, *pair) for row in rows for pair in problem.solver.given_weights(ROW, row).items())
    return {"overrides": [(problem.rows.ids[row], problem.cols.ids[col], weight) for row, col, weight in given]}


def _shortfalls(context: RecordContext, problem: Problem, answer: Answer) -> Record:
    found = {}
    for name, axis in zip(_SIDES, (problem.rows, problem.cols)):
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


def _declare(*arguments: Any, **options: Any) -> Any:
    return field(default=None, metadata={"part": Part(*arguments, **options)})


Include = Literal[
    "assignment", "unassigned", "changes", "prices", "pins", "overrides", "lines", "settings", "problems", "shortfalls"
]


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The parts of a result, in the order in which a record has them. One that was not included is None."""

    assignment: list[Triple] | None = _declare(_assignment, _ITSELF, tuples=True)
    unassigned: dict[str, list[Id]] | None = _declare(_unassigned, _SIDES)
    changes: dict[str, list[Pair]] | None = _declare(_changes, ("removed", "added"), tuples=True, incremental=True)
    prices: dict[str, list[tuple[Id, float]]] | None = _declare(_prices, _SIDES, tuples=True)
    expired: dict[str, list[Id]] | None = _declare(None, _SIDES, incremental=True)
    expired_omitted: int = 0
    overdue: dict[str, list[Id]] | None = _declare(None, _SIDES, incremental=True)
    pins: list[Pair] | None = _declare(_pins, _ITSELF, tuples=True)
    overrides: list[tuple[Id, Id, float | None]] | None = _declare(_overrides, _ITSELF, tuples=True)
    lines: dict[str, list[dict[str, Any]]] | None = _declare(_lines, _SIDES)
    settings: dict[str, Any] | None = _declare(_settings)
    problems: list[dict[str, Any]] | None = _declare(_problems, _ITSELF)
    shortfalls: dict[str, list[tuple[Id, int]]] | None = _declare(_shortfalls, _SIDES, tuples=True)
    # A query asks for these two by fields of their own.
    explanation: dict[str, Any] | None = _declare()
    alternatives: list[dict[str, Any]] | None = _declare(None, _ITSELF)


PARTS: dict[str, Part] = {one.name: one.metadata["part"] for one in fields(Parts) if one.metadata}
INCLUDES = {name: part.build for name, part in PARTS.items() if part.build}


def build(context: RecordContext, problem: Problem, answer: Answer, include: Collection[str]) -> Record:
    """Returns the fields that these parts add to a result."""
    found: Record = {}
    for name, builder in INCLUDES.items():
        if name in include:
            found |= builder(context, problem, answer)
    return found
