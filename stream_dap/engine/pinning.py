"""How a pin begins and ends: by `pin` and `unpin`, by a column's `pinned_to`, and as its lines come and go."""

from typing import Any

from stream_dap.engine import offers
from stream_dap.engine.context import RecordContext
from stream_dap.model.axis import COL, ROW, check_id
from stream_dap.model.clock import line_of
from stream_dap.model.memory import Key
from stream_dap.model.pair_map import IdPair
from stream_dap.model.pins import NO_STAMP
from stream_dap.model.problem import PAIR_CHARGE, Problem
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.parts import Id
from stream_dap.protocol.producers import whole


def is_pinned(problem: Problem, row: int, col: int) -> bool:
    return problem.solver.is_held(row, col) and offers.until(problem, row, col) is None


def _pins_of(problem: Problem, side: int, slot: int) -> list[offers.Slots]:
    return offers.pairs_of(side, slot, problem.solver.pinned_to(side, slot))


def newest_stamp(problem: Problem, side: int, slot: int) -> int:
    """Returns the stamp of a line's newest pin. For a column, the end of a pin counts too."""
    stamps = (problem.pins.stamps.get(problem.pair_at(*pair), NO_STAMP) for pair in _pins_of(problem, side, slot))
    return max([problem.pins.ended.get(problem.key_at(side, slot), NO_STAMP), *stamps])


def note_stamp(problem: Problem, pair: IdPair, stamp: int) -> None:
    problem.undo.put(problem.pins.stamps, pair, max(stamp, problem.pins.stamps.get(pair, stamp)))


def pin(problem: Problem, row: int, col: int, force: bool | None) -> None:
    """Pins a pair that is not pinned. With None for `force` it is a fact, which the solver cannot refuse.
    Otherwise the caller must undo the end of the offers that were in the way, if it does."""
    if offers.until(problem, row, col) is not None:
        offers.end(problem, row, col, "accepted")
    else:
        for taken in offers.in_the_way(problem, row, col):
            offers.end(problem, *taken, "taken")
    if force is None:
        problem.solver.pin_regardless(row, col)
    else:
        problem.solver.pin(row, col, force)
    if problem.settings.tells_of_pins():
        problem.note(("pinned", problem.rows.ids[row], problem.cols.ids[col]))


def _release(problem: Problem, row: int, col: int, reason: str) -> None:
    problem.solver.release(row, col)
    if problem.settings.tells_of_pins():
        problem.note(("released", problem.rows.ids[row], problem.cols.ids[col], reason))


def _let_go(problem: Problem, side: int, slot: int) -> None:
    """Lets a line that has lost a pin leave after this event, if nothing else holds it."""
    if line_of(side, slot) in problem.clock.overdue and not problem.solver.pinned_to(side, slot):
        problem.clock.release(line_of(side, slot))
    if (key := problem.key_at(side, slot)) in problem.pins.leaving:
        problem.pins.to_check.set(key, problem.clock.now)


def _forget(problem: Problem, pair: IdPair) -> None:
    problem.undo.put(problem.pins.stamps, pair, None)
    problem.pins.stated.set(pair, None)
    problem.pins.awaited.set(pair, None)


def _note_end(problem: Problem, pair: IdPair, stamp: int) -> None:
    key = COL, pair[COL]
    problem.undo.put(problem.pins.ended, key, max(stamp, problem.pins.ended.get(key, stamp)))


def unpin(problem: Problem, pair: IdPair) -> bool:
    """Ends a pin, or a column's wait for its row. Returns whether there was one."""
    row, col = problem.slots_of(pair)
    is_awaited = problem.pins.awaited.get(pair)
    if not is_awaited and (min(row, col) < 0 or not is_pinned(problem, row, col)):
        return False
    _note_end(problem, pair, max(problem.clock.now, problem.pins.stamps.get(pair, NO_STAMP)))
    _forget(problem, pair)
    if is_awaited:
        problem.renew_waiting(COL, col)
    else:
        _release(problem, row, col, "unpinned")
        _let_go(problem, ROW, row)
        _let_go(problem, COL, col)
    return True


def _rows_named(pinned_to: Any) -> dict[str, Id]:
    return {str(row): row for row in map(whole, pinned_to if type(pinned_to) is list else [pinned_to])}


def check(field: str, pinned_to: Any, context: RecordContext) -> None:
    try:
        for row in map(whole, pinned_to if type(pinned_to) is list else [pinned_to]):
            check_id("row", row, context.limits)
    except EventError as error:
        error.message = f"{field}: {error.message}"
        raise


def check_seats(pinned_to: Any, capacity: int) -> None:
    if (count := len(_rows_named(pinned_to))) > capacity:
        rows = f"{count:,} {'row' if count == 1 else 'rows'}"
        raise EventError("bad_field", f"pinned_to has {rows}, but the col's capacity is {capacity:,}")


def growth(problem: Problem, col: Id, pinned_to: Any) -> int:
    """Returns by how much stating these rows raises the problem's charge."""
    return PAIR_CHARGE * (len(_rows_named(pinned_to)) - problem.pins.stated.degree((COL, str(col))))


def read(problem: Problem, side: int, slot: int) -> list[Id] | None:
    if not problem.pins.stated:
        return None
    return list(problem.pins.stated.of(problem.key_at(side, slot)).values()) or None


def release_others(problem: Problem, col: int, pinned_to: Any) -> None:
    """Ends those of a column's pins that a checked `pinned_to` does not name. Call `state` next."""
    rows = _rows_named(pinned_to)
    for row, _ in _pins_of(problem, COL, col):
        if (pair := problem.pair_at(row, col))[ROW] not in rows:
            _release(problem, row, col, "reassigned" if rows else "unpinned")
            _forget(problem, pair)
            _let_go(problem, ROW, row)
    for pair in problem.pins.awaited.of(problem.key_at(COL, col)):
        if pair[ROW] not in rows:
            _forget(problem, pair)


def state(problem: Problem, col: int, pinned_to: Any, stamp: int) -> None:
    """Gives a column the pins of a checked `pinned_to`."""
    pins = problem.pins
    wanted = {(text, str(problem.cols.ids[col])): row for text, row in _rows_named(pinned_to).items()}
    # An offer that is accepted goes first, so that no other of these pins takes its place.
    for pair in sorted(wanted, key=lambda pair: problem.offers.until.times.get(pair) is None):
        note_stamp(problem, pair, stamp)
        pins.stated.set(pair, wanted[pair])
        row = problem.rows.ids.find(pair[ROW])
        if row < 0:
            pins.awaited.set(pair, True)
        elif not is_pinned(problem, row, col):
            pin(problem, row, col, None)
    _renew_wait(problem, col)
    _let_go(problem, COL, col)


def _renew_wait(problem: Problem, col: int) -> None:
    if problem.pins.awaited.degree(problem.key_at(COL, col)):
        offers.end_all(problem, COL, col, "taken")
    problem.renew_waiting(COL, col)


def arrive(problem: Problem, line: Key) -> None:
    """Gives a line that has just been added the pins that have waited for it, and its cooldowns."""
    offers.resume_cooldowns(problem, line)
    for pair in problem.pins.awaited.of(line):
        row, col = problem.slots_of(pair)
        problem.pins.awaited.set(pair, None)
        pin(problem, row, col, None)
        problem.renew_waiting(COL, col)


def leave(problem: Problem, side: int, slot: int) -> None:
    """Ends the offers and the pins of a line that is about to be removed."""
    pins = problem.pins
    key = problem.key_at(side, slot)
    reason = "row_left" if side == ROW else "col_left"
    offers.end_all(problem, side, slot, reason)
    for row, col in _pins_of(problem, side, slot):
        pair = problem.pair_at(row, col)
        _release(problem, row, col, reason)
        if side == COL:
            _forget(problem, pair)
        elif pins.stated.get(pair) is not None:
            pins.awaited.set(pair, True)
            _renew_wait(problem, col)
        else:
            # A repeat of this pin must be refused. Any newer `pinned_to` must still apply, even from before now.
            _note_end(problem, pair, pins.stamps.get(pair, NO_STAMP) + 1)
            _forget(problem, pair)
        _let_go(problem, 1 - side, col if side == ROW else row)
    if side == COL:
        for pair in pins.awaited.of(key):
            _forget(problem, pair)
        problem.undo.put(pins.ended, key, None)
    elif key in pins.leaving:
        problem.undo.put(pins.leaving, key, None)
        pins.to_check.set(key, None)
