"""The context of the record that is being applied: what it has done so far, and what room is left for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from stream_dap._native import Steps, record_time
from stream_dap.model.partition import Problems
from stream_dap.model.problem import Problem
from stream_dap.model.settings import Settings
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import LINE_CHARGE, Limits, beyond

Event = dict[str, Any]


class JournaledAnswer(NamedTuple):
    """One answer as the journal keeps it, in terms that do not depend on any solver."""

    placings: bytes  # It holds the rows whose column changed, and their new columns, as pairs of 32-bit positions.
    reported: bool  # The answer went out with `changes`.
    doubtful: bool = False  # Subscribers may have received another answer.


class PriorAnswers(Protocol):
    """What an earlier run answered to a record."""

    silent: bool  # The record's results are known to be published, so none need be made.
    stamps_pins: bool  # Before format 4 a pin had no stamp, so any removal of its row ended it.

    def recall(self, problem: Problem, own: JournaledAnswer, query: Event | None) -> JournaledAnswer:
        """Returns the next prior answer, given the one just found. With no query, the problem answered by itself."""

    def skip(self) -> None:
        """Passes over the answer to a query that leaves no trace."""


class RecordContext:
    """Every op gets the context of its record. Once the record is accepted, it holds the results and answers."""

    # Few records change these, so they are class attributes, which no record pays for setting.
    created_charge = 0  # This adds up the problems that its `init` events have made.
    owes_reset = False  # It has dropped or replaced a problem whose `changes` subscribers have had.
    ended_emitters: tuple[Settings, ...] = ()  # These are the settings under which results no longer come.
    stale_events = 0  # So many of its events were outranked by a newer `as_of`, or by `final`.
    steps: Steps | None = None  # So many are left for its explanations and alternatives, once it has had one.
    batch_index = 0
    next_result_index = 0

    def __init__(
        self, engine: Problems, name: str, record: Any, offset: int, timestamp: int, prior: PriorAnswers | None
    ) -> None:
        self.engine = engine
        self.limits: Limits = engine.limits
        self.name = name
        self.record = record
        self.offset = offset
        self.time = record_time(timestamp)
        self.prior = prior
        self.problem = engine.problems.get(name)  # The engine gets a new one only if the record is accepted.
        self.first_settings = None if self.problem is None else self.problem.settings
        self.most_charge = self.limits.partition_cells - engine.charge + engine.charge_of(name)
        self.results: list[bytes] = []
        self.answers: list[JournaledAnswer] = []

    def replace(self, problem: Problem | None) -> None:
        """Puts another problem, or none, under the record's key."""
        old = self.problem
        if old is not None:
            for settings in (self.first_settings, old.settings):
                if settings is not None and settings.emits_by_itself() and settings not in self.ended_emitters:
                    self.ended_emitters += (settings,)
            self.owes_reset |= bool(self.ended_emitters) or old.reported is not None
        self.problem = problem

    def check_lines(self, rows: int, cols: int, problem: Problem | None = None) -> None:
        """Raises an error unless the problem, or a new one, has room for this many more lines."""
        charge = LINE_CHARGE * (rows + cols)
        if problem is not None:
            charge += problem.charge()
            rows += problem.rows.ids.live
            cols += problem.cols.ids.live
        has_too_many = max(rows, cols) > self.limits.lines
        if has_too_many or charge > self.most_charge:
            limit = beyond(self.limits, "lines" if has_too_many else "partition_cells")
            raise EventError("limit_exceeded", f"no room for {show(rows)} rows by {show(cols)} cols; {limit}")

    def set_room(self, problem: Problem) -> None:
        """Tells the problem's solver how far its next change may make it grow."""
        problem.solver.set_room(self.limits.cells, self.most_charge - problem.other_charge())

    @contextmanager
    def credit(self, problem: Problem, charge: int) -> Iterator[None]:
        """Lets the problem grow by a charge that it is about to give back, even if it is past the limit."""
        most_charge = self.most_charge
        self.most_charge = max(most_charge, problem.charge()) + charge if charge else most_charge
        self.set_room(problem)
        try:
            yield
        finally:
            self.most_charge = most_charge

    def check_memory(self, problem: Problem, more_charge: int) -> None:
        """Raises an error unless the problem has room to remember this much more."""
        if more_charge > 0 and problem.charge() + more_charge > self.most_charge:
            raise EventError("limit_exceeded", f"no room to remember it; {beyond(self.limits, 'partition_cells')}")

    def check_new_problem(self) -> None:
        problems = self.engine.problems
        if self.name not in problems and len(problems) >= self.limits.partition_problems:
            raise EventError(
                "limit_exceeded", f"no room for a new problem; {beyond(self.limits, 'partition_problems')}"
            )
