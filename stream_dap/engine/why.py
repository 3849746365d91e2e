"""A query's `explain` and `alternatives`: their checks, and what they add to its result."""

from typing import Any

from stream_dap import _native
from stream_dap._native import Answer, Steps
from stream_dap.engine import offers, timing
from stream_dap.engine.context import Event, RecordContext
from stream_dap.model.axis import Axis
from stream_dap.model.clock import seconds
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.parts import Record
from stream_dap.protocol.producers import whole
from stream_dap.solver.errors import Refusal

MOST_LISTED = 1000  # This bounds `limit`, `alternatives` and each `has`.
USUAL_LIMIT = 10
# A record's steps are counted and not timed, so that a repeat of it has the same fate. These take up to 3 s.
MOST_STEPS = 50_000_000


def check_count(field: str, given: Any, context: RecordContext) -> None:
    if type(whole(given)) is not int or not 0 <= given <= MOST_LISTED:
        raise EventError("bad_field", f"{field} must be a whole number from 0 to {MOST_LISTED:,}, not {show(given)}")


def check_explain(field: str, given: Any, context: RecordContext) -> None:
    if type(given) is not dict:
        raise EventError("bad_field", f'explain must be an object such as {{"col": "pizza"}}, not {show(given)}')
    for name in given:
        if name not in ("row", "col", "limit"):
            raise EventError("unknown_field", f"explain has no field {show(name)}; the fields are col, limit, row")
    if (given.get("row") is None) == (given.get("col") is None):
        raise EventError("bad_field", "explain must name either a row or a col")
    if given.get("limit") is not None:
        check_count("explain's limit", given["limit"], context)


def check_line(problem: Problem, query: Event) -> None:
    """Refuses the query before any solve if it would explain a line that does not exist."""
    if "explain" in query:
        _find_line(problem, query["explain"])


def _find_line(problem: Problem, explain: Record) -> tuple[Axis, int]:
    axis = problem.cols if explain.get("row") is None else problem.rows
    return axis, axis.find(explain[axis.name])


def steps_of(context: RecordContext) -> Steps:
    """Returns the steps that all the searches of a record share."""
    context.steps = context.steps or Steps(MOST_STEPS)
    return context.steps


def build(problem: Problem, best: Answer, query: Event, steps: Steps) -> Record:
    """Call it straight after the solve. If it would take too long, it raises `result_too_large`."""
    found: Record = {}
    try:
        if "explain" in query:
            asked = "explanation"
            found[asked] = _explanation(problem, query["explain"], steps)
        if "alternatives" in query:
            asked = "alternatives"
            found[asked] = _alternatives(problem, best, whole(query["alternatives"]), steps)
    except Refusal as refusal:
        if refusal.code != "too_costly":
            raise
        message = f"the search for the {asked} would take this record past {MOST_STEPS:,} steps; ask for fewer"
        raise EventError("result_too_large", message) from None
    return found


def _explanation(problem: Problem, explain: Record, steps: Steps) -> Record:
    axis, slot = _find_line(problem, explain)
    others = problem.axis(1 - axis.side).ids
    limit = USUAL_LIMIT if explain.get("limit") is None else whole(explain["limit"])
    reason, candidates, excluded, chosen_omitted = _native.explanation(
        problem.solver, axis.side, slot, limit, limit, MOST_LISTED, steps
    )
    is_timed = problem.settings.cost == "time"
    overrides = problem.solver.given_weights(axis.side, slot) if is_timed else {}
    listed = []
    for other, weight, is_chosen, margin, has, has_omitted in candidates:
        partners = [axis.ids[partner] for partner in has]
        listed.append({"id": others[other], "weight": weight, "chosen": is_chosen, **_loss(margin), "has": partners})
        listed[-1] |= {"has_omitted": has_omitted} if has_omitted else {}
        (pair,) = offers.pairs_of(axis.side, slot, [other])
        if (until := offers.until(problem, *pair)) is not None:
            listed[-1]["offered_until"] = seconds(until)
        if is_timed and overrides.get(other) is None and weight:
            listed[-1]["parts"] = timing.parts_of_weight(problem, *pair)
    own = axis.side, slot
    ruled_out = [
        {"id": others[other], "reason": _exactly(problem, why, (1 - axis.side, other), own)} for other, why in excluded
    ]
    if reason == "pinned" and not problem.solver.pinned_to(*own):
        reason = "offered"
    elif reason == "not_yet":
        reason = _exactly(problem, reason, own)
    found = {axis.name: axis.ids[slot], "reason": reason, "candidates": listed, "excluded": ruled_out}
    return found | ({"chosen_omitted": chosen_omitted} if chosen_omitted else {})


def _exactly(problem: Problem, reason: str, *lines: tuple[int, int]) -> str:
    """The solver takes an offer for a pin, and does not know why a line waits. It blames the first line that it can."""
    solver = problem.solver
    for line in lines:
        if reason == "pinned" and solver.count_held(*line) >= solver.capacity(*line)[0]:
            return "offered" if solver.offered_to(*line) else reason
        if reason == "not_yet" and problem.must_wait(*line):
            return problem.pins.why_waiting(problem.key_at(*line)) or reason
    return reason


def _alternatives(problem: Problem, best: Answer, count: int, steps: Steps) -> list[Record]:
    found = []
    for solution, margin in _native.alternatives(problem.solver, count, steps):
        changes = problem.answer(solution).changes_since(best)
        found.append({"weight": solution.weight, "pairs": solution.pairs, **_loss(margin), "changes": changes})
    return found


def _loss(margin: tuple[int, int, float] | None) -> Record:
    if margin is None:
        return {"margin": None, "pairs_lost": None}
    minimums, pairs, rest = margin
    return {"margin": rest, "pairs_lost": pairs} | ({"minimums_lost": minimums} if minimums else {})
