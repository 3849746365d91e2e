"""The optional parts of a result."""

from collections.abc import Collection
from typing import Any

from stream_dap.engine.problem import Answer, Problem
from stream_dap.solver import _native


def parts(problem: Problem, answer: Answer, include: Collection[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "assignment" in include:
        found["assignment"] = answer.assignment()
    if "unassigned" in include:
        found["unassigned"] = unassigned(answer)
    if "changes" in include:
        found["changes"] = changes(problem.reported, answer)
    if "prices" in include:
        rows, cols = _native.prices(problem.core)
        found["prices"] = {"rows": list(zip(answer.rows, rows)), "cols": list(zip(answer.cols, cols))}
    return found


def unassigned(answer: Answer) -> dict[str, Any]:
    chosen = answer.assignment()
    rows, cols = {pair[0] for pair in chosen}, {pair[1] for pair in chosen}
    return {
        "rows": [row for row in answer.rows if row not in rows],
        "cols": [col for col in answer.cols if col not in cols],
    }


def changes(before: Answer | None, after: Answer) -> dict[str, Any]:
    if before is not None and before.chosen is after.chosen:
        return {"added": [], "removed": []}
    old = dict.fromkeys([pair[:2] for pair in before.assignment()] if before else ())
    new = dict.fromkeys([pair[:2] for pair in after.assignment()])
    return {"added": [pair for pair in new if pair not in old], "removed": [pair for pair in old if pair not in new]}
