"""The part of a snapshot that holds what a problem knows of its pins and offers. The solver stores them all as pins."""

from collections.abc import Iterable
from typing import Any

from stream_dap.model.axis import COL, ROW
from stream_dap.model.batches import ascending
from stream_dap.model.offers import LINE
from stream_dap.model.pins import Removal
from stream_dap.model.problem import Problem
from stream_dap.protocol.parts import HAPPENINGS
from stream_dap.state.chunks import checked, json_list


def dump(problem: Problem) -> dict[str, Any]:
    """It leaves out what is empty, as most problems have little of this."""
    pins = problem.pins
    tables: dict[str, Iterable[Any]] = {
        "stamps": pins.stamps.items(),
        "ended": ((col, stamp) for (_, col), stamp in pins.ended.items()),
        "stated": pins.stated.items(),
        "leaving": ((row, *removal) for (_, row), removal in pins.leaving.items()),
        "offers": problem.offers.until.times.items(),
        "cooldowns": problem.offers.cooldowns.times.items(),
    }
    stored = {name: json_list(entries) for name, table in tables.items() if (entries := ascending(table))}
    if (happenings := problem.happenings).entries:
        stored["happenings"] = json_list(happenings.entries)
        return stored | {"omitted": happenings.omitted, "most_pairs": happenings.most_pairs}
    return stored


def load(stored: Any, problem: Problem) -> None:
    pins = problem.pins
    solver = problem.solver

    def by_pair(name: str, *types: type) -> Iterable[tuple[tuple[str, str], Any]]:
        for (row, col), value in stored.get(name, ()):
            checked([row, col], str)
            yield (row, col), checked([value], *types)[0]

    def live(side: int, line: Any) -> tuple[int, str]:
        if problem.ids[side].find(checked([line], str)[0]) < 0:
            raise ValueError("a line that has left has a pin")
        return side, line

    pins.stamps = dict(by_pair("stamps", int))
    pins.ended = {live(COL, col): checked([stamp], int)[0] for col, stamp in stored.get("ended", ())}
    for pair, row in by_pair("stated", int, str):
        live(COL, pair[COL])
        pins.stated.set(pair, row)
        pins.awaited.set(pair, problem.rows.ids.find(pair[ROW]) < 0 or None)
    for row, stamp, is_final in stored.get("leaving", ()):
        pins.leaving[live(ROW, row)] = Removal(checked([stamp], int)[0], bool(is_final))
    for pair, until in by_pair("offers", int):
        if min(slots := problem.slots_of(pair)) < 0 or not solver.is_held(*slots):
            raise ValueError("its solver does not hold an offer")
        solver.offer(*slots)
        problem.offers.until.set(pair, until)
    for pair, end in by_pair("cooldowns", int):
        problem.offers.set_cooldown(pair, end)
        if min(slots := problem.slots_of(pair)) >= 0:
            solver.set_cooling(*slots, True)
    entries: list[Any] = [tuple(checked(entry, int, str)) for entry in stored.get("happenings", ())]
    if not all(map(_is_happening, entries)):
        raise ValueError("a happening is not in its form")
    problem.happenings.replace(entries, *checked([stored.get("omitted", 0), stored.get("most_pairs", 0)], int))


def _is_happening(entry: tuple[Any, ...]) -> bool:
    if entry[0] == LINE:
        return len(entry) == 3 and entry[1] in (ROW, COL)
    return entry[0] in HAPPENINGS and len(entry) == (3 if entry[0] == "pinned" else 4)
