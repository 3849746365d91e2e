"""The page's explanation of one line. It is bounded, and leaves no trace."""

import time
from typing import Any

from stream_dap import sentences
from stream_dap._native import Steps
from stream_dap.engine import why
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError

_MOST_STEPS = why.MOST_STEPS // 5
_MOST_REPAIRED_PAIRS = 1_000_000  # A look does no solve that starts from lines with more pairs than this.
_REST = 9  # After a look a partition takes none for this many times as long, so looks get a tenth of its time at most.
_BY_COMMAND = "The command stream-dap explain has more time."


class Explainer:
    """It serves one partition, on that partition's thread."""

    def __init__(self) -> None:
        self._rested_at = 0.0

    def explain(self, problem: Problem, side: str, line: str) -> dict[str, Any]:
        start = time.monotonic()
        if start < self._rested_at:
            return {"busy": True}
        try:
            return _explain(problem, side, line)
        finally:
            end = time.monotonic()
            self._rested_at = end + _REST * (end - start)


def _explain(problem: Problem, side: str, line: str) -> dict[str, Any]:
    solver = problem.solver
    if (problem.rows if side == "row" else problem.cols).lacks(line):
        return {"headline": f"There is no {sentences.side_names(problem.settings.shown())[side]} {line} now."}
    if solver.backlog() * solver.charge > _MOST_REPAIRED_PAIRS * sum(solver.shape):
        return {"headline": f"Too much has changed since the last answer to look now. {_BY_COMMAND}"}
    with problem.undone():
        try:
            found = why.build(problem, problem.solve(), {"explain": {side: line}}, Steps(_MOST_STEPS))
        except EventError:
            return {"headline": f"The search for this explanation is too long for the page. {_BY_COMMAND}"}
    return sentences.tell(found["explanation"], problem.settings.shown())._asdict()
