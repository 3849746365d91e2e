"""Checks capacities and minimums, for Solver and for events alike."""

import math
from collections.abc import Sequence
from typing import Any

from stream_dap import _native
from stream_dap.solver.values import BadSetting, plain_line, plain_number

MAX_CAPACITY = 2**31 - 1
SIDES = "row", "col"
FIELDS = [f"{side}_{bound}" for side in SIDES for bound in ("capacity", "minimum")]

Bounds = tuple[int, int]  # These are a capacity and a minimum.


class WrongLength(ValueError):
    """A list does not have one number for each line."""


class MinimumTooHigh(ValueError):
    """A minimum is above its line's capacity."""


def whole_number(name: str, given: Any) -> int:
    """Returns a capacity or a minimum. A whole float will do, as some languages have no other kind of number.
    An infinite capacity is the highest."""
    number = given if type(given) is int else plain_number(given)
    if number == math.inf and "capacity" in name:
        return MAX_CAPACITY
    is_whole = type(number) is int or (type(number) is float and number.is_integer())
    is_boolean = type(given).__name__ in ("bool", "bool_")
    if not is_whole or is_boolean or not 0 <= number <= MAX_CAPACITY:
        raise BadSetting(f"{name} must be a whole number from 0 to {MAX_CAPACITY:,}", given)
    return int(number)


def bounds(capacity: Any, minimum: Any, names: Sequence[str] = ("capacity", "minimum")) -> Bounds:
    most, least = map(whole_number, names, (capacity, minimum))
    if least > most:
        raise MinimumTooHigh(f"{names[1]} is {least:,}, but it must be at most {names[0]}, which is {most:,}")
    return most, least


def of_side(side: int, count: int, capacity: Any, minimum: Any) -> tuple[Bounds, list[int], list[int]]:
    """Checks a new problem's numbers or lists. Returns the bounds of later lines, and each list or an empty one."""
    capacity = 1 if capacity is None else capacity
    minimum = 0 if minimum is None else minimum
    names = FIELDS[2 * side : 2 * side + 2]
    capacities, minimums = (_listed(name, given, count) for name, given in zip(names, (capacity, minimum)))
    least = whole_number(names[1], minimum) if minimums is None else 0
    usual = bounds(capacity if capacities is None else max(1, least), least, names)
    if minimums is not None or (capacities is not None and least):
        for at, (most, own) in enumerate(zip(capacities or [usual[0]] * count, minimums or [least] * count)):
            if own > most:
                bounds(most, own, [f"{name}[{at}]" for name in names])
    return usual, capacities or [], minimums or []


def _listed(name: str, given: Any, count: int) -> list[int] | None:
    numbers = plain_line(given)
    if not isinstance(numbers, list):
        return None
    if len(numbers) != count:
        raise WrongLength(f"{name} has {len(numbers):,} numbers, not {count:,}")
    if set(map(type, numbers)) == {int} and min(numbers) >= 0 and max(numbers) <= MAX_CAPACITY:
        return numbers
    return [whole_number(f"{name}[{at}]", number) for at, number in enumerate(numbers)]


def give(solver: _native.Holder, side: int, capacity: Any, minimum: Any) -> None:
    """Gives the lines of a new solver their capacities."""
    usual, capacities, minimums = of_side(side, solver.shape[side], capacity, minimum)
    _native.set_capacities(solver, side, *usual, capacities, minimums)
