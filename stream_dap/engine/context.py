"""The context of the record that is being applied: what it has done so far, and what room is left for it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from stream_dap.engine.clock import record_time
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import LINE_CHARGE, Limits, beyond
from stream_dap.engine.problem import Problem

if TYPE_CHECKING:
    from stream_dap.engine.engine import Engine

Event = dict[str, Any]


class JournaledAnswer(NamedTuple):
    """One answer as the journal keeps it, in terms that do not depend on any solver."""

    placings: bytes  # It holds the rows whose column changed, and their new columns, as pairs of 32-bit positions.
    reported: bool  # The answer went out with `changes`.
    doubtful: bool = False  # Subscribers may have received another answer.


class PriorAnswers(Protocol):
    """What an earlier run answered to a record."""

    silent: bool  # The record's results are known to be published, so none need be made.

    def recall(self, problem: Problem, own: JournaledAnswer, query: Event | None) -> JournaledAnswer:
        """Returns the next prior answer, given the one just found. With no query, the problem answered by itself."""

    def skip(self) -> None:
        """Passes over the answer to a query that leaves no trace."""


class RecordContext:
    """Every op gets the context of its record. Once the record is accepted, it holds the results and answers."""

    # Few records change these, so they are class attributes, which no record pays for setting.
    created_charge = 0  # This adds up the problems that its `init` events have made.
    owes_reset = False  # It has dropped or replaced a problem whose `changes` subscribers have had.
    ended_emitter = False  # One such problem sent results by itself.
    ended_splitter = False  # The subscribers of one such problem take results in parts.
    batch_index = 0
    next_result_index = 0

    def __init__(
        self, engine: Engine, name: str, record: Any, offset: int, timestamp: int, prior: PriorAnswers | None
    ) -> None:
        self.engine = engine
        self.limits: Limits = engine.limits
        self.name = name
        self.record = record
        self.offset = offset
        self.time = record_time(timestamp)
        self.prior = prior
        self.problem = engine.problems.get(name)  # The engine gets a new one only if the record is accepted.
        self.most_charge = engine.spare_charge() + engine.budget.charges.get(name, 0)
        self.results: list[bytes] = []
        self.answers: list[JournaledAnswer] = []

    def replace(self, problem: Problem | None) -> None:
        """Puts another problem, or none, under the record's key."""
        old = self.problem
        if old is not None and old.settings.emits_by_itself():
            self.owes_reset = self.ended_emitter = True
            self.ended_splitter |= old.settings.split
        elif old is not None and old.reported is not None:
            self.owes_reset = True
        self.problem = problem

    def check_lines(self, rows: int, cols: int, problem: Problem | None = None) -> None:
        """Raises an error unless the problem, or a new one, has room for this many more lines."""
        charge = LINE_CHARGE * (rows + cols)
        if problem is not None:
            charge += problem.solver.charge
            rows += len(problem.rows.index)
            cols += len(problem.cols.index)
        has_too_many = max(rows, cols) > self.limits.lines
        if has_too_many or charge > self.most_charge:
            limit = beyond(self.limits, "lines" if has_too_many else "partition_cells")
            raise EventError("limit_exceeded", f"no room for {show(rows)} rows by {show(cols)} cols; {limit}")

    def check_new_problem(self) -> None:
        problems = self.engine.problems
        if self.name not in problems and len(problems) >= self.limits.partition_problems:
            raise EventError(
                "limit_exceeded", f"no room for a new problem; {beyond(self.limits, 'partition_problems')}"
            )
