"""The parts of a snapshot that hold a problem's times, positions and remembered lines."""

from array import array
from collections.abc import Iterator
from typing import Any

import orjson

from stream_dap._native import Ids, ProblemSolver, SlottedWeights, Stamps
from stream_dap.model.axis import COL, ROW
from stream_dap.model.batches import ascending
from stream_dap.model.clock import Clock, Line
from stream_dap.model.memory import Departed, Memory
from stream_dap.model.problem import Problem
from stream_dap.model.undo import refill
from stream_dap.state.chunks import SIZE, Stream, checked, json_list


def dump_clock(clock: Clock) -> dict[str, Any]:
    lines, ttls, deadlines, stamps = map(orjson.Fragment, clock.dump_lines())
    return {
        "now": clock.now,
        "lines": lines,
        "ttls": ttls,
        "deadlines": deadlines,
        "expired": json_list(clock.expired),
        "omitted": clock.omitted,
        "most_lines": clock.most_lines,
        "overdue": json_list(ascending(clock.overdue)),
        "newly_overdue": json_list(ascending(clock.newly_overdue)),
        "not_before": json_list(ascending(clock.not_before.items())),
        "has_woken": clock.has_woken,
        "stamps": stamps,
    }


def load_clock(stored: Any, clock: Clock, alive: tuple[bytes, bytes]) -> None:
    """Version 2 has nothing after `most_lines`. Its overdue lines are found again by their deadlines."""

    def live(lines: Any) -> list[Line]:
        if not all(line >= 0 and alive[line % 2][line // 2] for line in checked(lines, int)):
            raise ValueError("a line that has left has a time")
        return list(lines)

    lines = live(stored["lines"])
    refill(clock.ttls, list(zip(lines, checked(stored["ttls"], int), strict=True)))
    clock.overdue = dict.fromkeys(live(stored.get("overdue", [])), True)
    clock.newly_overdue = dict.fromkeys(live(stored.get("newly_overdue", [])), True)
    if not clock.newly_overdue.keys() <= clock.overdue.keys() <= set(lines):
        raise ValueError("a line without a ttl is overdue")
    deadlines = zip(lines, checked(stored["deadlines"], int), strict=True)
    refill(clock.deadlines.times, [(line, deadline) for line, deadline in deadlines if line not in clock.overdue])
    clock.deadlines.rebuild_queue()
    clock.expired = [(side, line) for side, line in (checked(entry, int, str) for entry in stored["expired"])]
    clock.omitted, clock.most_lines = checked([stored["omitted"], stored["most_lines"]], int)
    for line, time in (checked(entry, int) for entry in stored.get("not_before", [])):
        clock.set_not_before(line, time)
    clock.has_woken = bool(stored.get("has_woken"))
    stamps = {line: Stamps.load(stamps) for line, stamps in stored.get("stamps", [])}
    live([*clock.not_before, *stamps])
    refill(clock.stamps, list(stamps.items()))


def dump_memory(memory: Memory, with_weights: list[Ids]) -> dict[str, Any]:
    lines = ((key, memory.lines[key]) for key in ascending(memory.lines))
    return {
        "lines": json_list(
            (*key, line.stamps.dump(), orjson.Fragment(line.encoded_traits), line.left, line.is_final)
            for key, line in lines
        ),
        "with_weights": [orjson.Fragment(ids.as_json()) for ids in with_weights],
    }


def dump_weights(memory: Memory, rows: Ids, cols: Ids) -> Iterator[bytes]:
    for row in rows:
        weights = memory.weights.dump_row(str(row), cols)
        yield SIZE.pack(len(weights)) + weights


def load_memory(stored: Any, memory: Memory, stream: Stream) -> None:
    for side, name, stamps, traits, left, is_final in stored["lines"]:
        if side not in (ROW, COL) or (type(name), type(traits), type(left)) != (str, dict, int):
            raise ValueError("a remembered line is not in its form")
        memory.keep((side, name), Departed.of(Stamps.load(stamps), traits, left, bool(is_final)))
    for row, weights in stored.get("weights", ()):  # Version 3 has them here.
        memory.keep_weights((ROW, checked([row], str)[0]), dict(weights))
    rows, cols = (checked(ids, str) for ids in stored.get("with_weights", ([], [])))
    col_ids = Ids(cols)
    for row in rows:
        memory.weights.load_row(row, col_ids, stream.read(stream.size()))


def dump_tags(solver: ProblemSolver) -> list[Any]:
    def tagged(side: int) -> Iterator[tuple[int, list[Any]]]:
        return ((slot, tags) for slot in solver.described(side) if (tags := solver.tags(side, slot)))

    return [json_list(tagged(side)) for side in (ROW, COL)]


def dump_geometry(problem: Problem) -> dict[str, Any]:
    solver = problem.solver
    rows = solver.described(ROW)
    return {
        "dimensions": solver.dimensions,
        "tags": dump_tags(solver),
        "overrides": json_list((row, list(given.items())) for row in rows if (given := solver.given_weights(ROW, row))),
        "outdated": [json_list(solver.outdated(side)) for side in (ROW, COL)],
    }


def dump_positions(solver: ProblemSolver) -> Iterator[bytes]:
    for side in (ROW, COL):
        slots, coordinates = solver.points(side)
        yield SIZE.pack(len(slots) // 4) + slots
        yield coordinates


def load_geometry(stored: Any, solver: ProblemSolver, stream: Stream) -> None:
    """Loads positions last, so that no pair is counted that tags rule out."""
    dimensions = solver.dimensions
    for side in (ROW, COL):
        for slot, tags in stored["tags"][side]:
            solver.update_line(side, _slot(slot), None, None, tags)
    for row, weights in stored["overrides"]:
        solver.update_line(ROW, _slot(row), SlottedWeights(dict(weights)), None, None)
    for side in (ROW, COL):
        slots = array("i", stream.read(4 * stream.size()))
        coordinates = array("d", stream.read(8 * dimensions * len(slots)))
        for at, slot in enumerate(slots):
            solver.update_line(side, slot, None, coordinates[at * dimensions : (at + 1) * dimensions].tolist(), None)


def audit_geometry(stored: Any, solver: ProblemSolver) -> None:
    """Checks the duals. Call it once nothing more is to be loaded."""
    for side in (ROW, COL):
        solver.set_outdated(side, stored["outdated"][side])
    solver.audit()


def _slot(stored: Any) -> int:
    if type(stored) is not int or not 0 <= stored < 2**31:
        raise ValueError("a slot is out of range")
    return stored
