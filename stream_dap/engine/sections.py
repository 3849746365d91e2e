"""Builds the parts of a result that `include` asks for. protocol/parts.py declares them."""

from collections.abc import Collection

from stream_dap import _native
from stream_dap._native import Answer
from stream_dap.engine import capacities, offers, tables, timing, traits
from stream_dap.engine.context import RecordContext
from stream_dap.model.axis import COL, ROW
from stream_dap.model.batches import ascending
from stream_dap.model.clock import seconds, side_and_slot
from stream_dap.model.problem import Problem
from stream_dap.protocol.parts import HAPPENINGS, SIDES, Id, Record


def build(
    context: RecordContext, problem: Problem, answer: Answer, include: Collection[str], may_offer: bool = False
) -> Record:
    """Returns the fields that these parts add to a result. Offers are made only once that result has gone out."""
    found: Record = {} if problem.settings.routes is None else {"routed": problem.solver.count_routed()}
    new_offers = offers.due(problem) if may_offer and "changes" in include else {}
    if "assignment" in include:
        found["assignment"] = answer.assignment()
    if "unassigned" in include:
        found["unassigned"] = answer.lines(only_unassigned=True)
    if "changes" in include:
        found |= _changes(problem, answer)
    if new_offers:
        found["offered"] = _offers(problem, new_offers)
    if "offers" in include:
        open_offers = {problem.slots_of(pair): until for pair, until in problem.offers.until.times.items()}
        found["offers"] = _offers(problem, open_offers | new_offers)
    if "schedule" in include:
        found["schedule"] = timing.schedule(problem)
    if "wanted_routes" in include:
        found["wanted_routes"] = timing.wanted_routes(problem)
    if "prices" in include:
        rows, cols = map(zip, answer.lines(only_unassigned=False).values(), _native.prices(problem.solver))
        found["prices"] = {"rows": list(rows), "cols": list(cols)}
    if "pins" in include:
        found["pins"] = [(problem.rows.ids[row], problem.cols.ids[col]) for row, col in problem.solver.pins()]
    if "overrides" in include:
        found["overrides"] = _overrides(problem)
    if "lines" in include:
        found["lines"] = {name: traits.describe(problem, problem.axis(side)) for side, name in enumerate(SIDES)}
    if "settings" in include and context.problem is not None:
        found["settings"] = problem.settings.shown() | capacities.of_new_lines(problem)
    if "problems" in include:
        found["problems"] = _problems(context)
    if "shortfalls" in include:
        found["shortfalls"] = {name: _shortfalls(problem, side) for side, name in enumerate(SIDES)}
    if "published" in include:
        found["published"] = [] if problem.reported is None else problem.reported.changes_since(None)["added"]
    if problem.settings.table and ("changes" in include or "table" in include):
        is_whole = "table" in include or "reset" in found
        if any((table := tables.build(problem, new_offers, is_whole)).values()) or is_whole:
            found["table"] = table
    return found


def _changes(problem: Problem, answer: Answer) -> Record:
    found: Record = {}
    if problem.reset_due or problem.reported is None:
        found["reset"] = True
    found["changes"] = answer.changes_since(problem.reported)
    if problem.reset_due:
        found["changes"]["added"] = answer.changes_since(None)["added"]
    clock = problem.clock
    if clock.expired:
        found["expired"] = _by_side(dict.fromkeys(clock.expired))
    if clock.omitted:
        found["expired_omitted"] = clock.omitted
    if clock.newly_overdue:
        lines = map(side_and_slot, sorted(clock.newly_overdue))
        found["overdue"] = _by_side([(side, problem.axis(side).ids[slot]) for side, slot in lines])
    for name in HAPPENINGS:
        if entries := [entry[1:] for entry in problem.happenings.entries if entry[0] == name]:
            found[name] = entries
    if problem.happenings.omitted:
        found["happenings_omitted"] = problem.happenings.omitted
    return found


def _offers(problem: Problem, ends: dict[offers.Slots, int]) -> list[tuple[Id, Id, float]]:
    return [(problem.rows.ids[row], problem.cols.ids[col], seconds(ends[row, col])) for row, col in ascending(ends)]


def _by_side(lines: Collection[tuple[int, Id]]) -> dict[str, list[Id]]:
    return {name: [line for side, line in lines if side == wanted] for wanted, name in zip((ROW, COL), SIDES)}


def _overrides(problem: Problem) -> list[tuple[Id, Id, float | None]]:
    rows = problem.live_slots(ROW) if problem.settings.derives_weights() else ()
    given = ((row, *pair) for row in rows for pair in problem.solver.given_weights(ROW, row).items())
    return [(problem.rows.ids[row], problem.cols.ids[col], weight) for row, col, weight in given]


def _shortfalls(problem: Problem, side: int) -> list[tuple[Id, int]]:
    return [(problem.axis(side).ids[slot], missing) for slot, missing in problem.solver.shortfalls(side)]


def _problems(context: RecordContext) -> list[Record]:
    found = []
    for name, other in sorted((context.engine.problems | {context.name: context.problem}).items()):
        if other is not None:
            rows, cols = other.solver.shape
            found.append({"problem": name, "rows": rows, "cols": cols, "version": other.version})
            found[-1] |= {} if other.settings.routes is None else {"routes": other.settings.routes}
            found[-1] |= {"table": True} if other.settings.table else {}
    return found
