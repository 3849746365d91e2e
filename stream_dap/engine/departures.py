"""How a line leaves, by a removal or by the clock, and what else the clock does."""

from stream_dap._native import Stamps
from stream_dap.engine import offers, pinning, traits
from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.clock import line_of, side_and_slot
from stream_dap.model.memory import Departed, Key
from stream_dap.model.pins import Removal
from stream_dap.model.problem import Problem


def stamps_of(problem: Problem, side: int, slot: int) -> Stamps:
    """Returns a copy of a live line's stamps. A line that came without `as_of` is older than any removal."""
    stamps = problem.clock.stamps.get(line_of(side, slot)) or Stamps()
    if not problem.pins.leaving or problem.key_at(side, slot) not in problem.pins.leaving:
        stamps.reopen()
    return stamps


def count_pins_in(stamps: Stamps, problem: Problem, col: int) -> None:
    """A pin or its end stamps `pinned_to`. That is kept apart until needed, as a line with stamps is remembered."""
    if (stamp := pinning.newest_stamp(problem, COL, col)) >= 0:
        stamps.note_field(traits.PINNED_TO, stamp)


def leave(problem: Problem, axis: Axis, slot: int, stamps: Stamps | None) -> None:
    """Removes a live line. With stamps it is remembered, together with its traits and the weights that it was given."""
    memory = problem.memory
    key = problem.key_at(axis.side, slot)
    if stamps is not None:
        if axis.side == COL:
            count_pins_in(stamps, problem, slot)
        memory.keep(key, Departed.of(stamps, traits.read(problem, axis.side, slot), leaving_time(problem, stamps)))
        memory.keep_given_weights(key, problem.solver, slot, problem.axis(1 - axis.side).ids)
    else:
        forget_pairs(problem, key)
    pinning.leave(problem, axis.side, slot)
    problem.remove_line(axis, slot)


def leave_for_good(problem: Problem, axis: Axis, slot: int, stamps: Stamps) -> None:
    key = problem.key_at(axis.side, slot)
    leave(problem, axis, slot, None)
    problem.memory.keep(key, as_final(problem, stamps))


def as_final(problem: Problem, stamps: Stamps) -> Departed:
    return Departed.of(Stamps(), {}, leaving_time(problem, stamps), is_final=True)


def forget_pairs(problem: Problem, key: Key) -> None:
    """Forgets the weights and the cooldowns of a line that will not come back with them."""
    problem.memory.drop_weights(key)
    offers.forget_cooldowns(problem, key)


def put_off(problem: Problem, row: int, stamps: Stamps, removal: Removal) -> None:
    """Keeps a row until it has no pin that is newer than its removal. It gets no other pair meanwhile."""
    problem.undo.put(problem.clock.stamps, line_of(ROW, row), stamps)
    problem.undo.put(problem.pins.leaving, problem.key_at(ROW, row), removal)
    offers.end_all(problem, ROW, row, "row_left")
    problem.renew_waiting(ROW, row)


def keep_stamps(problem: Problem, side: int, slot: int, stamps: Stamps) -> None:
    """Stores a live line's stamps after an upsert, which may have cancelled a removal that was put off."""
    problem.undo.put(problem.clock.stamps, line_of(side, slot), stamps)
    leaving = problem.pins.leaving
    if leaving and (key := problem.key_at(side, slot)) in leaving and stamps.is_open() and not leaving[key].is_final:
        problem.undo.put(leaving, key, None)
        problem.renew_waiting(side, slot)


def leaving_time(problem: Problem, stamps: Stamps) -> int:
    """Until the clock has moved, the stamps tell the time. Its first move would otherwise forget everything."""
    return problem.clock.now or max(stamps.upserted, stamps.removed, 0)


def pass_time(problem: Problem) -> None:
    """Does all that is due by the problem's clock: offers time out, and lines leave, stop waiting and are forgotten."""
    clock = problem.clock
    clock.has_woken |= problem.timetable.pass_time(problem.settings, clock.now)
    offers.pass_time(problem)
    for key in problem.pins.to_check.take_due(clock.now):
        _finish_removal(problem, key)
    expired = clock.take_expired(lambda line: bool(problem.solver.pinned_to(*side_and_slot(line))))
    if expired:
        clock.most_lines = max(clock.most_lines, sum(problem.solver.shape))
    for side, slot in map(side_and_slot, expired):
        clock.expired.append((side, problem.axis(side).ids[slot]))
        if side == ROW:  # Where both lines of an offer expire, its reason must not depend on their slots.
            offers.end_all(problem, side, slot, "row_left")
    # The last line goes first, so that the solver's sorted lists do not close up after each.
    for side, slot in map(side_and_slot, reversed(expired)):
        leave(problem, problem.axis(side), slot, clock.stamps.get(line_of(side, slot)))
    for side, slot in map(side_and_slot, clock.waits.take_due(clock.now)):
        problem.renew_waiting(side, slot)
        clock.has_woken = True
    for key in problem.memory.forget_due(clock.now):
        offers.forget_cooldowns(problem, key)
    if problem.has_news():
        problem.announced = None
    problem.set_alarm()


def _finish_removal(problem: Problem, key: Key) -> None:
    row = problem.rows.find(key[1])
    removal = problem.pins.leaving[key]
    if pinning.newest_stamp(problem, ROW, row) <= removal.stamp:
        (leave_for_good if removal.is_final else leave)(problem, problem.rows, row, stamps_of(problem, ROW, row))
