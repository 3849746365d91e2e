"""How a line leaves, by a removal or by the clock, and what else the clock does."""

from stream_dap._native import Stamps
from stream_dap.engine import traits
from stream_dap.model.axis import Axis
from stream_dap.model.clock import Line, line_of, side_and_slot
from stream_dap.model.memory import Departed, key_of
from stream_dap.model.problem import Problem


def stamps_of(problem: Problem, line: Line) -> Stamps:
    """Returns a copy of a live line's stamps. A line that came without `as_of` is older than any removal."""
    stamps = problem.clock.stamps.get(line) or Stamps()
    stamps.reopen()
    return stamps


def leave(problem: Problem, axis: Axis, slot: int, stamps: Stamps | None) -> None:
    """Removes a live line. With stamps it is remembered, together with its traits and the weights that it was given."""
    memory = problem.memory
    if stamps is not None:
        key = key_of(axis.side, axis.ids[slot])
        memory.keep(key, Departed.of(stamps, traits.read(problem, axis.side, slot), leaving_time(problem, stamps)))
        memory.keep_given_weights(key, problem.solver, slot, problem.axis(1 - axis.side).ids)
    elif memory.weights:
        memory.drop_weights(key_of(axis.side, axis.ids[slot]))
    problem.remove_line(axis, slot)


def leaving_time(problem: Problem, stamps: Stamps) -> int:
    """Until the clock has moved, the stamps tell the time. Its first move would otherwise forget everything."""
    return problem.clock.now or max(stamps.upserted, stamps.removed, 0)


def pass_time(problem: Problem) -> None:
    """Does all that is due by the problem's clock: lines expire, stop waiting and are forgotten."""
    clock = problem.clock
    expired = clock.take_expired(lambda line: bool(problem.solver.pinned_to(*side_and_slot(line))))
    if expired:
        clock.most_lines = max(clock.most_lines, sum(problem.solver.shape))
    for side, slot in map(side_and_slot, expired):
        clock.expired.append((side, problem.axis(side).ids[slot]))
    # The last line goes first, so that the solver's sorted lists do not close up after each.
    for side, slot in map(side_and_slot, reversed(expired)):
        leave(problem, problem.axis(side), slot, clock.stamps.get(line_of(side, slot)))
    for side, slot in map(side_and_slot, clock.waits.take_due(clock.now)):
        problem.solver.set_waiting(side, slot, False)
        clock.has_woken = True
    problem.memory.forget_due(clock.now)
    if clock.has_news():
        problem.announced = None
    problem.set_alarm()
