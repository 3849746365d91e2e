"""The op that gives road times."""

from typing import Any

from stream_dap._native import LATEST, microseconds, stamp_of
from stream_dap.engine import fields
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.model import positions
from stream_dap.model.problem import Problem
from stream_dap.model.settings import check_number, needs_time
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import beyond
from stream_dap.solver.errors import Refusal

_REQUIRED = frozenset(("row", "col", "from", "to", "seconds"))


@op("set_routes", "routes", "as_of")
def set_routes(context: RecordContext, problem: Problem, event: Event) -> object:
    if problem.settings.cost != "time":
        raise needs_time("a road time")
    now = problem.clock.now
    stamp = stamp_of(event["as_of"], now) if "as_of" in event else now
    routes = []
    for at, given in enumerate(fields.listed(event["routes"], "routes")):
        try:
            route = _read(problem, given, stamp)
        except EventError as error:
            error.message = f"routes[{at}]: {error.message}"
            raise
        routes += [route] if route else []
    has_lapsed = stamp + microseconds(problem.settings.of_time()["route_ttl"]) <= now
    try:
        taken = not has_lapsed and problem.solver.set_routes(routes, "as_of" in event)
    except Refusal:
        message = f"no room for these routes; {beyond(context.limits, 'partition_cells')}"
        raise EventError("limit_exceeded", message) from None
    problem.timetable.plan_end_of_routes(problem.settings)
    return None if taken else IDLE


def _read(problem: Problem, given: Any, stamp: int) -> tuple[Any, ...] | None:
    """Returns a route as the solver takes it, or None if one of its lines is unknown."""
    if type(given) is not dict:
        raise EventError("bad_field", f"a route must be an object, not {show(given)}")
    if unknown := given.keys() - _REQUIRED - {"tags"}:
        raise EventError("unknown_field", f"there is no field {show(min(unknown))}")
    if missing := _REQUIRED - given.keys():
        raise EventError("missing_field", f"the field {min(missing)!r} is missing")
    if given["seconds"] is not None:
        check_number("seconds", given["seconds"], 0, LATEST)
    ends = [positions.coordinates(given[field], problem, field) for field in ("from", "to")]
    if problem.rows.lacks(given["row"]) | problem.cols.lacks(given["col"]):
        return None
    return problem.rows.find(given["row"]), problem.cols.find(given["col"]), given["seconds"], stamp, *ends
