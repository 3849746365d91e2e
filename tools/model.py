"""The event contract once more, in plain dictionaries, to judge the engine's results by."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

from oracle import Instance, Pair

Event = dict[str, Any]
Judge = Callable[[Instance], list[Pair]]


class Invalid(Exception):
    """The record must be refused."""


class Wrong(Exception):
    """A result is not what the contract asks for."""


def _require(condition: object) -> None:
    if not condition:
        raise Invalid


class Table:
    """One problem. Ids are kept as strings, and `lines` remembers their spelling."""

    def __init__(self, init: Event) -> None:
        self.init, self.version = init, 0
        self.floats = float in (type(init.get("threshold")), type(init.get("switch_penalty")))
        self.lines: dict[str, dict[str, Any]] = {"row": {}, "col": {}}
        self.highest = {"row": -1, "col": -1}
        self.cells: dict[tuple[str, str], Any] = {}
        self.pins: dict[str, str] = {}
        self.previous: set[tuple[str, str]] = set()
        self.reported: set[tuple[Any, Any]] = set()
        weights = init.get("weights", [])
        for side, default in (("row", len(weights)), ("col", len(weights[0]) if weights else 0)):
            given = init.get(f"{side}s", default)
            for line in range(given) if isinstance(given, int) else given:
                self._add(side, line)
        _require("weights" not in init or len(weights) == len(self.lines["row"]))
        for row, line in zip(self.lines["row"], weights):
            self._write("row", row, {"weights": line})

    def copy(self) -> Table:
        other = copy.copy(self)
        other.lines = {side: dict(lines) for side, lines in self.lines.items()}
        other.highest, other.cells, other.pins = dict(self.highest), dict(self.cells), dict(self.pins)
        return other

    def _add(self, side: str, line: Any) -> None:
        _require(str(line) not in self.lines[side])
        self.lines[side][str(line)] = line
        if str(line).isdigit():
            self.highest[side] = max(self.highest[side], int(line))

    def _find(self, event: Event, side: str) -> str:
        _require(str(event[side]) in self.lines[side])
        return str(event[side])

    def _put(self, row: str, col: str, weight: Any) -> None:
        _require(type(weight) in (int, float) or (weight is None and self.pins.get(row) != col))
        self.cells[row, col] = weight
        self.floats |= type(weight) is float

    def _write(self, side: str, line: str, event: Event) -> None:
        others, weights = self.lines["col" if side == "row" else "row"], event.get("weights", {})
        if isinstance(weights, list):
            _require(len(weights) == len(others))
            weights = dict(zip(others, weights))
        _require(event.get("ignore_unknown") or weights.keys() <= others.keys())
        for other in others:
            self._put(*((line, other) if side == "row" else (other, line)), weights.get(other))

    def change(self, event: Event) -> None:
        verb, _, side = event["op"].partition("_")
        self.version += 1
        if event["op"] == "set_cell":
            self._put(self._find(event, "row"), self._find(event, "col"), event["weight"])
        elif event["op"] == "add_vertex":
            for side, other in (("row", "col"), ("col", "row")):
                self._add(side, self.highest[side] + 1)
                self._write(side, str(self.highest[side]), {"weights": [0] * len(self.lines[other])})
        elif verb in ("set", "add"):
            if verb == "add":
                self._add(side, event[side])
            self._write(side, self._find(event, side), event)
        elif verb == "remove":
            del self.lines[side][line := self._find(event, side)]
            self.pins = {pair[0]: pair[1] for pair in self.pins.items() if pair[side == "col"] != line}
            self.previous = {pair for pair in self.previous if pair[side == "col"] != line}
            self.cells = {pair: weight for pair, weight in self.cells.items() if pair[side == "col"] != line}
        elif verb == "pin":
            row, col = self._find(event, "row"), self._find(event, "col")
            _require(self.cells.get((row, col)) is not None)
            _require(all((i == row) == (j == col) for i, j in self.pins.items()))
            self.pins[row] = col
        else:
            _require(verb == "unpin")
            self.pins.pop(self._find(event, "row"), None)

    def positions(self, pairs: Any) -> list[Pair]:
        rows, cols = ({line: at for at, line in enumerate(self.lines[side])} for side in ("row", "col"))
        return sorted((rows[str(row)], cols[str(col)]) for row, col in pairs)

    def instance(self) -> Instance:
        return Instance(
            [[self.cells.get((row, col)) for col in self.lines["col"]] for row in self.lines["row"]],
            len(self.lines["col"]),
            self.init.get("objective", "max") == "max",
            self.init.get("threshold"),
            self.init.get("switch_penalty", 0),
            dict(self.positions(self.pins.items())),
            self.positions(self.previous),
        )

    def accept(self, result: Event, judge: Judge) -> None:
        """Check a result that has `assignment` or `changes`, and make it the previous answer."""
        if "changes" in result:
            added, removed = (set(map(tuple, result["changes"][part])) for part in ("added", "removed"))
            if added & self.reported or not removed <= self.reported:
                raise Wrong("the changes do not follow from those before")
            self.reported = self.reported - removed | added
        named = {(row, col) for row, col, _ in result["assignment"]} if "assignment" in result else self.reported
        instance, pairs = self.instance(), self.positions(named)
        best, previous = judge(instance), sorted(instance.previous)
        rows, cols = (list(self.lines[side].values()) for side in ("row", "col"))
        idle = {
            "rows": [row for row in rows if all(row != pair[0] for pair in named)],
            "cols": [col for col in cols if all(col != pair[1] for pair in named)],
        }
        listed = [[rows[i], cols[j], instance.weights[i][j]] for i, j in pairs]
        expected = {"pairs": len(pairs), "assignment": listed, "unassigned": idle}
        weight = result.get("weight", (math.fsum if self.floats else sum)(cell[2] or 0 for cell in listed))
        if isinstance(weight, float) != self.floats:
            raise Wrong("the weight is of the wrong type")
        if fault := instance.fault(pairs, weight, best):
            raise Wrong(fault)
        if wrong := [field for field, value in expected.items() if result.get(field, value) != value]:
            raise Wrong(f"{wrong} should be {expected}")
        if "changes" in result and named != self.reported:
            raise Wrong("the changes do not fold into the assignment")
        if pairs != previous and instance.feasible(previous) and instance.score(previous) >= instance.score(best):
            raise Wrong("the previous answer was still optimal")
        self.previous = {(str(row), str(col)) for row, col in named}


class Model:
    def __init__(self, judge: Judge = Instance.scipy) -> None:
        self.tables: dict[str, Table] = {}
        self._judge = judge

    def attempt(self, name: str, event: Any) -> dict[str, Table] | None:
        """The tables after this event, or None if it must be refused. It changes nothing."""
        trial = Model()
        trial.tables = self.tables | ({name: self.tables[name].copy()} if name in self.tables else {})
        try:
            trial._step(name, event, None, False)
        except (Invalid, LookupError, TypeError, AttributeError):
            return None
        return trial.tables

    def follow(self, name: str, event: Any, replies: list[Event]) -> None:
        """Apply one record, and raise Wrong unless these are right replies to it."""
        kinds = [reply["type"] for reply in replies]
        if self.attempt(name, event) is None:
            if kinds != ["error"]:
                raise Wrong(f"one error was due, not {kinds}")
            return
        if "error" in kinds:
            raise Wrong("a valid event was refused")
        pending = iter(replies)
        self._step(name, event, pending, False)
        table = self.tables.get(name)
        if table and table.init.get("emit") == "on_change" and event["op"] != "query":
            silence: Event = {"changes": {"added": [], "removed": []}}
            announced = next(pending, None)
            if announced and announced.get("changes", silence["changes"]) == silence["changes"]:
                raise Wrong("nothing changed, yet there is a result")
            self._accept(table, announced or silence | {"version": table.version}, table.version)
        if next(pending, None):
            raise Wrong("there are more results than queries")

    def _accept(self, table: Table, result: Event | None, version: int) -> None:
        if result is None or result["version"] != version:
            raise Wrong(f"a result at version {version} was due")
        try:
            table.accept(result, self._judge)
        except KeyError as error:
            raise Wrong(f"the answer holds {error}, which does not exist") from None

    def _step(self, name: str, event: Event, replies: Iterator[Event] | None, nested: bool) -> None:
        if event["op"] == "init":
            self.tables[name] = Table(event)
        elif event["op"] == "batch":
            _require(not nested)
            for inner in event["events"]:
                self._step(name, inner, replies, True)
        elif event["op"] == "drop":
            del self.tables[name]
        elif event["op"] == "query":
            table = self.tables[name].copy() if "assume" in event else self.tables[name]
            for change in event.get("assume", ()):
                table.change(change)
            if replies is not None:
                self._accept(table, next(replies, None), self.tables[name].version)
        else:
            self.tables[name].change(event)
