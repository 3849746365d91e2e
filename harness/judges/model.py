"""The event contract once more, as plainly as it can be said, to judge the engine's results by."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from harness.judges.model_pins import SIDES, Event, Invalid, microseconds, require
from harness.judges.model_table import Table, emits
from harness.judges.model_times import end_of_wait
from harness.judges.oracle import Instance, Pair, loads

__all__ = ["Event", "Model", "Wrong"]

Judge = Callable[[Instance], list[Pair]]
_NO_CHANGES: Event = {"added": [], "removed": []}
_NEWS = "overdue", "offered"


class Wrong(Exception):
    """A result is not what the contract asks for."""


class Model:
    def __init__(self, judge: Judge = Instance.peer) -> None:
        self.tables: dict[str, Table] = {}
        self.release = 4  # The replies come from the release of this format version.
        self.on_answer: Callable[[Instance, list[Pair], Event], None] = lambda *_: None
        self._judge = judge
        self._timestamp = 0
        self._record: Event = {}
        self._ended: list[Table] = []  # by the record in hand

    def attempt(self, name: str, event: Event, timestamp: int = 0) -> dict[str, Table] | None:
        """The tables after this event, or None if it must be refused. It changes nothing."""
        trial = Model()
        trial.release = self.release
        trial.tables = self.tables | ({name: self.tables[name].copy()} if name in self.tables else {})
        try:
            trial._start(name, event, timestamp, None)
        except (Invalid, LookupError, TypeError, AttributeError):
            return None
        return trial.tables

    def follow(self, name: str, event: Event, replies: list[Event], timestamp: int = 0) -> None:
        """Apply one record, and raise Wrong unless these are right replies to it."""
        kinds = [reply["type"] for reply in replies]
        # A pin in a batch may be valid only by an offer of that same batch, which an attempt does not know.
        may_offer = "error" not in kinds and any("offered" in one for one in replies) and event["op"] == "batch"
        if self.attempt(name, event, timestamp) is None and not may_offer:
            if kinds != ["error"]:
                raise Wrong(f"one error was due, not {kinds}")
            return
        if "error" in kinds:
            raise Wrong("a valid event was refused")
        pending = iter(replies)
        before = self.tables.get(name)
        then, init = (before.now, before.init) if before else (0, {})
        try:
            self._start(name, event, timestamp, pending)
        except Invalid:
            raise Wrong("an invalid event was accepted") from None
        table = self.tables.get(name)
        if table is not None and table is before and table.init is not init:
            self._follow_configure(table, init, then, pending)
        else:
            self._follow_unasked(table, then if table is before else 0, init, pending)
        if next(pending, None):
            raise Wrong("there are more results than queries")

    def _follow_configure(self, table: Table, init: Event, then: int, pending: Iterator[Event]) -> None:
        if emits(init) and not emits(table.init):
            result = _with_parts(next(pending, None), init)
            if result is not None:  # With `reset`, its `removed` is only for subscribers who ignore that.
                result = result | {"changes": result["changes"] | {"removed": []}}
            table.reported = None
            self.accept(table, result, table.version)
        else:
            table.result_due = bool(table.init.get("include"))
            self._follow_unasked(table, then, {}, pending)

    def _follow_unasked(self, table: Table | None, then: int, init: Event, pending: Iterator[Event]) -> None:
        """`then` and `init` are the problem's clock and settings before the record."""
        resets = self.release > 1
        ended = [init, *(old.init for old in self._ended)] if self._ended else []
        emitter_ended = resets and any(map(emits, ended))
        if table is None or not emits(table.init):
            if emitter_ended and (table is None or table.reported is None):
                passing = table.copy() if table else Table({}, 0)
                self.accept(passing, _with_parts(next(pending, None), *filter(emits, ended)), passing.version, False)
            return
        known = emitter_ended or (resets and any(old.reported is not None for old in self._ended))
        must_reset = known and table.reported is None
        period = microseconds(table.init.get("emit_every", 0))
        period_is_over = period and table.now // period > max(then, table.period_start) // period
        has_news = table.has_news() if self.release > 2 else bool(table.expired)
        has_changed = self._record["op"] not in ("query", "tick") or has_news or table.has_woken
        may_have_changed = table.init.get("emit") == "on_change" and has_changed
        if not (must_reset or period_is_over or may_have_changed):
            return
        announced = next(pending, None)
        if announced is None and (must_reset or table.result_due):
            raise Wrong("subscribers were not sent the result that they were owed")
        if announced is None:
            untold = table.reported is None
            self.accept(table, {"changes": _NO_CHANGES, "version": table.version, "reset": untold}, table.version)
            table.reported = None if untold else table.reported
        elif announced.get("changes") == _NO_CHANGES and not (must_reset or has_news or announced.keys() & _NEWS):
            raise Wrong("nothing changed, yet there is a result")
        else:
            self.accept(table, _with_parts(announced, table.init), table.version)
        table.result_due = False

    def _start(self, name: str, record: Event, timestamp: int, replies: Iterator[Event] | None) -> None:
        self._timestamp = 1000 * max(timestamp, 0)
        self._record = record
        self._ended = []
        self._step(name, record, replies)

    def _step(self, name: str, event: Event, replies: Iterator[Event] | None) -> None:
        op = event["op"]
        table = self.tables.get(name)
        if op == "init" and not (table and event.get("if_absent")):
            return self._init(name, event)
        if op == "init":
            Table(event, 0)  # It must be valid even where it does nothing.
        if table:
            table.has_old_pins |= not table.knows_offers and self.release > 3
            table.knows_offers = self.release > 3
            table.keep_time(event, self._timestamp)
        if op == "batch":
            require(event is self._record)
            for inner in event["events"]:
                self._step(name, inner, replies)
        elif op == "drop":
            self._ended.append(self.tables.pop(name))
        elif op in ("query", "tick") and not table and event.get("ignore_unknown"):
            if op == "query" and replies is not None:
                self.accept(Table({}, 0), next(replies, None), 0)
        elif op == "query":
            self._query(self.tables[name], event, replies)
        elif op != "init":
            self.tables[name].change(event)

    def _init(self, name: str, event: Event) -> None:
        times = [microseconds(one["time"]) for one in (event, self._record) if "time" in one]
        by_event = event.get("clock") == "event"
        require(by_event or not times)
        self._ended += [self.tables[name]] if name in self.tables else []
        self.tables[name] = Table(event, max(times, default=0) if by_event else self._timestamp, self.release)

    def _query(self, table: Table, event: Event, replies: Iterator[Event] | None) -> None:
        asked = table.copy() if "assume" in event else table
        for change in event.get("assume", ()):
            asked.keep_time(change, self._timestamp)
            asked.change(change)
        if replies is not None:
            self.accept(asked, next(replies, None), table.version, "assume" not in event)
        if "changes" in event.get("include", ()) or set(event.get("include", ())) & set(asked.init.get("include", ())):
            asked.result_due = bool(asked.init.get("include"))

    def accept(self, table: Table, result: Event | None, version: int, may_offer: bool = True) -> None:
        """Check a result that has `assignment` or `changes`, and make it the previous answer."""
        if result is None or result["version"] != version:
            raise Wrong(f"a result at version {version} was due")
        if "changes" in result:
            self._fold(table, result)
        try:
            self._check(table, result, may_offer and "changes" in result)
        except KeyError as error:
            raise Wrong(f"the answer holds {error}, which does not exist") from None

    def _fold(self, table: Table, result: Event) -> None:
        due = table.reported is None
        if result.get("reset", False) not in ((due,) if table.release > 1 else (due, False)):
            raise Wrong("the first changes after an init must have reset, and no others")
        held = table.reported or set()
        added, removed = (set(map(tuple, result["changes"][part])) for part in ("added", "removed"))
        if added & held or not removed <= held:
            raise Wrong("the changes do not follow from those before")
        table.reported = held - removed | added
        listed = [(side, line) for side in SIDES for line in result.get("expired", {}).get(f"{side}s", ())]
        if set(listed) != table.expired or len(listed) != len(table.expired):
            raise Wrong(f"the expired lines are {set(table.expired)}, not {listed}")
        table.expired = frozenset()
        listed = [(side, str(line)) for side in SIDES for line in result.get("overdue", {}).get(f"{side}s", ())]
        untold = [key for key, is_told in table.overdue.items() if not is_told]
        if table.release > 2 and sorted(listed) != sorted(untold):
            raise Wrong(f"the newly overdue lines are {untold}, not {listed}")
        table.overdue = dict.fromkeys(table.overdue, True)
        table.has_woken = False
        told = [(kind, *entry) for kind in ("offers_ended", "pinned", "released") for entry in result.get(kind, ())]
        if Counter(table.happenings) - Counter(told) or (len(told) > len(table.happenings) and not table.has_old_pins):
            raise Wrong(f"what has happened is {table.happenings}, not {told}")
        table.happenings = ()
        table.has_old_pins = False

    def _check(self, table: Table, result: Event, may_offer: bool) -> None:
        folded = table.reported or set()
        named = {(row, col) for row, col, _ in result["assignment"]} if "assignment" in result else folded
        if "changes" in result and named != folded:
            raise Wrong("the changes do not fold into the assignment")
        instance = table.instance()
        pairs = table.positions(named)
        best = self._judge(instance)
        chosen = [instance.weights[i][j] or 0 for i, j in pairs]
        weight = result.get("weight", (math.fsum if table.floats else sum)(chosen))
        if isinstance(weight, float) != table.floats:
            raise Wrong("the weight is of the wrong type")
        if fault := instance.fault(pairs, weight, best):
            raise Wrong(fault)
        _follow_offers(table, result, named if may_offer and "offer_ttl" in table.init else set(), may_offer)
        _check_routes(table, result, {(str(row), str(col)) for row, col in named} - table.pins.keys())
        expected = _parts(table, instance, pairs)
        if wrong := [field for field, value in expected.items() if result.get(field, value) != value]:
            raise Wrong(f"{wrong} should be {expected}")
        previous = sorted(instance.previous)
        if pairs != previous and instance.feasible(previous) and instance.score(previous) >= instance.score(best):
            raise Wrong("the previous answer was still optimal")
        self.on_answer(instance, pairs, result)
        table.previous = {(str(row), str(col)) for row, col in named}


def _follow_offers(table: Table, result: Event, chosen: set[Any], may_offer: bool) -> None:
    due = {(str(row), str(col)) for row, col in chosen} - table.pins.keys() - table.offers.keys()
    until = table.now + microseconds(table.init.get("offer_ttl", 0))
    due = {pair for pair in due if not table.is_timed or table.journey(*pair).leave <= until}
    unrouted = {pair: table.route_waits.get(pair[1], table.now) for pair in due if table.lacks_route(pair)}
    held = {
        pair
        for pair, since in unrouted.items()
        if "routes" in table.init and table.now < end_of_wait(table.init, since)
    }
    if may_offer:
        table.route_waits = {pair[1]: unrouted[pair] for pair in held}
    due -= held
    table.offers |= dict.fromkeys(due, until)
    if result.get("offered") != (_offers(table, due) or None):
        raise Wrong(f"the new offers are {_offers(table, due)}, not {result.get('offered')}")


def _check_routes(table: Table, result: Event, unpinned: set[tuple[str, str]]) -> None:
    routed = sum(pair in table.routes and table.routes[pair].seconds is not None for pair in unpinned)
    if "type" in result and result.get("routed") != (routed if "routes" in table.init else None):
        raise Wrong(f"{routed} pairs are routed, not {result.get('routed')}")
    if "wanted_routes" in result and "routes" in table.init:
        wanted = [(str(one["row"]), str(one["col"])) for one in result["wanted_routes"]]
        chosen = set(filter(table.lacks_route, unpinned))
        if set(wanted[: len(chosen)]) != chosen or len(set(filter(table.lacks_route, wanted))) != len(wanted):
            raise Wrong(f"the wanted routes must have none yet, and start with {chosen}")


def _offers(table: Table, pairs: Any) -> list[list[Any]]:
    in_order = sorted(pairs, key=lambda pair: table.positions([pair]))
    return [[*table.spelled(pair), table.offers[pair] / 10**6] for pair in in_order]


def _schedule(table: Table, pairs: list[Any]) -> list[list[Any]]:
    planned = [pair for pair in pairs if table.is_timed and tuple(map(str, pair)) not in table.pins]
    return [[row, col, *(time / 10**6 for time in table.journey(str(row), str(col))[1:])] for row, col in planned]


def _with_parts(result: Event | None, *inits: Event) -> Event | None:
    """Checks that a result that came by itself has the parts that these settings ask for."""
    parts = {part for init in inits for part in init.get("include", ())}
    if result is not None and not parts - {"settings"} <= result.keys():  # An absent problem has no settings.
        raise Wrong(f"a result that came by itself lacks some of {parts}")
    return result


def _parts(table: Table, instance: Instance, pairs: list[Pair]) -> Event:
    rows, cols = (list(table.lines[side].values()) for side in SIDES)
    busy_rows = {i for i, _ in pairs}
    busy_cols = {j for _, j in pairs}
    return {
        "pairs": len(pairs),
        "assignment": [[rows[i], cols[j], instance.weights[i][j]] for i, j in pairs],
        "unassigned": {
            "rows": [row for i, row in enumerate(rows) if i not in busy_rows],
            "cols": [col for j, col in enumerate(cols) if j not in busy_cols],
        },
        "pins": [[rows[i], cols[j]] for i, j in table.positions(table.pins)],
        "schedule": _schedule(table, [(rows[i], cols[j]) for i, j in pairs]),
        "offers": _offers(table, table.offers),
        "shortfalls": {f"{side}s": table.shortfalls(side, loads(pairs, end)) for end, side in enumerate(SIDES)},
        "overrides": table.overrides(),
        "settings": table.settings(),
        "lines": {f"{side}s": table.described(side) for side in SIDES},
    }
