"""Counts what a partition holds, for `--max-partition-cells`. The unit is the memory of one pair."""

from collections.abc import Hashable

from stream_dap.model.problem import Problem


class Budget:
    """A problem is charged under its id, and one that is being loaded under the key of its load."""

    def __init__(self) -> None:
        self.total = 0
        self.charges: dict[Hashable, int] = {}

    def update(self, key: Hashable, problem: Problem | None) -> None:
        """Charges what the problem holds now, in place of whatever was charged under this key."""
        self.total -= self.charges.pop(key, 0)
        if problem is not None:
            self.charges[key] = charge = problem.charge()
            self.total += charge
