"""How an offer is made, and how it ends. To the solver it is a pin."""

from collections.abc import Callable

from stream_dap._native import microseconds
from stream_dap.model.axis import COL, ROW
from stream_dap.model.memory import Key
from stream_dap.model.pair_map import IdPair
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError

Slots = tuple[int, int]  # These are a row's and a column's.


def pairs_of(side: int, slot: int, partners: list[int]) -> list[Slots]:
    return [(slot, other) if side == ROW else (other, slot) for other in partners]


def of_line(problem: Problem, side: int, slot: int) -> list[Slots]:
    """Returns a line's open offers, those that end soonest first."""
    if not problem.offers.until.times:
        return []
    pairs = pairs_of(side, slot, problem.solver.offered_to(side, slot))
    return sorted(pairs, key=lambda pair: until(problem, *pair) or 0)


def until(problem: Problem, row: int, col: int) -> int | None:
    return problem.offers.until.times.get(problem.pair_at(row, col))


def due(problem: Problem) -> dict[Slots, int]:
    """Returns the offers that reporting the latest answer would make, each with its end."""
    return _due_and_next(problem)[0]


def _due_and_next(problem: Problem) -> tuple[dict[Slots, int], int | None]:
    """Under a cost in time, a pair is offered only once its row must leave before the offer would end."""
    if problem.settings.offer_ttl is None:
        return {}, None
    ttl = microseconds(problem.settings.offer_ttl)
    end_time = problem.clock.now + ttl
    if problem.settings.cost != "time":
        return dict.fromkeys(problem.solver.plans(), end_time), None
    pairs, next_leave = problem.solver.plans_leaving_by(end_time)
    return dict.fromkeys(pairs, end_time), next_leave and next_leave - ttl


def make(problem: Problem) -> None:
    new_offers, problem.timetable.next_offer = _due_and_next(problem)
    for (row, col), end_time in new_offers.items():
        is_made = problem.solver.offer(row, col)
        assert is_made, "a pair of an answer is allowed, and has room"
        problem.offers.until.set(problem.pair_at(row, col), end_time)


def end(problem: Problem, row: int, col: int, reason: str) -> None:
    if reason != "accepted":
        problem.solver.release(row, col)
    problem.offers.until.set(problem.pair_at(row, col), None)
    problem.note(("offers_ended", problem.rows.ids[row], problem.cols.ids[col], reason))


def end_all(problem: Problem, side: int, slot: int, reason: str) -> None:
    for row, col in of_line(problem, side, slot):
        end(problem, row, col, reason)


def in_the_way(problem: Problem, row: int, col: int) -> list[Slots]:
    """Returns the offers that must end before a pair that is not offered can be pinned. The newest give way."""
    found: list[Slots] = []
    for side, slot in ((ROW, row), (COL, col)) if problem.solver.takes_row_capacity(col) else ((COL, col),):
        if offered := of_line(problem, side, slot):
            excess = problem.solver.count_held(side, slot) + 1 - problem.solver.capacity(side, slot)[0]
            found += offered[::-1][: max(excess, 0)]
    return found


def rewrite(problem: Problem, side: int, slot: int, write: Callable[[], None], changes_rules: bool) -> None:
    """Changes a line, and ends those of its offers that it then no longer allows.

    The solver refuses weights that would forbid an offer. It does not notice other rules, such as tags or capacities.
    """
    if not changes_rules:
        try:
            return write()
        except EventError as error:
            if error.code != "pin_conflict" or not of_line(problem, side, slot):
                raise
    offered = of_line(problem, side, slot)
    if not offered:
        return write()
    with problem.atomic():
        for row, col in offered:
            problem.solver.release(row, col)
        write()
        for row, col in offered:
            if not problem.solver.offer(row, col):
                end(problem, row, col, "withdrawn")


def pass_time(problem: Problem) -> None:
    """Ends the offers and the cooldowns whose time is up. A cooldown counts from its offer's end, and not from now."""
    offers = problem.offers
    now = problem.clock.now
    for pair, end_time in offers.until.take_due(now).items():
        slots = problem.slots_of(pair)
        end(problem, *slots, "timed_out")
        offers.set_cooldown(pair, end_time + microseconds(problem.settings.cooldown()))
        problem.solver.set_cooling(*slots, True)
    for pair in offers.cooldowns.take_due(now):
        problem.clock.has_woken |= _end_cooldown(problem, pair)


def _end_cooldown(problem: Problem, pair: IdPair) -> bool:
    """Returns whether both lines are live."""
    problem.offers.set_cooldown(pair, None)
    if is_live := min(slots := problem.slots_of(pair)) >= 0:
        problem.solver.set_cooling(*slots, False)
    return is_live


def resume_cooldowns(problem: Problem, line: Key) -> None:
    """Tells the solver of the cooldowns of a line that has come back."""
    for slots in map(problem.slots_of, problem.offers.cooling.of(line)):
        if min(slots) >= 0:
            problem.solver.set_cooling(*slots, True)


def forget_cooldowns(problem: Problem, line: Key) -> None:
    for pair in problem.offers.cooling.of(line):
        _end_cooldown(problem, pair)
