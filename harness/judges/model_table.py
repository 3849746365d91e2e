"""One problem of the model, in plain dictionaries. Ids are kept as strings, and `lines` remembers their spelling.

A line that is remembered is only missing from `lines`. Its traits, its stamps and its cells stay where they were.
"""

from __future__ import annotations

import copy
import math
from typing import Any

from harness.judges import model_times
from harness.judges.model_pins import SIDES, Event, Key, PinsAndOffers, microseconds, require, touching
from harness.judges.model_positions import distance, position
from harness.judges.model_reports import Report, is_open, newest, reopened
from harness.judges.oracle import Instance, Pair

TRAITS = "at", "tags", "needs", "priority", "ttl", "not_before", "capacity", "minimum", "pinned_to"
TIME_TRAITS = {"speed": "row", "ready_at": "col", "to": "col", "done_at": "col"}
_OF_TIME = *model_times.DEFAULTS, *model_times.ROUTE_DEFAULTS, "routes"
_WEIGHTS = "threshold", "switch_penalty", "default_weight", "row_load_penalty", "col_load_penalty"
CONFIGURABLE = (
    *(*_WEIGHTS, "ties", "radius", "emit", "emit_every", "include", "remember", "split"),
    *("offer_ttl", "offer_cooldown", *_OF_TIME),
)


def emits(init: Event) -> bool:
    """Returns whether a problem with these settings sends results by itself."""
    return init.get("emit") == "on_change" or "emit_every" in init


def _listed(need: Any) -> list[Any]:
    return need if isinstance(need, list) else [need]


def _in_order(tags: list[Any]) -> list[Any]:
    entries = sorted({tuple(sorted({(str(tag), type(tag) is int) for tag in _listed(entry)})) for entry in tags})
    spelled = [[int(text) if is_number else text for text, is_number in entry] for entry in entries]
    return [entry if entry[1:] else entry[0] for entry in spelled]


def _check_settings(given: Event, is_timed: bool) -> None:
    require((is_timed or given.keys().isdisjoint(_OF_TIME)) and given.get("speed", 1) > 0)
    require(given.get("remember", 0) >= 0 and given.get("offer_ttl", 1) > 0 and given.get("offer_cooldown", 0) >= 0)


class Table(PinsAndOffers):
    def __init__(self, init: Event, now: int, release: int = 4) -> None:
        super().__init__()
        self.release = release  # Release 1 sends no `reset`, and releases before 3 no `overdue`.
        self.knows_offers = release > 3  # An upgrade changes this.
        self.has_old_pins = False  # After an upgrade, the next `changes` may tell of pins from before it.
        self.init = init | {"split": init.get("split", self._starts_splitting({}, init))}
        self.is_timed = init.get("cost") == "time"
        require(not self.is_timed or ("metric" in init and init.get("objective", "min") == "min"))
        _check_settings(init, self.is_timed)
        self.period_start = now
        self.now = now
        self.version = 0
        self.metric = init.get("metric")
        self.has_default = "default_weight" in init
        require(not (self.metric and self.has_default))
        self.floats = any(type(init.get(name)) is float for name in _WEIGHTS)
        self.floats |= self.metric in ("euclidean", "manhattan") and not self.is_timed
        self.dimensions = 0
        self.lines: dict[str, dict[str, Any]] = {"row": {}, "col": {}}
        self.traits: dict[tuple[str, str], Event] = {}  # by side and line
        self.deadlines: dict[tuple[str, str], int] = {}
        self.reports: dict[tuple[str, str], frozenset[Report]] = {}
        self.away: dict[tuple[str, str], float] = {}  # These lines are remembered, and left at these times.
        self.final: frozenset[tuple[str, str]] = frozenset()
        self.overdue: dict[tuple[str, str], bool] = {}  # Each says whether it has been reported.
        self.has_woken = False
        self.result_due = False
        self.highest = {"row": -1, "col": -1}
        self.cells: dict[tuple[str, str], Any] = {}  # with a metric, the overrides
        self.routes: dict[tuple[str, str], model_times.Route] = {}
        self.route_waits: dict[str, int] = {}
        self.previous: set[tuple[str, str]] = set()
        self.reported: set[tuple[Any, Any]] | None = None
        self.expired: frozenset[tuple[str, Any]] = frozenset()
        weights = init.get("weights", [])
        require(not (self.metric and weights))
        for side, default in (("row", len(weights)), ("col", len(weights[0]) if weights else 0)):
            given = init.get(f"{side}s", default)
            for line in range(given) if isinstance(given, int) else given:
                self._add(side, line)
        require("weights" not in init or len(weights) == len(self.lines["row"]))
        for row, line in zip(self.lines["row"], weights):
            self._write("row", row, {"weights": line})
        for side in SIDES:
            self._give_capacities(side)

    def _starts_splitting(self, before: Event, given: Event) -> bool:
        starts_on_change = self.knows_offers and given.get("emit") == "on_change" != before.get("emit")
        return starts_on_change or any(name in given and name not in before for name in ("emit_every", "include"))

    def _give_capacities(self, side: str) -> None:
        for trait in ("capacity", "minimum"):
            given = self.init.get(f"{side}_{trait}")
            require(not isinstance(given, list) or len(given) == len(self.lines[side]))
            for line, number in zip(self.lines[side], given if isinstance(given, list) else ()):
                self.traits[side, line] = self.traits[side, line] | {trait: number}
        for traits in ({}, *(self.traits[side, line] for line in self.lines[side])):
            self._bounds(side, traits)

    def _bounds(self, side: str, traits: Event) -> tuple[int, int]:
        """Returns the capacity and the minimum of a line with these traits."""
        most, least = self.init.get(f"{side}_capacity", 1), self.init.get(f"{side}_minimum", 0)
        least = 0 if isinstance(least, list) else least
        most = max(1, least) if isinstance(most, list) else most
        bounds = {"capacity": most, "minimum": least} | traits
        most, least = bounds["capacity"], bounds["minimum"]
        require(most % 1 == least % 1 == 0 and 0 <= least <= most)
        return most, least

    def bounds(self, side: str) -> list[tuple[int, int]]:
        return [self._bounds(side, self.traits[side, line]) for line in self.lines[side]]

    def shortfalls(self, side: str, loads: Any) -> list[list[Any]]:
        lines = enumerate(zip(self.lines[side].values(), self.bounds(side)))
        return [[line, least - loads[at]] for at, (line, (_, least)) in lines if least > loads[at]]

    def capacity(self, side: str, line: str) -> int:
        return self._bounds(side, self.traits[side, line])[0]

    def copy(self) -> Table:
        other = copy.copy(self)
        vars(other).update({name: dict(value) for name, value in vars(self).items() if isinstance(value, dict)})
        other.init = self.init  # The model tells a `configure` by a new one.
        other.lines = {side: dict(lines) for side, lines in self.lines.items()}
        return other

    def settings(self) -> Event:
        usual: Event = {"objective": "min" if self.metric else "max", "switch_penalty": 0, "emit": "on_query"}
        usual |= {"clock": "record", "split": False} | dict.fromkeys(("threshold", "metric", "radius", "emit_every"))
        usual |= {"offer_cooldown": 300} if "offer_ttl" in self.init else {}
        usual |= {"cost": "time"} | model_times.DEFAULTS if self.is_timed else {}
        new_lines = [*self._bounds("row", {}), *self._bounds("col", {})]
        if self.knows_offers and new_lines != [1, 0, 1, 0]:
            usual |= dict(zip((f"{side}_{trait}" for side in SIDES for trait in ("capacity", "minimum")), new_lines))
        usual |= model_times.ROUTE_DEFAULTS if "routes" in self.init else {}
        return usual | {
            name: self.init[name] for name in ("objective", "metric", "clock", *CONFIGURABLE) if name in self.init
        }

    def has_news(self) -> bool:
        return bool(self.expired or self.happenings) or not all(self.overdue.values()) or self.result_due

    def allowed_weight(self, row: str, col: str) -> Any:
        if (row, col) in self.pins or (row, col) in self.offers:
            weights = self.cells.get((row, col)), self._derived(row, col, (row, col) in self.pins), 0
            return next(weight for weight in weights if weight is not None)
        return None if self.is_closed(row, col) or (row, col) in self.cooldowns else self.weight(row, col)

    def is_early(self, key: Key) -> bool:
        return microseconds(self.traits[key].get("not_before", 0)) > self.now

    def _start(self, row: str) -> tuple[Any, int]:
        pinned = (
            [self.traits["col", col] for col in self.lines["col"] if (row, col) in self.pins] if self.is_timed else []
        )
        return model_times.start_of(self.traits["row", row], pinned)

    def journey(self, row: str, col: str, is_pinned: bool = False) -> model_times.Journey:
        own = self.traits["row", row]
        start = model_times.start_of(own, []) if is_pinned else self._start(row)
        route = None if is_pinned and self.trips("row", row) else self.routes.get((row, col))
        return model_times.journey(self.init, self.now, own, start, self.traits["col", col], route)

    def ends(self, row: str, col: str) -> tuple[Any, Any]:
        is_live = row in self.lines["row"] and col in self.lines["col"]
        return (self._start(row)[0], self.traits["col", col].get("at")) if is_live else (None, None)

    def lacks_route(self, pair: tuple[str, str]) -> bool:
        return pair not in self.routes and pair not in self.cells and None not in self.ends(*pair)

    def _end_routes(self) -> None:
        kept = (
            item for item in self.routes.items() if model_times.holds(item[1], self.init, self.now, self.ends(*item[0]))
        )
        self.routes = dict(kept)

    def _set_routes(self, event: Event) -> bool:
        require(self.is_timed)
        stamp = self._stamp(event) if "as_of" in event else self.now
        is_change = False
        for given in event["routes"]:
            require((given["seconds"] or 0) >= 0)
            ends = self._given("row", {"at": given["from"]})["at"], self._given("col", {"at": given["to"]})["at"]
            pair = str(given["row"]), str(given["col"])
            route = model_times.Route(given["seconds"], stamp, ends)
            is_newest = "as_of" not in event or stamp >= self.routes.get(pair, route).stamp
            if is_newest and model_times.holds(route, self.init, self.now, self.ends(*pair)):
                self.routes[pair] = route
                is_change = True
        return is_change

    def _derived(self, row: str, col: str, is_pinned: bool = False) -> Any:
        if not self.metric:
            return self.init.get("default_weight")
        return self.journey(row, col, is_pinned).weight if self.is_timed else self._distance(row, col)

    def _distance(self, row: str, col: str) -> Any:
        ends = self.ends(row, col)
        return None if None in ends else distance(self.init["metric"], *ends)

    def weight(self, row: str, col: str, *ignored: str) -> Any:
        if self.metric and (row, col) in self.cells:
            return self.cells[row, col]
        weight = self.cells.get((row, col), self._derived(row, col))
        is_near = "radius" in ignored or (self._distance(row, col) or 0) <= self.init.get("radius", math.inf)
        offered = set(map(str, self.traits["row", row].get("tags", ())))
        has_tags = all(offered & set(map(str, _listed(need))) for need in self.traits["col", col].get("needs", ()))
        return weight if is_near and (has_tags or "tags" in ignored) else None

    def keep_time(self, event: Event, timestamp: int) -> None:
        by_event = self.init.get("clock") == "event"
        require(by_event or "time" not in event)
        waiting = [key for key in self.traits if key not in self.away and self.is_early(key)]
        self.now = max(self.now, microseconds(event.get("time", 0)) if by_event else timestamp)
        self._expire()
        self.has_woken |= self.is_timed
        self.has_woken |= any(key[1] in self.lines[key[0]] and not self.is_early(key) for key in waiting)

    def _expire(self) -> None:
        self._end_routes()
        self.has_woken |= self.time_out_offers()
        for row, is_final in list(self.leaving.items()):
            if self.newest_pin("row", row) <= newest(self.reports["row", row], "remove"):
                self._leave("row", row, is_final)
        for key in sorted((key for key, deadline in self.deadlines.items() if deadline <= self.now), reverse=True):
            side, line = key
            if touching(self.pins, side, line):
                self.overdue.setdefault(key, False)
            else:
                self.expired |= {(side, self.lines[side][line])}
                self._leave(side, line)
        span = microseconds(self.init.get("remember", 3600))
        for key in [key for key, left in self.away.items() if left + span <= self.now]:
            self._forget(*key)
        self._end_routes()

    def change(self, event: Event) -> None:
        verb, _, side = event["op"].partition("_")
        is_change = True
        pins = set(self.pins)
        weighed = {
            pair: self.cells.get(pair, "derived") for pair in pins if self.weight(*pair, "radius", "tags") is not None
        }
        if verb == "tick":
            return
        if verb == "configure":
            is_change = self._configure(event)
        elif event["op"] == "set_cell":
            is_change = self._set_cell(event)
        elif event["op"] == "set_routes":
            is_change = self._set_routes(event)
        elif event["op"] == "add_vertex":
            self._add_vertex()
        elif verb == "set":
            self._write(side, self._find(event, side), event)
        elif verb == "add":
            self._add(side, event[side])
            self._write(side, str(event[side]), event)
            self._describe(side, str(event[side]), self._given(side, event), self.now)
            if "pinned_to" in event:
                self._check_seats(("col", str(event[side])))
                self.state(str(event[side]), self.now)
        elif verb == "upsert":
            is_change = self._upsert(side, event)
        elif verb == "remove":
            is_change = self._remove(side, event)
        elif verb == "pin":
            self._pin(event)
        else:
            require(verb == "unpin")
            is_change = self._unpin(event)
        for pair in weighed.keys() & self.pins.keys():
            require(
                self.weight(*pair, "radius", "tags") is not None or weighed[pair] == self.cells.get(pair, "derived")
            )
        self.withdraw_offers("declined" if event["op"] == "set_cell" else "withdrawn")
        self.greet_rows()
        if not self.knows_offers and verb in ("pin", "unpin") and pins != self.pins.keys():
            self.result_due |= "pins" in self.init.get("include", ())
        self.version += is_change
        self._expire()

    def _configure(self, event: Event) -> bool:
        given = {name: value for name, value in event.items() if name not in ("op", "time", "unset", "id", "meta")}
        unset = event.get("unset", [])
        require({*given, *unset} <= set(CONFIGURABLE) and not given.keys() & set(unset))
        require(self.metric or "radius" not in given)
        _check_settings(given, self.is_timed)
        init = self.init
        before = self._as_configured()
        kept = {name: value for name, value in init.items() if name not in unset}
        self.init = kept | ({"split": True} if self._starts_splitting(kept, given) else {}) | given
        require(self.has_default == ("default_weight" in self.init))
        self.floats |= any(type(given.get(name)) is float for name in _WEIGHTS)
        if self._as_configured() == before:
            self.init = init
        if self.init.get("emit_every") != init.get("emit_every"):
            self.period_start = self.now
        return self.init is not init

    def _as_configured(self) -> Any:
        """A setting that is given its default differs from one that has never been given."""
        return self.settings(), self.floats, self.init.keys() & {"offer_cooldown", *_OF_TIME}

    def _set_cell(self, event: Event) -> bool:
        row, col = (str(event[side]) for side in SIDES)
        if (row in self.lines["row"] and col in self.lines["col"]) or not event.get("ignore_unknown"):
            self._put(self._find(event, "row"), self._find(event, "col"), event["weight"])
            return True
        if all(key in self.traits and key not in self.final for key in zip(SIDES, (row, col))):
            self.cells[row, col] = event["weight"]
        return False

    def _unpin(self, event: Event) -> bool:
        row = str(event["row"])
        pairs = touching([*self.pins, *self.awaited], "row", row)
        if "col" in event:
            pairs = touching(pairs, "col", str(event["col"]))
        if not pairs and ("col" in event or (event.get("ignore_unknown") and row not in self.lines["row"])):
            return False
        require(pairs or row in self.lines["row"])
        for pair in pairs:
            self.unpin(pair)
        return True

    def _add(self, side: str, line: Any) -> None:
        key = side, str(line)
        require(str(line) not in self.lines[side] and key not in self.final)
        reports = self.reports.get(key)
        self._forget(*key)
        if reports is not None:
            self.reports[key] = reopened(reports)
        self._enter(side, line)

    def _enter(self, side: str, line: Any) -> None:
        self.lines[side][str(line)] = line
        self.traits.setdefault((side, str(line)), {})
        self.away.pop((side, str(line)), None)
        if str(line).isdigit():
            self.highest[side] = max(self.highest[side], int(line))

    def _add_vertex(self) -> None:
        require(not self.metric and not self.has_default)
        for side, other in (SIDES, SIDES[::-1]):
            self._add(side, self.highest[side] + 1)
            self._write(side, str(self.highest[side]), {"weights": [0] * len(self.lines[other])})

    def _check_seats(self, key: Key) -> None:
        require(len(self.traits[key]["pinned_to"]) <= self.capacity(*key))

    def _given(self, side: str, event: Event) -> Event:
        given = {field: event[field] for field in TRAITS if field in event}
        if "pinned_to" in given:
            rows = given["pinned_to"] if isinstance(given["pinned_to"], list) else [given["pinned_to"]]
            require(side == "col" and all(type(row) in (int, str) for row in rows))
            given["pinned_to"] = {str(row): row for row in rows}
            require(len(given["pinned_to"]) <= given.get("capacity", math.inf))
        require(self.metric or given.keys().isdisjoint(["at"] if self.knows_offers else ["at", "tags", "needs"]))
        self._bounds("row", {"capacity": given.get("capacity", 2**31 - 1), "minimum": given.get("minimum", 0)})
        for field in TIME_TRAITS.keys() & event.keys():
            require(self.is_timed and TIME_TRAITS[field] == side and event.get("speed", 1) > 0)
            given[field] = event[field]
        for field in given.keys() & {"at", "to"}:
            require(isinstance(given[field], dict) == (self.metric == "haversine"))
            given[field] = position(given[field])
        require(len({self.dimensions, *(len(given.get(field, ())) for field in ("at", "to"))} - {0}) <= 1)
        return given

    def _describe(self, side: str, line: str, given: Event, start: float | None) -> None:
        """Gives a live line these traits, and counts its ttl from `start`."""
        key = side, line
        traits = self.traits[key] = self.traits[key] | given
        self._bounds(side, traits)
        self.dimensions = len(traits.get("at") or traits.get("to") or ()) or self.dimensions
        if "ttl" in traits and start is not None:
            self.deadlines[key] = round(start) + microseconds(traits["ttl"])
            if self.deadlines[key] > self.now:
                self.overdue.pop(key, None)

    def _stamp(self, event: Event) -> int:
        require(0 <= event["as_of"] <= 10**11)
        stamp = microseconds(event["as_of"])
        return min(stamp, self.now + microseconds(60)) if self.now else stamp

    def _upsert(self, side: str, event: Event) -> bool:
        line = str(event[side])
        key = side, line
        given = self._given(side, event) | ({"weights": event["weights"]} if "weights" in event else {})
        is_live = line in self.lines[side]
        is_stamped = "as_of" in event
        stamp = self._stamp(event) if is_stamped else self.now
        if key in self.final or (event.get("if_exists") and not is_stamped and key not in self.traits):
            return False
        before = self.reports.get(key, frozenset())
        reports = self._live_reports(key) if is_live else before
        reports = reports if is_stamped or event.get("if_exists") else reopened(reports)
        if is_stamped and is_live and "pinned_to" in given:
            reports |= {Report(self.newest_pin(*key), "pinned_to")}
        if is_stamped:
            given = {field: value for field, value in given.items() if stamp >= newest(reports, field)}
            reports |= {Report(stamp, kind) for kind in (*given, "if_exists" if event.get("if_exists") else "upsert")}
        if is_stamped or key in self.reports:
            self.reports[key] = reports
        start = newest(reports, "upsert", "if_exists") if is_stamped else self.now
        if not is_live:
            return self._upsert_absent(side, event, given, start, is_open(reports))
        is_newest = not is_stamped or start > newest(before, "upsert", "if_exists")
        is_change = is_newest or bool(given)
        has_new_ttl = given.get("ttl", self.traits[key].get("ttl")) != self.traits[key].get("ttl")
        if "pinned_to" in given:
            self.release_others(line, given["pinned_to"])
        self._merge(side, line, given.pop("weights", {}))
        self._describe(side, line, given, start if is_newest or has_new_ttl else None)
        if "pinned_to" in given:
            self._check_seats(key)
            self.withdraw_offers("withdrawn")
            self.state(line, stamp)
        if self._is_leaving(key):
            is_change |= is_open(reports) != is_open(before)
            if is_open(reports) and not self.leaving[line]:
                del self.leaving[line]
        return is_change

    def _is_leaving(self, key: Key) -> bool:
        return key[0] == "row" and key[1] in self.leaving

    def _live_reports(self, key: Key) -> frozenset[Report]:
        reports = self.reports.get(key, frozenset())
        return reports if self._is_leaving(key) else reopened(reports)

    def _upsert_absent(self, side: str, event: Event, given: Event, start: float, has_opened: bool) -> bool:
        line = str(event[side])
        key = side, line
        end = SIDES.index(side)
        others = self.lines[SIDES[1 - end]]
        weights = {other: weight for other, weight in given.pop("weights", {}).items() if other in others}
        for other, weight in weights.items():
            as_float = weight is not None and float in map(type, weights.values())
            self.cells[(line, other) if side == "row" else (other, line)] = float(weight) if as_float else weight
        traits = self.traits[key] = self.traits.get(key, {}) | given
        self._bounds(side, traits)
        if "pinned_to" in given:
            self._check_seats(key)
        has_run_out = "as_of" in event and "ttl" in traits and start + microseconds(traits["ttl"]) <= self.now
        if has_run_out or not has_opened:
            self.away.setdefault(key, self._leaving_time(key))
            return False
        for field in [field for field in ("at", "to") if field in traits]:
            self.dimensions = self.dimensions or len(traits[field])
            if len(traits[field]) != self.dimensions:
                del traits[field]
        self._enter(side, event[side])
        self._describe(side, line, {}, start)
        if "pinned_to" in traits:
            is_stamped = "as_of" in event or "pinned_to" not in given
            self.state(line, newest(self.reports[key], "pinned_to") if is_stamped else self.now)
        cells = [weight for pair, weight in self.cells.items() if pair[end] == line and pair[1 - end] in others]
        self.floats |= float in map(type, cells)
        return True

    def _remove(self, side: str, event: Event) -> bool:
        line = str(event[side])
        key = side, line
        is_live = line in self.lines[side]
        is_remembered = "as_of" in event or event.get("final")
        require(is_live or is_remembered or event.get("ignore_unknown"))
        before = self.reports.get(key, frozenset())
        reports = self._live_reports(key) if is_live else before
        stamp = self._stamp(event) if "as_of" in event else newest(reports, "upsert", "if_exists", "unstamped")
        if key in self.final or not (is_live or is_remembered or key in self.away):
            return False
        is_final = bool(event.get("final")) or (self._is_leaving(key) and self.leaving[line])
        if is_remembered or key in self.reports:
            self.reports[key] = reports | {Report(stamp, "remove")}
            if is_open(self.reports[key]) and not is_final:
                return False
        if side == "row" and "as_of" in event and self.newest_pin(*key) > newest(self.reports[key], "remove"):
            is_news = self.leaving.get(line) != is_final or stamp > newest(before, "remove")
            self.leaving[line] = is_final
            self.end_offers(touching(self.offers, *key), "row_left")
            return is_news
        if is_live:
            self._leave(side, line, is_final)
        elif is_final or stamp > newest(before, "remove"):
            self.traits.setdefault(key, {})
            self.away[key] = self._leaving_time(key)
            if is_final:
                self._make_final(key)
        return is_live

    def _make_final(self, key: Key) -> None:
        self.final |= {key}
        self._forget_pairs(*key)

    def _leaving_time(self, key: tuple[str, str]) -> float:
        return self.now or max(0, newest(self.reports[key], "upsert", "if_exists", "remove"))

    def _leave(self, side: str, line: str, is_final: bool = False) -> None:
        key = side, line
        end = SIDES.index(side)
        if side == "col" and key in self.reports:
            self.reports[key] |= {Report(self.newest_pin(*key), "pinned_to")}
        self.part_with(side, line)
        del self.lines[side][line]
        self.deadlines.pop(key, None)
        self.overdue.pop(key, None)
        self.previous = {pair for pair in self.previous if pair[end] != line}
        if key in self.reports:
            self.away[key] = self._leaving_time(key)
        else:
            self._forget(side, line)
        if is_final:
            self._make_final(key)

    def _forget(self, side: str, line: str) -> None:
        for known in (self.traits, self.reports, self.away):
            known.pop((side, line), None)
        self.final -= {(side, line)}
        self._forget_pairs(side, line)

    def _forget_pairs(self, side: str, line: str) -> None:
        self._clear(side, line)
        for pair in touching(self.cooldowns, side, line):
            del self.cooldowns[pair]

    def _clear(self, side: str, line: str) -> None:
        end = SIDES.index(side)
        self.cells = {pair: weight for pair, weight in self.cells.items() if pair[end] != line}

    def _pin(self, event: Event) -> None:
        row, col = pair = self._find(event, "row"), self._find(event, "col")
        stamp = self._stamp(event) if "as_of" in event else self.now
        if pair not in self.pins:
            ignored = ("radius", "tags") if event.get("force") else ()
            require(row not in self.leaving and (pair in self.offers or self.weight(*pair, *ignored) is not None))
            for key in zip(SIDES, pair):
                require(self.has_room_for_pin(pair, *key, self.awaited))
            stated = newest(self.reports.get(("col", col), frozenset()), "pinned_to")
            require("as_of" not in event or stamp >= max(stated, self.pins_ended.get(col, -1)))
        if pair not in self.pins or "as_of" in event:
            self.hold(pair, stamp if self.knows_offers else -1)

    def _find(self, event: Event, side: str) -> str:
        require(str(event[side]) in self.lines[side])
        return str(event[side])

    def _put(self, row: str, col: str, weight: Any) -> None:
        require(type(weight) in (int, float) or weight is None)
        self.cells[row, col] = weight
        self.floats |= type(weight) is float

    def _write(self, side: str, line: str, event: Event) -> None:
        others = self.lines["col" if side == "row" else "row"]
        weights = event.get("weights", {})
        if isinstance(weights, list):
            require(len(weights) == len(others) and not self.metric)
            weights = dict(zip(others, weights))
        require(event.get("ignore_unknown") or weights.keys() <= others.keys())
        self._clear(side, line)
        self._merge(side, line, weights)

    def _merge(self, side: str, line: str, weights: Event) -> None:
        for other in weights.keys() & self.lines["col" if side == "row" else "row"].keys():
            self._put(*((line, other) if side == "row" else (other, line)), weights[other])

    def described(self, side: str) -> list[Event]:
        """As `lines` gives them."""
        found = []
        for line, spelled in self.lines[side].items():
            traits = self.traits[side, line]
            described = {"id": spelled} | {field: traits[field] for field in ("at", "ttl") if field in traits}
            described |= {field: _in_order(traits[field]) for field in ("tags", "needs") if traits.get(field)}
            for trait, own, usual, plain in zip(
                ("capacity", "minimum"), self._bounds(side, traits), self._bounds(side, {}), (1, 0)
            ):
                described |= {} if own == usual == plain else {trait: own}
            if stated := traits.get("pinned_to"):
                described["pinned_to"] = [stated[text] for text in sorted(stated)]
            found.append(
                described
                | {field: traits[field] for field in ("priority", "not_before", *TIME_TRAITS) if traits.get(field)}
            )
        return found

    def overrides(self) -> list[list[Any]]:
        rows, cols = (self.lines[side] if self.metric or self.has_default else {} for side in SIDES)
        return [
            [rows[row], cols[col], self.cells[row, col]] for row in rows for col in cols if (row, col) in self.cells
        ]

    def positions(self, pairs: Any) -> list[Pair]:
        rows, cols = ({line: at for at, line in enumerate(self.lines[side])} for side in SIDES)
        return sorted((rows[str(row)], cols[str(col)]) for row, col in pairs)

    def _priorities(self, side: str) -> dict[int, Any]:
        given = {at: self.traits[side, line].get("priority", 0) for at, line in enumerate(self.lines[side])}
        return {at: value if self.floats else round(value * 2**32) / 2**32 for at, value in given.items() if value}

    def instance(self) -> Instance:
        bounds = [self.bounds(side) for side in SIDES]
        for at, row in enumerate(self.lines["row"]):
            bounds[0][at] = bounds[0][at][0] + self.trips("row", row), bounds[0][at][1]
        is_overfull = any(len({pair[end] for pair in self.pins}) < len(self.pins) for end in (0, 1))
        return Instance(
            [[self.allowed_weight(row, col) for col in self.lines["col"]] for row in self.lines["row"]],
            len(self.lines["col"]),
            self.init.get("objective", "min" if self.metric else "max") == "max",
            self.init.get("threshold"),
            self.init.get("switch_penalty", 0),
            self.positions([*self.pins, *self.offers]),
            self.positions(self.previous),
            self._priorities("row"),
            self._priorities("col"),
            bounds if is_overfull or any(own != (1, 0) for side in bounds for own in side) else None,
            [self.init.get(f"{side}_load_penalty", 0) for side in SIDES],
        )
