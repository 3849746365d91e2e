"""Workloads for the solver: a first matrix, and the changes before each query."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_dap.formats.workload import WEIGHT_LIMIT, generate

Call = tuple[str, tuple[Any, ...]]  # a method of Solver and its arguments
Rng = np.random.Generator


@dataclass
class Workload:
    matrix: Any
    rounds: list[list[Call]]
    maximize: bool = True
    cold: bool = False  # time the building of the solver and its first solve


def apply(matrix: Any, call: Call) -> Any:
    """The same change to a plain array."""
    name, arguments = call
    if name == "set_cell":
        matrix[arguments[0], arguments[1]] = arguments[2]
    elif name == "set_row":
        matrix[arguments[0]] = arguments[1]
    elif name == "set_col":
        matrix[:, arguments[0]] = arguments[1]
    elif name == "add_vertex":
        return np.pad(matrix, (0, 1))
    elif name == "add_row":
        return np.vstack([matrix, arguments[0]])
    elif name == "add_col":
        return np.column_stack([matrix, arguments[0]])
    else:
        return np.delete(matrix, arguments[0], axis=int(name == "remove_col"))
    return matrix


def uniform(rng: Rng, *shape: int) -> Any:
    return rng.integers(WEIGHT_LIMIT, size=shape)


def paper(rng: Rng, size: int = 90, ops: int = 10_000, add_every: int = 999) -> Workload:
    lines = generate(size, ops, add_every=add_every, seed=int(rng.integers(2**32)))
    next(lines)
    matrix = np.array([next(lines).split() for _ in range(size)], dtype=np.int64)
    next(lines)
    rounds: list[list[Call]] = [[]]
    for letter, *fields in map(str.split, lines):
        numbers = list(map(int, fields))
        if letter == "Q":
            rounds.append([])
        elif letter in "XY":
            rounds[-1].append(("set_row" if letter == "X" else "set_col", (numbers[0], np.array(numbers[1:]))))
        else:
            rounds[-1].append(("set_cell" if letter == "C" else "add_vertex", tuple(numbers)))
    return Workload(matrix, rounds[:-1])


def lines(rng: Rng, n: int = 1000) -> Workload:
    names = rng.choice(["set_row", "set_col"], 200).tolist()
    return Workload(uniform(rng, n, n), [[(name, (int(rng.integers(n)), uniform(rng, n)))] for name in names])


def cells(rng: Rng, n: int = 1000) -> Workload:
    changes = rng.integers([n, n, WEIGHT_LIMIT], size=(400, 9, 3)).tolist()
    return Workload(uniform(rng, n, n), [[("set_cell", tuple(cell)) for cell in nine] for nine in changes])


def distances(rng: Rng, n: int = 1000) -> Workload:
    points = uniform(rng, 2, n, 2)

    def reach(side: int, at: int) -> Any:
        return np.hypot(*(points[1 - side] - points[side, at]).T).astype(np.int64)

    matrix, rounds = np.array([reach(0, i) for i in range(n)]), []
    for side, at in rng.integers([2, n], size=(100, 2)).tolist():
        points[side, at] = uniform(rng, 2)
        rounds.append([("set_col" if side else "set_row", (at, reach(side, at)))])
    return Workload(matrix, list(rounds), maximize=False)


def first_solve(rng: Rng, n: int = 1000) -> Workload:
    return Workload(uniform(rng, n, n), [[]], cold=True)


def all_rows(rng: Rng, n: int = 1000) -> Workload:
    rounds: list[list[Call]] = [[("set_row", row) for row in enumerate(uniform(rng, n, n))] for _ in range(10)]
    return Workload(uniform(rng, n, n), rounds)


def arrivals(rng: Rng) -> Workload:
    def sparse(*shape: int) -> Any:
        return np.where(rng.random(shape) < 0.9, np.inf, rng.random(shape) * WEIGHT_LIMIT)

    rounds: list[list[Call]] = []
    for _ in range(200):
        side, count, width = ("row", 500, 2000) if rng.random() < 0.5 else ("col", 2000, 500)
        rounds.append([(f"add_{side}", (sparse(width),)), (f"remove_{side}", (int(rng.integers(count)),))])
    return Workload(sparse(500, 2000), rounds, maximize=False)


WORKLOADS: dict[str, Callable[[Rng], Workload]] = {
    "The paper's (n=90)": paper,
    "n=1000, one row or column replaced": lines,
    "n=1000, nine cells": cells,
    "n=1000, distances, one point jumps": distances,
    "n=1000, first solve": first_solve,
    "n=1000, every row replaced": all_rows,
    "500x2000 floats, 90% forbidden, arrival and departure": arrivals,
}
