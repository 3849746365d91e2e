"""The parts of a snapshot that hold a problem's times and positions."""

from array import array
from collections.abc import Iterator
from typing import Any

from stream_dap._native import ProblemSolver, SlottedWeights
from stream_dap.engine.axis import COL, ROW
from stream_dap.engine.clock import Clock
from stream_dap.state.chunks import SIZE, Stream, checked


def dump_clock(clock: Clock) -> dict[str, Any]:
    lines = sorted(clock.ttls)
    return {
        "now": clock.now,
        "lines": lines,
        "ttls": [clock.ttls[line] for line in lines],
        "deadlines": [clock.deadlines[line] for line in lines],
        "expired": clock.expired,
        "omitted": clock.omitted,
        "most_lines": clock.most_lines,
    }


def load_clock(stored: Any, clock: Clock, alive: tuple[bytes, bytes]) -> None:
    lines = checked(stored["lines"], int)
    if not all(line >= 0 and alive[line % 2][line // 2] for line in lines):
        raise ValueError("a line that has left has a deadline")
    clock.ttls = dict(zip(lines, checked(stored["ttls"], int), strict=True))
    clock.deadlines = dict(zip(lines, checked(stored["deadlines"], int), strict=True))
    clock.expired = [(side, line) for side, line in (checked(entry, int, str) for entry in stored["expired"])]
    clock.omitted, clock.most_lines = checked([stored["omitted"], stored["most_lines"]], int)
    clock.rebuild_queue()


def dump_geometry(solver: ProblemSolver) -> dict[str, Any]:
    return {
        "dimensions": solver.dimensions,
        "tags": [solver.tags(side) for side in (ROW, COL)],
        "overrides": solver.overrides(),
        "outdated": [solver.outdated(side) for side in (ROW, COL)],
    }


def dump_positions(solver: ProblemSolver) -> Iterator[bytes]:
    for side in (ROW, COL):
        slots, coordinates = solver.points(side)
        yield SIZE.pack(len(slots) // 4) + slots
        yield coordinates


def load_geometry(stored: Any, solver: ProblemSolver, stream: Stream) -> None:
    """Loads tags before positions, so that no pair is counted that they rule out."""
    dimensions = solver.dimensions
    for side in (ROW, COL):
        for slot, tags in stored["tags"][side]:
            solver.update_line(side, _slot(slot), None, None, tags)
    for side in (ROW, COL):
        slots = array("i", stream.read(4 * stream.size()))
        coordinates = array("d", stream.read(8 * dimensions * len(slots)))
        for at, slot in enumerate(slots):
            solver.update_line(side, slot, None, coordinates[at * dimensions : (at + 1) * dimensions].tolist(), None)
    for row, weights in stored["overrides"]:
        solver.update_line(ROW, _slot(row), SlottedWeights(dict(weights)), None, None)
    for side in (ROW, COL):
        solver.set_outdated(side, stored["outdated"][side])


def _slot(stored: Any) -> int:
    if type(stored) is not int or not 0 <= stored < 2**31:
        raise ValueError("a slot is out of range")
    return stored
