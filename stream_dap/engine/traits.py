"""What an event can say of a line besides its weights. Each trait is declared once, in `TRAITS`.

From there the ops learn their fields, how to check and write them, and how to show them in a result's `lines`.
"""

from array import array
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

from stream_dap.engine.axis import COL, ROW, Axis
from stream_dap.engine.clock import LATEST, SECOND, line_of, microseconds, side_and_slot
from stream_dap.engine.context import RecordContext
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import beyond
from stream_dap.engine.problem import Problem
from stream_dap.engine.producers import FAUST_MARK
from stream_dap.engine.settings import check_number
from stream_dap.solver.values import MAX_FLOAT

MAX_COORDINATE = 1e96
MAX_DIMENSIONS = 4096
MAX_TAGS = 256

Values = Iterable[tuple[int, Any]]  # It gives the slot and the value of each line of a side that has the trait.


class Trait(NamedTuple):
    fields: tuple[str, str]  # These are its names on a row and on a column.
    read: Callable[[Problem, int], Values]
    # It gets the field's name, its value and the record's context, before anything has changed.
    check: Callable[[str, Any, RecordContext], None] | None = None
    # It gets the side, the slot and a checked value, and cannot refuse. A trait without it decides which pairs are
    # allowed under a metric, so it goes to the solver together with the weights, which takes all or nothing.
    write: Callable[[Problem, int, int, Any], None] | None = None
    is_number: bool = False


def coordinates(at: Any, problem: Problem) -> list[float]:
    """Checks an event's `at` against the problem's metric, and returns it as the solver takes it."""
    if problem.settings.metric != "haversine":
        return _cartesian(at, problem.solver.dimensions)
    if type(at) is dict and len(at) == 2:
        lat = at.get("lat")
        lon = at.get("lon")
        if type(lat) is float and type(lon) is float and -90.0 <= lat <= 90.0 and -180.0 <= lon <= 180.0:
            return [lat, lon]
    if type(at) is not dict or at.keys() - {FAUST_MARK} != {"lat", "lon"}:
        found = f"the fields {', '.join(map(show, list(at)[:4])) or 'none'}" if type(at) is dict else show(at)
        raise EventError("bad_field", f'under haversine, at must be {{"lat": ..., "lon": ...}}, not {found}')
    check_number("at.lat", at["lat"], -90, 90)
    check_number("at.lon", at["lon"], -180, 180)
    return [at["lat"], at["lon"]]


def _cartesian(at: Any, dimensions: int) -> list[float]:
    if type(at) is not list:
        raise EventError("bad_field", f"under this metric, at must be a list of numbers, not {show(at)}")
    if not 1 <= len(at) <= MAX_DIMENSIONS:
        raise EventError("bad_field", f"at must have 1 to {MAX_DIMENSIONS:,} numbers, not {len(at):,}")
    if dimensions and len(at) != dimensions:
        raise EventError("wrong_length", f"at has {len(at)} numbers, but this problem's positions have {dimensions}")
    for place, number in enumerate(at):
        if type(number) not in (float, int) or not -MAX_COORDINATE <= number <= MAX_COORDINATE:
            check_number(f"at[{place}]", number, -MAX_COORDINATE, MAX_COORDINATE)
    return at


def _read_positions(problem: Problem, side: int) -> Values:
    slots, packed = problem.solver.points(side)
    numbers = array("d", packed).tolist()
    count = problem.solver.dimensions
    for place, slot in enumerate(array("i", slots)):
        at = numbers[place * count : (place + 1) * count]
        yield slot, {"lat": at[0], "lon": at[1]} if problem.settings.metric == "haversine" else at


def _check_tags(field: str, tags: Any, context: RecordContext) -> None:
    if type(tags) is not list or len(tags) > MAX_TAGS:
        found = f"{len(tags):,}" if type(tags) is list else show(tags)
        raise EventError("bad_field", f"{field} must be a list of up to {MAX_TAGS} strings, not {found}")
    for tag in tags:
        if type(tag) is not str:
            raise EventError("bad_field", f"{field} must hold strings, not {show(tag)}")
        if len(tag) > context.limits.id_length:
            raise EventError(
                "limit_exceeded", f"{field}: {show(tag)} is too long; {beyond(context.limits, 'id_length')}"
            )


def _check_priority(field: str, priority: Any, context: RecordContext) -> None:
    check_number(field, priority, -MAX_FLOAT, MAX_FLOAT)
    if float(priority) != priority:
        raise EventError("bad_field", f"priority {show(priority)} has more digits than a double can hold")


def _write_priority(problem: Problem, side: int, slot: int, priority: float) -> None:
    problem.solver.set_priority(side, slot, float(priority))


def _read_priorities(problem: Problem, side: int) -> Values:
    for slot, is_live in enumerate(problem.solver.alive()[side]):
        if is_live and (priority := problem.solver.priority(side, slot)):
            yield slot, _plain(priority)


def check_seconds(field: str, seconds: Any, context: RecordContext) -> None:
    check_number(field, seconds, 0, LATEST, " of seconds")


def _write_ttl(problem: Problem, side: int, slot: int, seconds: float) -> None:
    problem.clock.set_ttl(line_of(side, slot), microseconds(seconds))


def _read_ttls(problem: Problem, side: int) -> Values:
    for line, ttl in problem.clock.ttls.items():
        its_side, slot = side_and_slot(line)
        if its_side == side:
            yield slot, _plain(ttl / SECOND)


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


TAGS = Trait(("tags", "needs"), lambda problem, side: problem.solver.tags(side), _check_tags)
TRAITS = (
    Trait(("at", "at"), _read_positions),
    TAGS,
    Trait(("priority", "priority"), _read_priorities, _check_priority, _write_priority, is_number=True),
    Trait(("ttl", "ttl"), _read_ttls, check_seconds, _write_ttl, is_number=True),
)


class _Keywords(TypedDict, total=False):
    """The traits once more, as the clients' keywords. Only a type checker reads these."""

    at: Mapping[str, float] | Sequence[float] | Any | None  # Any stands for NumPy's arrays.
    priority: float | None
    ttl: float | None


class RowKeywords(_Keywords, total=False):
    tags: Collection[str] | None


class ColKeywords(_Keywords, total=False):
    needs: Collection[str] | None


FIELDS = [[trait.fields[side] for trait in TRAITS] for side in (ROW, COL)]
METRIC_FIELDS = list(dict.fromkeys(field for trait in TRAITS if not trait.write for field in trait.fields))
WRITERS = [{trait.fields[side]: trait.write for trait in TRAITS if trait.write} for side in (ROW, COL)]


def describe(problem: Problem, axis: Axis) -> list[dict[str, Any]]:
    """Returns each live line of a side, with its id and the traits that it has."""
    alive = problem.solver.alive()[axis.side]
    found: dict[int, dict[str, Any]] = {slot: {"id": line} for slot, line in enumerate(axis.ids) if alive[slot]}
    for trait in TRAITS:
        for slot, value in trait.read(problem, axis.side):
            found[slot][trait.fields[axis.side]] = value
    return list(found.values())
