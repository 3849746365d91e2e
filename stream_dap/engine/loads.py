"""The problems of a partition that are being loaded in steps. ops/loading.py takes the steps."""

from typing import NamedTuple

from stream_dap.engine.clock import SECOND
from stream_dap.engine.problem import Problem

Key = tuple[str, str]  # the problem's id, and the load's own

_PATIENCE = 600 * SECOND  # for the next step
_MOST = 1000  # at once


class Load(NamedTuple):
    problem: Problem | None  # None once a step has been refused
    steps: int  # taken so far
    if_absent: bool
    time: int  # of the latest

    def charge(self) -> int:
        return 0 if self.problem is None else self.problem.charged


class Loads(dict[Key, Load]):
    """The one that has waited longest comes first. Both methods return how much the partition's charge grows."""

    def put(self, key: Key, load: Load | None) -> int:
        growth = -self.pop(key).charge() if key in self else 0
        if load is None:
            return growth
        if load.problem is not None:
            load.problem.charged = load.problem.charge()
        self[key] = load
        if len(self) > _MOST:
            growth += self.put(next(iter(self)), None)
        return growth + load.charge()

    def drop_abandoned(self, now: int) -> int:
        growth = 0
        while self and self[key := next(iter(self))].time + _PATIENCE < now:
            growth += self.put(key, None)
        return growth
