"""The traits of a cost in time, and what a result says of a pair's times. The solver does the arithmetic."""

from typing import Any

from stream_dap._native import SECOND, microseconds
from stream_dap.engine import offers
from stream_dap.engine.context import RecordContext
from stream_dap.model import positions
from stream_dap.model.axis import COL, ROW
from stream_dap.model.batches import ascending
from stream_dap.model.clock import seconds
from stream_dap.model.problem import Problem
from stream_dap.model.settings import SPEEDS, check_number
from stream_dap.protocol.parts import Id, Record


def _plain(number: float) -> float:
    return int(number) if number.is_integer() else number


def read(field: str, problem: Problem, side: int, slot: int) -> Any:
    if problem.settings.cost != "time":
        return None
    speed, ready_at, end, done_at = problem.solver.timing(side, slot)
    if field == "to":
        return positions.as_given(end, problem) if end else None
    return {"speed": _plain(speed), "ready_at": seconds(ready_at), "done_at": seconds(done_at)}[field] or None


def check_speed(field: str, speed: Any, context: RecordContext) -> None:
    check_number(field, speed, *SPEEDS, " of distance a second")


def write_speed(problem: Problem, side: int, row: int, speed: float) -> None:
    problem.solver.set_speed(row, float(speed))


def write_ready_at(problem: Problem, side: int, col: int, time: float) -> None:
    problem.timetable.note_moment(microseconds(time))
    problem.solver.set_trip(col, microseconds(time), None, None)


def write_to(problem: Problem, side: int, col: int, end: Any) -> None:
    problem.solver.set_trip(col, None, positions.coordinates(end, problem, "to"), None)


def write_done_at(problem: Problem, side: int, col: int, time: float) -> None:
    problem.timetable.note_moment(microseconds(time))
    problem.solver.set_trip(col, None, None, microseconds(time))
    if not microseconds(time):  # The column takes its rows' capacity again.
        for row in problem.solver.pinned_to(COL, col):
            offers.rewrite(problem, ROW, row, lambda: None, changes_rules=True)


def schedule(problem: Problem) -> list[tuple[Id, Id, float, float]]:
    if problem.settings.cost != "time":
        return []
    found = []
    for row, col in ascending(
        [*problem.solver.plans(), *(problem.slots_of(pair) for pair, _ in problem.offers.until.times.items())]
    ):
        wait, ride, _, _, leave = problem.solver.journey(row, col)
        arrival = problem.timetable.now + microseconds(wait) + int(ride) * SECOND
        found.append((problem.rows.ids[row], problem.cols.ids[col], seconds(leave), seconds(arrival)))
    return found


def parts_of_weight(problem: Problem, row: int, col: int) -> Record:
    return dict(zip(("free_in", "ride", "ready_in", "trip"), map(_plain, problem.solver.journey(row, col)[:4])))


def wanted_routes(problem: Problem) -> list[Record]:
    if problem.settings.routes is None:
        return []
    solver = problem.solver
    return [
        {
            "row": problem.rows.ids[row],
            "col": problem.cols.ids[col],
            "from": positions.as_given(solver.start(row), problem),
            "to": positions.as_given(solver.point(COL, col), problem),
            "tags": solver.tags(ROW, row),
        }
        for row, col in solver.wanted_routes(problem.settings.routes)
    ]
