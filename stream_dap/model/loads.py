"""The problems of a partition that are being loaded in steps. ops/loading.py takes the steps."""

from typing import NamedTuple

from stream_dap.model.budget import Budget
from stream_dap.model.problem import Problem
from stream_dap.model.timers import SECOND

Key = tuple[str, str]  # These are the problem's id and the load's own.

_STEP_TIMEOUT = 600 * SECOND
_MOST_LOADS = 1000


class Load(NamedTuple):
    problem: Problem | None  # It is None once a step has been refused.
    steps: int
    if_absent: bool
    last_step_time: int


class Loads(dict[Key, Load]):
    """The loads that are under way. The one that has waited longest for its next step comes first."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget

    def put(self, key: Key, load: Load | None) -> None:
        self.pop(key, None)
        self._budget.update(key, load.problem if load else None)
        if load is not None:
            self[key] = load
        if len(self) > _MOST_LOADS:
            self.put(next(iter(self)), None)

    def drop_abandoned(self, now: int) -> None:
        while self and self[key := next(iter(self))].last_step_time + _STEP_TIMEOUT < now:
            self.put(key, None)
