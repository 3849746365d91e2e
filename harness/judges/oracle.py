"""Judges an assignment by a peer and by exhaustive search, which share no code with stream-dap."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from harness.judges import flow_oracle

Pair = tuple[int, int]
# A score is how much of the minimums is filled, then the number of pairs (0 under a threshold), and then the gain.
Score = tuple[int, int, Fraction]


def loads(pairs: Iterable[Pair], side: int) -> Counter[int]:
    return Counter(pair[side] for pair in pairs)


@dataclass
class Instance:
    """Holds a problem whose rows and columns go by position. A weight of None forbids its pair."""

    weights: list[list[Any]]
    width: int
    maximize: bool = True
    threshold: float | None = None
    penalty: float = 0
    pinned: Iterable[Pair] = ()
    previous: Iterable[Pair] = ()
    row_priorities: Mapping[int, float] = field(default_factory=dict)
    col_priorities: Mapping[int, float] = field(default_factory=dict)
    capacities: Sequence[Sequence[tuple[int, int]]] | None = None  # By side, each line has a capacity and a minimum.
    load_penalties: Sequence[float] = (0, 0)

    def __post_init__(self) -> None:
        self.pinned = set(self.pinned)
        self.pins = dict(self.pinned)  # It is of use only without capacities.
        self.previous = set(self.previous)
        self.sign = 1 if self.maximize else -1

    def gain(self, i: int, j: int) -> Fraction:
        rebate = Fraction(self.penalty) if (i, j) in self.previous else 0
        favour = rebate + Fraction(self.row_priorities.get(i, 0)) + Fraction(self.col_priorities.get(j, 0))
        return self.sign * (Fraction(self.weights[i][j]) - Fraction(self.threshold or 0)) + favour

    def score(self, pairs: list[Pair]) -> Score:
        count = len(pairs) if self.threshold is None else 0
        filled = 0
        for side, lines in enumerate(self.capacities or ()):
            filled += sum(min(load, lines[line][1]) for line, load in loads(pairs, side).items())
        crowding = sum(self.load_cost(side, 0, load) for side in (0, 1) for load in loads(pairs, side).values())
        return filled, count, sum((self.gain(i, j) for i, j in pairs), Fraction(0)) - crowding

    def load_cost(self, side: int, before: int, more: int) -> Fraction:
        """Returns what a line with so many pairs pays for so many more."""
        return Fraction(self.load_penalties[side]) * sum(range(before, before + more))

    def feasible(self, pairs: list[Pair]) -> bool:
        for side in (0, 1):
            pins = loads(self.pinned, side)
            for line, load in loads(pairs, side).items():
                if load > max(self.capacities[side][line][0] if self.capacities else 1, pins[line]):
                    return False
        is_allowed = all(self.weights[i][j] is not None for i, j in pairs)
        return is_allowed and len(set(pairs)) == len(pairs) and set(self.pinned) <= set(pairs)

    def exhaustive(self) -> list[Pair]:
        """Returns the best of all matchings, found in exact arithmetic."""
        if self.capacities:
            return flow_oracle.exhaustive(self)
        best: dict[frozenset[int], tuple[tuple[int, Fraction], list[Pair]]] = {frozenset(): ((0, Fraction(0)), [])}
        step = int(self.threshold is None)
        for i, row in enumerate(self.weights):
            choices = [self.pins[i]] if i in self.pins else set(range(self.width)) - set(self.pins.values())
            gains = [(j, self.gain(i, j)) for j in choices if row[j] is not None]
            grown = {} if i in self.pins else dict(best)
            for used, ((count, total), pairs) in best.items():
                for j, gain in gains:
                    option = ((count + step, total + gain), [*pairs, (i, j)])
                    if j not in used and (used | {j} not in grown or grown[used | {j}][0] < option[0]):
                        grown[used | {j}] = option
            best = grown
        return max(best.values())[1]

    def every_matching(self) -> list[list[Pair]]:
        """Returns all that are feasible, the best first. There are very many unless the problem is tiny."""
        found = [sorted(self.pinned)]
        for pair in product(range(len(self.weights)), range(self.width)):
            if pair not in self.pinned and self.weights[pair[0]][pair[1]] is not None:
                found += [sorted([*pairs, pair]) for pairs in found if self.feasible([*pairs, pair])]
        return sorted(found, key=self.score, reverse=True)

    def peer(self) -> list[Pair]:
        """Returns SciPy's matching, or OR-Tools' flow. It is only as exact as doubles, so keep the weights moderate."""
        if self.capacities:
            return flow_oracle.by_or_tools(self)
        gain = np.array(self.weights, dtype=float).reshape(len(self.weights), self.width)
        gain = self.sign * (gain - (self.threshold or 0))
        for pair in self.previous:
            gain[pair] += self.penalty
        for lines, priorities in ((gain, self.row_priorities), (gain.T, self.col_priorities)):
            for line, priority in priorities.items():
                lines[line] += priority
        gain[list(self.pins), :] = gain[:, list(self.pins.values())] = np.nan
        if self.threshold is None:  # Each pair earns a reward that outweighs any total.
            gain += 2 * min(gain.shape) * np.nanmax(np.abs(gain), initial=0) + 1
        gain = np.fmax(gain, 0)
        rows, cols = linear_sum_assignment(gain, maximize=True)
        return sorted([(int(i), int(j)) for i, j in zip(rows, cols) if gain[i, j] > 0] + [*self.pins.items()])

    def fault(self, pairs: list[Pair], weight: float, best: list[Pair]) -> str | None:
        """Returns what is wrong with an answer, given a best matching, or None if it is right."""
        if not self.feasible(pairs):
            return f"{pairs} is not a feasible matching"
        floats = isinstance(weight, float)
        chosen = [self.weights[i][j] for i, j in pairs]
        size = sum(abs(Fraction(w)) for w in chosen)
        total = math.fsum(chosen) if floats else sum(chosen)
        if abs(weight - total) > (1e-15 * size if floats else 0):
            return f"the weight is {weight}, but the pairs add up to {total}"
        (*count, gain), (*most, highest) = self.score(pairs), self.score(best)
        if not pairs:  # The tolerance of an empty answer is relative to the weights that it missed.
            size = sum(abs(Fraction(self.weights[i][j])) for i, j in best)
        if count != most or highest - gain > (size / 10**9 if floats else 0):
            return f"filled minimums and pairs {count} gain {float(gain)}, but {most} can gain {float(highest)}"
        return None


def best_weight(matrix: Any) -> Any:
    """Returns the highest total weight of an assignment, which is the answer to a DAP query."""
    rows, cols = linear_sum_assignment(matrix, maximize=True)
    return matrix[rows, cols].sum().item()
