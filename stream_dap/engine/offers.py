"""How an offer is made, and how it ends. To the solver it is a pin."""

from collections.abc import Callable
from typing import NamedTuple

from stream_dap._native import microseconds
from stream_dap.model.axis import COL, ROW
from stream_dap.model.memory import Key
from stream_dap.model.pair_map import IdPair
from stream_dap.model.problem import Problem
from stream_dap.model.settings import Settings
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
    return _due(problem).offers


class _Due(NamedTuple):
    offers: dict[Slots, int]
    next_time: int | None  # Another plan is due by then.
    route_waits: dict[str, int]


def _due(problem: Problem) -> _Due:
    """Under a cost in time, a pair is offered only once its row must leave before the offer would end."""
    settings = problem.settings
    if settings.offer_ttl is None:
        return _Due({}, None, {})
    now = problem.clock.now
    ttl = microseconds(settings.offer_ttl)
    if settings.cost != "time":
        return _Due(dict.fromkeys(problem.solver.plans(), now + ttl), None, {})
    pairs, next_leave = problem.solver.plans_leaving_by(now + ttl)
    offers = dict.fromkeys(pairs, now + ttl)
    next_times = [next_leave - ttl] if next_leave else []
    waits = {}
    for row, col in pairs if settings.routes is not None else ():
        # The wait is the column's, or a plan that kept changing its row could wait for ever.
        name = str(problem.cols.ids[col])
        since = problem.timetable.route_waits.get(name, now)
        if problem.solver.lacks_route(row, col) and now < (latest := _last_chance(settings, since)):
            del offers[row, col]
            waits[name] = since
            next_times.append(latest)
    return _Due(offers, min(next_times, default=None), waits)


def _last_chance(settings: Settings, since: int) -> int:
    """Returns the time of the last result that can make an offer within `route_wait`."""
    latest = since + microseconds(settings.of_time()["route_wait"])
    period = None if settings.emit == "on_change" else settings.period()
    return latest - latest % period if period else latest


def make(problem: Problem) -> None:
    new_offers, problem.timetable.next_offer, waits = _due(problem)
    problem.timetable.set_route_waits(waits)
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
