"""The part of a snapshot that a cost in time adds."""

from collections.abc import Iterator
from typing import Any

from stream_dap.model.axis import COL, ROW
from stream_dap.model.problem import Problem
from stream_dap.state.chunks import checked, json_list


def dump(problem: Problem) -> dict[str, Any]:
    solver = problem.solver

    def timings(side: int) -> Iterator[tuple[Any, ...]]:
        return ((slot, *timing) for slot in solver.described(side) if any(timing := solver.timing(side, slot)))

    return {
        "speeds": json_list((row, speed) for row, speed, *_ in timings(ROW) if speed),
        "busy": json_list((row, solver.capacity(ROW, row)[0]) for row, _, free, *_ in timings(ROW) if free),
        "trips": json_list((col, *trip) for col, _, *trip in timings(COL)),
        "routes": json_list(route for row in problem.live_slots(ROW) for route in solver.routes(row)),
        "route_waits": problem.timetable.route_waits,
        "horizon": problem.timetable.horizon,
        "next_offer": problem.timetable.next_offer,
    }


def load(stored: Any, problem: Problem) -> None:
    """Call it once the solver knows its offers from its pins."""
    solver = problem.solver
    for row, speed in stored["speeds"]:
        solver.set_speed(row, speed)
    for col, ready_at, end, done_at in stored["trips"]:
        solver.set_trip(col, ready_at, end or None, done_at)
    solver.finish_loading([(row, capacity) for row, capacity in stored["busy"]])
    if solver.set_routes([tuple(route) for route in stored["routes"]], False) != len(stored["routes"]):
        raise ValueError("a route does not fit its lines")
    problem.timetable.plan_end_of_routes(problem.settings)
    waits = dict(stored["route_waits"])
    problem.timetable.set_route_waits(dict(zip(waits, checked(list(waits.values()), int))))
    problem.timetable.note_moment(*checked([stored["horizon"]], int))
    if stored["next_offer"] is not None:
        (problem.timetable.next_offer,) = checked([stored["next_offer"]], int)
