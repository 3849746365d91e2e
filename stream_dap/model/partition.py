"""The problems of one partition, those that are being loaded in steps, and what they count against its limit."""

from typing import NamedTuple

from stream_dap._native import SECOND, PartitionState
from stream_dap.model.problem import Problem
from stream_dap.model.timers import NEVER
from stream_dap.protocol.limits import Limits

LoadKey = tuple[str, str]  # These are the problem's id and the load's own.

MOST_LOAD_STEPS = 2**53  # Every JSON reader holds a smaller number exactly, and a snapshot must store the count.
_STEP_TIMEOUT = 600 * SECOND
_MOST_LOADS = 1000


class Load(NamedTuple):
    problem: Problem | None  # It is None once a step has been refused.
    steps: int
    if_absent: bool
    last_step_time: int


class Problems(PartitionState):
    def __init__(self, limits: Limits | None = None, partition: int = 0) -> None:
        super().__init__(partition)
        self.limits = limits or Limits()
        self.problems: dict[str, Problem] = {}
        self.loads: dict[LoadKey, Load] = {}  # The one that has waited longest for its next step comes first.
        self._load_charges: dict[LoadKey, int] = {}

    def put(self, name: str, problem: Problem | None) -> None:
        """Creates, replaces or deletes a problem. Call it too after any change of one."""
        if problem is not self.problems.get(name):
            self.problems.pop(name, None)
        if problem is not None:
            self.problems[name] = problem
            problem.renew_guard()
        self.set(name, problem)

    def put_load(self, key: LoadKey, load: Load | None) -> None:
        self.loads.pop(key, None)
        self.charge -= self._load_charges.pop(key, 0)
        if load is not None:
            self.loads[key] = load
            self._load_charges[key] = load.problem.charge() if load.problem else 0
            self.charge += self._load_charges[key]
        if len(self.loads) > _MOST_LOADS:
            self.put_load(next(iter(self.loads)), None)

    def load_deadline(self) -> int:
        """Returns the time after which the first load counts as abandoned."""
        return next(iter(self.loads.values())).last_step_time + _STEP_TIMEOUT if self.loads else NEVER

    def drop_abandoned_loads(self, now: int) -> None:
        while self.load_deadline() < now:
            self.put_load(next(iter(self.loads)), None)
