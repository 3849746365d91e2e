"""One problem of the model, in plain dictionaries. Ids are kept as strings, and `lines` remembers their spelling."""

from __future__ import annotations

import copy
import math
from typing import Any

from harness.oracle import Instance, Pair

Event = dict[str, Any]
SIDES = "row", "col"
EARTH_RADIUS = 6_371_008.8


class Invalid(Exception):
    """The record must be refused."""


def require(condition: object) -> None:
    if not condition:
        raise Invalid


def microseconds(seconds: float) -> int:
    return round(seconds * 10**6)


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


class Table:
    def __init__(self, init: Event, now: int) -> None:
        self.init = init
        self.now = now
        self.version = 0
        self.metric = init.get("metric")
        self.floats = float in (type(init.get("threshold")), type(init.get("switch_penalty")))
        self.floats |= self.metric in ("euclidean", "manhattan")
        self.dimensions = 0
        self.lines: dict[str, dict[str, Any]] = {"row": {}, "col": {}}
        self.traits: dict[tuple[str, str], Event] = {}  # by side and line
        self.deadlines: dict[tuple[str, str], int] = {}
        self.highest = {"row": -1, "col": -1}
        self.cells: dict[tuple[str, str], Any] = {}  # with a metric, the overrides
        self.pins: dict[str, str] = {}
        self.previous: set[tuple[str, str]] = set()
        self.reported: set[tuple[Any, Any]] | None = None
        self.resets = True  # unless the first release made it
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

    def copy(self) -> Table:
        other = copy.copy(self)
        other.lines = {side: dict(lines) for side, lines in self.lines.items()}
        for name in ("traits", "deadlines", "highest", "cells", "pins"):
            setattr(other, name, dict(getattr(self, name)))
        return other

    def emits_by_itself(self) -> bool:
        return self.init.get("emit") == "on_change" or "emit_every" in self.init

    def weight(self, row: str, col: str) -> Any:
        if not self.metric or (row, col) in self.cells:
            return self.cells.get((row, col))
        worker = self.traits["row", row]
        job = self.traits["col", col]
        if "at" not in worker or "at" not in job:
            return None
        weight = distance(self.metric, worker["at"], job["at"])
        suits = weight <= self.init.get("radius", math.inf) and set(job.get("needs", ())) <= set(worker.get("tags", ()))
        return weight if suits or self.pins.get(row) == col else None

    def keep_time(self, event: Event, timestamp: int) -> None:
        by_event = self.init.get("clock") == "event"
        require(by_event or "time" not in event)
        self.now = max(self.now, microseconds(event.get("time", 0)) if by_event else timestamp)
        self._expire()

    def _expire(self) -> None:
        for side, line in [key for key, deadline in self.deadlines.items() if deadline <= self.now]:
            if line not in (self.pins if side == "row" else self.pins.values()):
                self.expired |= {(side, self.lines[side][line])}
                self._remove(side, line)

    def change(self, event: Event) -> None:
        verb, _, side = event["op"].partition("_")
        may_be_gone = verb in ("remove", "unpin") and event.get("ignore_unknown")
        if verb == "tick" or (may_be_gone and str(event[side or "row"]) not in self.lines[side or "row"]):
            return
        if event["op"] == "set_cell":
            self._put(self._find(event, "row"), self._find(event, "col"), event["weight"])
        elif event["op"] == "add_vertex":
            self._add_vertex()
        elif verb == "set":
            self._write(side, self._find(event, side), event)
        elif verb in ("add", "upsert"):
            self._describe(verb, side, event)
        elif verb == "remove":
            self._remove(side, self._find(event, side))
        elif verb == "pin":
            self._pin(self._find(event, "row"), self._find(event, "col"))
        else:
            require(verb == "unpin")
            self.pins.pop(self._find(event, "row"), None)
        require(all(self.weight(row, col) is not None for row, col in self.pins.items()))
        self.version += 1
        self._expire()

    def _add(self, side: str, line: Any) -> None:
        require(str(line) not in self.lines[side])
        self.lines[side][str(line)] = line
        self.traits[side, str(line)] = {}
        if str(line).isdigit():
            self.highest[side] = max(self.highest[side], int(line))

    def _add_vertex(self) -> None:
        require(not self.metric)
        for side, other in (SIDES, SIDES[::-1]):
            self._add(side, self.highest[side] + 1)
            self._write(side, str(self.highest[side]), {"weights": [0] * len(self.lines[other])})

    def _describe(self, verb: str, side: str, event: Event) -> None:
        line = str(event[side])
        if verb == "add" or line not in self.lines[side]:
            self._add(side, event[side])
        if verb == "add":
            self._write(side, line, event)
        else:
            self._merge(side, line, event.get("weights", {}))
        given = {field: event[field] for field in ("at", "tags", "needs", "priority", "ttl") if field in event}
        require(self.metric or not given.keys() & {"at", "tags", "needs"})
        if "at" in given:
            require(isinstance(given["at"], dict) == (self.metric == "haversine"))
            require(self.dimensions in (0, len(given["at"])))
            self.dimensions = len(given["at"])
        traits = self.traits[side, line] = self.traits[side, line] | given
        if "ttl" in traits:
            self.deadlines[side, line] = self.now + microseconds(traits["ttl"])

    def _remove(self, side: str, line: str) -> None:
        end = SIDES.index(side)
        del self.lines[side][line], self.traits[side, line]
        self.deadlines.pop((side, line), None)
        self.pins = {pair[0]: pair[1] for pair in self.pins.items() if pair[end] != line}
        self.previous = {pair for pair in self.previous if pair[end] != line}
        self._clear(side, line)

    def _clear(self, side: str, line: str) -> None:
        end = SIDES.index(side)
        self.cells = {pair: weight for pair, weight in self.cells.items() if pair[end] != line}

    def _pin(self, row: str, col: str) -> None:
        require(self.weight(row, col) is not None)
        require(all((i == row) == (j == col) for i, j in self.pins.items()))
        self.pins[row] = col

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
            found.append(described | ({"priority": traits["priority"]} if traits.get("priority") else {}))
        return found

    def positions(self, pairs: Any) -> list[Pair]:
        rows, cols = ({line: at for at, line in enumerate(self.lines[side])} for side in SIDES)
        return sorted((rows[str(row)], cols[str(col)]) for row, col in pairs)

    def _priorities(self, side: str) -> dict[int, Any]:
        given = {at: self.traits[side, line].get("priority", 0) for at, line in enumerate(self.lines[side])}
        return {at: value if self.floats else round(value * 2**32) / 2**32 for at, value in given.items() if value}

    def instance(self) -> Instance:
        return Instance(
            [[self.weight(row, col) for col in self.lines["col"]] for row in self.lines["row"]],
            len(self.lines["col"]),
            self.init.get("objective", "min" if self.metric else "max") == "max",
            self.init.get("threshold"),
            self.init.get("switch_penalty", 0),
            dict(self.positions(self.pins.items())),
            self.positions(self.previous),
            self._priorities("row"),
            self._priorities("col"),
        )
