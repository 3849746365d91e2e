"""One problem of the model, in plain dictionaries. Ids are kept as strings, and `lines` remembers their spelling.

A line that is remembered is only missing from `lines`. Its traits, its stamps and its cells stay where they were.
"""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

from harness.judges.oracle import Instance, Pair

Event = dict[str, Any]
SIDES = "row", "col"
EARTH_RADIUS = 6_371_008.8
TRAITS = "at", "tags", "needs", "priority", "ttl", "not_before", "capacity", "minimum"
CONFIGURABLE = "radius", "threshold", "switch_penalty", "emit", "emit_every", "include", "remember", "split"


class Invalid(Exception):
    """The record must be refused."""


def require(condition: object) -> None:
    if not condition:
        raise Invalid


def microseconds(seconds: float) -> int:
    return round(seconds * 10**6)


def emits(init: Event) -> bool:
    """Returns whether a problem with these settings sends results by itself."""
    return init.get("emit") == "on_change" or "emit_every" in init


def distance(metric: str, a: Any, b: Any) -> float:
    if metric == "manhattan":
        return _plain_sum([abs(float(x) - y) for x, y in zip(a, b)])
    if metric == "euclidean":
        return math.sqrt(_plain_sum([(float(x) - y) * (float(x) - y) for x, y in zip(a, b)]))
    north = math.radians(a["lat"] - b["lat"])
    east = math.radians(a["lon"] - b["lon"])
    narrowing = math.cos(math.radians(a["lat"])) * math.cos(math.radians(b["lat"]))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return round(2 * EARTH_RADIUS * math.asin(min(1, math.sqrt(haversine))))


def _plain_sum(terms: list[float]) -> float:
    """`sum` compensates for rounding in later Pythons."""
    total = 0.0
    for term in terms:
        total += term
    return total


def _position(at: Any) -> Any:
    if not isinstance(at, dict):
        return at
    if "coordinates" in at:
        return {"lat": at["coordinates"][1], "lon": at["coordinates"][0]}
    return {"lat": at.get("lat", at.get("latitude")), "lon": at.get("lon", at.get("lng", at.get("longitude")))}


class Report(NamedTuple):
    """One event about a line, with the time that it counts as having."""

    time: float
    kind: str  # It is "upsert", "if_exists" or "remove", or the name of a field that was written.


def _newest(reports: frozenset[Report], *kinds: str) -> float:
    return max((time for time, kind in reports if kind in kinds), default=-1)


def _is_open(reports: frozenset[Report]) -> bool:
    return _newest(reports, "upsert", "unstamped") > _newest(reports, "remove")


def _reopened(reports: frozenset[Report]) -> frozenset[Report]:
    """An event without `as_of` counts as just after the newest removal, but as no news for a ttl."""
    return reports | {Report(_newest(reports, "remove") + 1, "unstamped")}


class Table:
    def __init__(self, init: Event, now: int) -> None:
        self.init = init | {"split": init.get("split", "emit_every" in init or "include" in init)}
        self.period_start = now
        self.now = now
        self.version = 0
        self.metric = init.get("metric")
        self.floats = float in (type(init.get("threshold")), type(init.get("switch_penalty")))
        self.floats |= self.metric in ("euclidean", "manhattan")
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
        self.pins: frozenset[tuple[str, str]] = frozenset()
        self.previous: set[tuple[str, str]] = set()
        self.reported: set[tuple[Any, Any]] | None = None
        self.release = 3  # Release 1 sends no `reset`, and releases before 3 no `overdue`.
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

    def _pins_of(self, side: str, line: str) -> set[tuple[str, str]]:
        return {pair for pair in self.pins if pair[SIDES.index(side)] == line}

    def copy(self) -> Table:
        other = copy.copy(self)
        other.lines = {side: dict(lines) for side, lines in self.lines.items()}
        for name in ("traits", "deadlines", "reports", "away", "overdue", "highest", "cells"):
            setattr(other, name, dict(getattr(self, name)))
        return other

    def settings(self) -> Event:
        usual: Event = {"objective": "min" if self.metric else "max", "switch_penalty": 0, "emit": "on_query"}
        usual |= {"clock": "record", "split": False} | dict.fromkeys(("threshold", "metric", "radius", "emit_every"))
        return usual | {name: self.init[name] for name in (*usual, *CONFIGURABLE) if name in self.init}

    def has_news(self) -> bool:
        return bool(self.expired) or not all(self.overdue.values()) or self.result_due

    def allowed_weight(self, row: str, col: str) -> Any:
        is_waiting = self._waits(("row", row)) or self._waits(("col", col))
        return None if is_waiting and (row, col) not in self.pins else self.weight(row, col)

    def _waits(self, key: tuple[str, str]) -> bool:
        return microseconds(self.traits[key].get("not_before", 0)) > self.now

    def weight(self, row: str, col: str) -> Any:
        if not self.metric or (row, col) in self.cells:
            return self.cells.get((row, col))
        worker = self.traits["row", row]
        job = self.traits["col", col]
        if "at" not in worker or "at" not in job:
            return None
        weight = distance(self.metric, worker["at"], job["at"])
        suits = weight <= self.init.get("radius", math.inf) and set(job.get("needs", ())) <= set(worker.get("tags", ()))
        return weight if suits or (row, col) in self.pins else None

    def keep_time(self, event: Event, timestamp: int) -> None:
        by_event = self.init.get("clock") == "event"
        require(by_event or "time" not in event)
        waiting = [key for key in self.traits if key not in self.away and self._waits(key)]
        self.now = max(self.now, microseconds(event.get("time", 0)) if by_event else timestamp)
        self._expire()
        self.has_woken |= any(key[1] in self.lines[key[0]] and not self._waits(key) for key in waiting)

    def _expire(self) -> None:
        for key in [key for key, deadline in self.deadlines.items() if deadline <= self.now]:
            side, line = key
            if self._pins_of(side, line):
                self.overdue.setdefault(key, False)
            else:
                self.expired |= {(side, self.lines[side][line])}
                self._leave(side, line)
        span = microseconds(self.init.get("remember", 3600))
        for key in [key for key, left in self.away.items() if left + span <= self.now]:
            self._forget(*key)

    def change(self, event: Event) -> None:
        verb, _, side = event["op"].partition("_")
        is_change = True
        pins = self.pins
        if verb == "tick":
            return
        if verb == "configure":
            is_change = self._configure(event)
        elif event["op"] == "set_cell":
            is_change = self._set_cell(event)
        elif event["op"] == "add_vertex":
            self._add_vertex()
        elif verb == "set":
            self._write(side, self._find(event, side), event)
        elif verb == "add":
            self._add(side, event[side])
            self._write(side, str(event[side]), event)
            self._describe(side, str(event[side]), self._given(event), self.now)
        elif verb == "upsert":
            is_change = self._upsert(side, event)
        elif verb == "remove":
            is_change = self._remove(side, event)
        elif verb == "pin":
            self._pin(self._find(event, "row"), self._find(event, "col"), event.get("force", False))
        else:
            require(verb == "unpin")
            is_change = self._unpin(event)
        require(all(self.weight(row, col) is not None for row, col in self.pins))
        self.result_due |= verb in ("pin", "unpin") and pins != self.pins and "pins" in self.init.get("include", ())
        self.version += is_change
        self._expire()

    def _configure(self, event: Event) -> bool:
        given = {name: value for name, value in event.items() if name not in ("op", "time", "unset", "id", "meta")}
        unset = event.get("unset", [])
        require({*given, *unset} <= set(CONFIGURABLE) and not given.keys() & set(unset))
        require(given.get("remember", 0) >= 0 and (self.metric or "radius" not in given))
        init = self.init
        before = self.settings(), self.floats
        kept = {name: value for name, value in init.items() if name not in unset}
        starts_splitting = any(name in given and name not in kept for name in ("emit_every", "include"))
        self.init = kept | ({"split": True} if starts_splitting else {}) | given
        self.floats |= float in (type(given.get("threshold")), type(given.get("switch_penalty")))
        if (self.settings(), self.floats) == before:
            self.init = init
        if self.init.get("emit_every") != init.get("emit_every"):
            self.period_start = self.now
        return self.init is not init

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
        if "col" in event and (row, str(event["col"])) not in self.pins:
            return False
        if event.get("ignore_unknown") and row not in self.lines["row"]:
            return False
        own = self._pins_of("row", self._find(event, "row"))
        self.pins -= {(row, str(event["col"]))} if "col" in event else own
        return True

    def _add(self, side: str, line: Any) -> None:
        key = side, str(line)
        require(str(line) not in self.lines[side] and key not in self.final)
        reports = self.reports.get(key)
        self._forget(*key)
        if reports is not None:
            self.reports[key] = _reopened(reports)
        self._enter(side, line)

    def _enter(self, side: str, line: Any) -> None:
        self.lines[side][str(line)] = line
        self.traits.setdefault((side, str(line)), {})
        self.away.pop((side, str(line)), None)
        if str(line).isdigit():
            self.highest[side] = max(self.highest[side], int(line))

    def _add_vertex(self) -> None:
        require(not self.metric)
        for side, other in (SIDES, SIDES[::-1]):
            self._add(side, self.highest[side] + 1)
            self._write(side, str(self.highest[side]), {"weights": [0] * len(self.lines[other])})

    def _given(self, event: Event) -> Event:
        given = {field: event[field] for field in TRAITS if field in event}
        require(self.metric or not given.keys() & {"at", "tags", "needs"})
        self._bounds("row", {"capacity": given.get("capacity", 2**31 - 1), "minimum": given.get("minimum", 0)})
        if "at" in given:
            require(isinstance(given["at"], dict) == (self.metric == "haversine"))
            given["at"] = _position(given["at"])
            require(self.dimensions in (0, len(given["at"])))
        return given

    def _describe(self, side: str, line: str, given: Event, start: float | None) -> None:
        """Gives a live line these traits, and counts its ttl from `start`."""
        key = side, line
        traits = self.traits[key] = self.traits[key] | given
        self._bounds(side, traits)
        if "at" in traits:
            self.dimensions = len(traits["at"])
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
        given = self._given(event) | ({"weights": event["weights"]} if "weights" in event else {})
        is_live = line in self.lines[side]
        is_stamped = "as_of" in event
        stamp = self._stamp(event) if is_stamped else self.now
        if key in self.final or (event.get("if_exists") and not is_stamped and key not in self.traits):
            return False
        before = self.reports.get(key, frozenset())
        reports = _reopened(before) if is_live or not (is_stamped or event.get("if_exists")) else before
        if is_stamped:
            given = {field: value for field, value in given.items() if stamp >= _newest(reports, field)}
            reports |= {Report(stamp, kind) for kind in (*given, "if_exists" if event.get("if_exists") else "upsert")}
        if is_stamped or key in self.reports:
            self.reports[key] = reports
        start = _newest(reports, "upsert", "if_exists") if is_stamped else self.now
        if not is_live:
            return self._upsert_absent(side, event, given, start, _is_open(reports))
        is_newest = not is_stamped or start > _newest(before, "upsert", "if_exists")
        is_change = is_newest or bool(given)
        has_new_ttl = given.get("ttl", self.traits[key].get("ttl")) != self.traits[key].get("ttl")
        self._merge(side, line, given.pop("weights", {}))
        self._describe(side, line, given, start if is_newest or has_new_ttl else None)
        return is_change

    def _upsert_absent(self, side: str, event: Event, given: Event, start: float, is_open: bool) -> bool:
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
        has_run_out = "as_of" in event and "ttl" in traits and start + microseconds(traits["ttl"]) <= self.now
        if has_run_out or not is_open:
            self.away.setdefault(key, self._leaving_time(key))
            return False
        if "at" in traits and self.dimensions not in (0, len(traits["at"])):
            del traits["at"]
        self._enter(side, event[side])
        self._describe(side, line, {}, start)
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
        reports = _reopened(before) if is_live else before
        stamp = self._stamp(event) if "as_of" in event else _newest(reports, "upsert", "if_exists", "unstamped")
        if key in self.final or not (is_live or is_remembered or key in self.away):
            return False
        if is_remembered or key in self.reports:
            self.reports[key] = reports | {Report(stamp, "remove")}
            if _is_open(self.reports[key]) and not event.get("final"):
                return False
        if is_live:
            self._leave(side, line)
        elif event.get("final") or stamp > _newest(before, "remove"):
            self.traits.setdefault(key, {})
            self.away[key] = self._leaving_time(key)
        if event.get("final"):
            self.final |= {key}
            self._clear(side, line)
        return is_live

    def _leaving_time(self, key: tuple[str, str]) -> float:
        return self.now or max(0, _newest(self.reports[key], "upsert", "if_exists", "remove"))

    def _leave(self, side: str, line: str) -> None:
        key = side, line
        end = SIDES.index(side)
        del self.lines[side][line]
        self.deadlines.pop(key, None)
        self.overdue.pop(key, None)
        self.pins -= self._pins_of(side, line)
        self.previous = {pair for pair in self.previous if pair[end] != line}
        if key in self.reports:
            self.away[key] = self._leaving_time(key)
        else:
            self._forget(side, line)

    def _forget(self, side: str, line: str) -> None:
        for known in (self.traits, self.reports, self.away):
            known.pop((side, line), None)
        self.final -= {(side, line)}
        self._clear(side, line)

    def _clear(self, side: str, line: str) -> None:
        end = SIDES.index(side)
        self.cells = {pair: weight for pair, weight in self.cells.items() if pair[end] != line}

    def _pin(self, row: str, col: str, force: bool) -> None:
        require(force or self.weight(row, col) is not None)
        for key in zip(SIDES, (row, col)):
            require((row, col) in self.pins or len(self._pins_of(*key)) < self._bounds(key[0], self.traits[key])[0])
        self.pins |= {(row, col)}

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
            described |= {field: sorted(set(traits[field])) for field in ("tags", "needs") if traits.get(field)}
            for trait, own, usual, plain in zip(
                ("capacity", "minimum"), self._bounds(side, traits), self._bounds(side, {}), (1, 0)
            ):
                described |= {} if own == usual == plain else {trait: own}
            found.append(
                described | {field: traits[field] for field in ("priority", "not_before") if traits.get(field)}
            )
        return found

    def overrides(self) -> list[list[Any]]:
        rows, cols = (self.lines[side] if self.metric else {} for side in SIDES)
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
        return Instance(
            [[self.allowed_weight(row, col) for col in self.lines["col"]] for row in self.lines["row"]],
            len(self.lines["col"]),
            self.init.get("objective", "min" if self.metric else "max") == "max",
            self.init.get("threshold"),
            self.init.get("switch_penalty", 0),
            self.positions(self.pins),
            self.positions(self.previous),
            self._priorities("row"),
            self._priorities("col"),
            bounds if any(own != (1, 0) for side in bounds for own in side) else None,
        )
