"""The problems of one partition, and what they count against its limit."""

from collections.abc import Callable

from stream_dap.model.budget import Budget
from stream_dap.model.loads import Loads
from stream_dap.model.problem import Problem
from stream_dap.protocol.limits import Limits


class PartitionState:
    def __init__(self, limits: Limits | None = None, partition: int = 0) -> None:
        self.limits = limits or Limits()
        self.partition = partition
        self.problems: dict[str, Problem] = {}
        self.budget = Budget()
        self.loads = Loads(self.budget)
        self.on_solve: Callable[[str, float], None] | None = None  # It gets each solve's problem and seconds.
        self.solving: tuple[str, float] | None = None  # It tells other threads which problem, and since when.

    def put(self, name: str, problem: Problem | None) -> None:
        """Creates, replaces or deletes a problem."""
        self.problems.pop(name, None)
        if problem is not None:
            self.problems[name] = problem
        self.budget.update(name, problem)

    def spare_charge(self) -> int:
        """Returns how much more the partition may hold. That is below zero after the limit has been lowered."""
        return self.limits.partition_cells - self.budget.total
