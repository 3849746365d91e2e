"""The capacities and minimums that events give."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stream_dap.engine.context import Event, RecordContext
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError, show
from stream_dap.solver import capacities
from stream_dap.solver.capacities import MAX_CAPACITY, Bounds, MinimumTooHigh, WrongLength
from stream_dap.solver.values import BadSetting

TRAITS = "capacity", "minimum"
_PLAIN = 1, 0


@contextmanager
def refusing() -> Iterator[None]:
    """Turns what the checks of capacities and settings raise into refusals."""
    try:
        yield
    except BadSetting as error:
        raise EventError("bad_field", f"{error}, not {show(error.value)}") from None
    except (WrongLength, MinimumTooHigh) as error:
        raise EventError("wrong_length" if isinstance(error, WrongLength) else "bad_field", str(error)) from None


def check(field: str, given: Any, context: RecordContext) -> None:
    if type(given) is not int or not 0 <= given <= MAX_CAPACITY:
        with refusing():
            capacities.whole_number(field, given)


def after(fields: Event, before: Bounds = (MAX_CAPACITY, 0)) -> Bounds:
    """Returns a line's capacity and minimum once it has these fields. By default it checks the fields alone."""
    with refusing():
        return capacities.bounds(*map(fields.get, TRAITS, before))


def read(which: int, problem: Problem, side: int, slot: int) -> int | None:
    """Returns a line's capacity or minimum, unless it goes without saying."""
    own = problem.solver.capacity(side, slot)[which]
    return None if own == problem.solver.usual_capacity(side)[which] == _PLAIN[which] else own


def given_to(side: int, init: Event) -> tuple[Any, Any]:
    capacity, minimum = capacities.FIELDS[2 * side : 2 * side + 2]
    return init.get(capacity), init.get(minimum)


def of_new_lines(problem: Problem) -> dict[str, int]:
    """Returns the capacities and minimums that later lines get, as `init` names them, unless they go without saying."""
    usual = [*problem.solver.usual_capacity(0), *problem.solver.usual_capacity(1)]
    return {} if usual == [*_PLAIN] * 2 else dict(zip(capacities.FIELDS, usual))
