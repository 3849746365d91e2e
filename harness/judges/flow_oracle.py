"""The best answer under capacities, by exhaustive search and by OR-Tools. Neither shares code with stream-dap."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import combinations
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.judges.oracle import Instance, Pair

_PEER_BITS = 36  # OR-Tools needs its largest cost, times the square of the number of lines, to fit 63 bits.


def _open_pairs(instance: Instance) -> list[Pair]:
    allowed = ((i, j) for i, row in enumerate(instance.weights) for j, weight in enumerate(row) if weight is not None)
    return [pair for pair in allowed if pair not in instance.pinned]


def _left_by_pins(instance: Instance, side: int) -> list[tuple[int, int]]:
    """Returns each line's capacity and minimum, less its pins."""
    assert instance.capacities is not None
    ends = [pair[side] for pair in instance.pinned]
    bounds = enumerate(instance.capacities[side])
    return [(max(most - ends.count(line), 0), max(least - ends.count(line), 0)) for line, (most, least) in bounds]


def _load_cost(instance: Instance, side: int, line: int, before: int, more: int) -> Fraction:
    return instance.load_cost(side, before + sum(pair[side] == line for pair in instance.pinned), more)


def exhaustive(instance: Instance) -> list[Pair]:
    """Tries every set of columns for each row in turn, and keeps the best way to each load of the columns."""
    gains = {pair: instance.gain(*pair) for pair in _open_pairs(instance)}
    scale = math.lcm(*(gain.denominator for gain in (*gains.values(), *map(Fraction, instance.load_penalties))))
    whole = {pair: int(gain * scale) for pair, gain in gains.items()}
    rows, cols = (_left_by_pins(instance, side) for side in (0, 1))
    step = int(instance.threshold is None)
    best: dict[tuple[int, ...], tuple[int, int, int, list[Pair]]] = {(0,) * len(cols): (0, 0, 0, [])}
    for i, (room, need) in enumerate(rows):
        grown: dict[tuple[int, ...], tuple[int, int, int, list[Pair]]] = {}
        for loads, (filled, count, total, pairs) in best.items():
            choices = [j for j, load in enumerate(loads) if (i, j) in whole and load < cols[j][0]]
            for size in range(min(room, len(choices)) + 1):
                for chosen in combinations(choices, size):
                    after = tuple(load + (j in chosen) for j, load in enumerate(loads))
                    more_filled = min(size, need) + sum(loads[j] < cols[j][1] for j in chosen)
                    gain = sum(whole[i, j] for j in chosen)
                    if any(instance.load_penalties):
                        costs = (_load_cost(instance, 1, j, loads[j], 1) for j in chosen)
                        gain -= int(sum(costs, _load_cost(instance, 0, i, 0, size)) * scale)
                    score = filled + more_filled, count + step * size, total + gain
                    if after not in grown or grown[after][:3] < score:
                        grown[after] = (*score, [*pairs, *((i, j) for j in chosen)])
        best = grown
    return sorted([*max(best.values())[3], *instance.pinned])


def by_or_tools(instance: Instance) -> list[Pair]:
    """It rounds the gains to 36 bits, so keep the weights moderate."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    pairs = _open_pairs(instance)
    gains = [float(instance.gain(*pair)) for pair in pairs]
    height = len(instance.weights)
    hub = height + instance.width
    shift = _PEER_BITS - math.frexp(max([*map(abs, gains), 2 * hub * max(instance.load_penalties)]))[1]
    level = 2**_PEER_BITS * (hub + 1)  # It outweighs any path.
    flow = SimpleMinCostFlow()
    for (i, j), gain in zip(pairs, gains):
        reward = round(math.ldexp(gain, shift)) + (level if instance.threshold is None else 0)
        flow.add_arc_with_capacity_and_unit_cost(i, height + j, 1, -reward)
    for side in (0, 1):
        for line, (room, need) in enumerate(_left_by_pins(instance, side)):
            ends = (height + line, hub) if side else (hub, line)
            if instance.load_penalties[side]:
                first = _load_cost(instance, side, line, 0, 1)
                for seat in range(min(room, hub)):
                    cost = round(math.ldexp(first + seat * instance.load_penalties[side], shift))
                    flow.add_arc_with_capacity_and_unit_cost(*ends, 1, cost - 3 * level * (seat < need))
            else:
                flow.add_arc_with_capacity_and_unit_cost(*ends, min(need, hub), -3 * level)
                flow.add_arc_with_capacity_and_unit_cost(*ends, min(room - need, hub), 0)
    if pairs and flow.solve() != flow.OPTIMAL:
        raise ArithmeticError("OR-Tools has found no flow")
    return sorted([*(pair for arc, pair in enumerate(pairs) if flow.flow(arc)), *instance.pinned])
