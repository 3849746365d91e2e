"""Random events of every op and mode, a few of them invalid."""

import random
from collections.abc import Callable
from typing import Any

from model import Event, Model, Table

Draw = Callable[[random.Random], float]


class Traffic:
    def __init__(self, chance: random.Random, draw: Draw, largest: int) -> None:
        self._chance, self._draw, self._largest = chance, draw, largest
        self._model = Model()
        self._forbidden = 0.25  # it drifts, so that problems turn sparse and dense again

    def next(self, name: str) -> Event:
        chance = self._chance
        if chance.random() < 0.03:
            self._forbidden = chance.choice([0, 0.25, 0.25, 0.7, 0.95])
        event = self._event(self._model.tables.get(name))
        if chance.random() < 0.12:
            inner, tables = [], self._model.tables
            for _ in range(chance.randint(0, 5)):
                inner.append(self._event(self._model.tables.get(name)))
                self._advance(name, inner[-1])
            event, self._model.tables = {"op": "batch", "events": inner}, tables
        self._advance(name, event)
        return event

    def forget(self, name: str) -> None:
        self._model.tables.pop(name, None)

    def _advance(self, name: str, event: Event) -> None:
        if (tables := self._model.attempt(name, event)) is not None:
            self._model.tables = tables

    def _event(self, table: Table | None) -> Event:
        chance, roll = self._chance, self._chance.random()
        if roll < (0.005 if table else 0.9):
            return self._init()
        if table is None or roll < 0.008:
            return {"op": "drop"}
        if roll > 0.3:
            return self._change(table)
        more = [part for part in ("unassigned", "changes", "prices") if chance.random() < 0.4]
        query: Event = {"op": "query", "include": ["assignment", *more]}
        if chance.random() < 0.25:
            query["assume"] = [self._change(table) for _ in range(chance.randint(0, 3))]
        return query

    def _init(self) -> Event:
        chance = self._chance
        rows, cols = chance.randint(0, self._largest), chance.randint(0, self._largest)
        event: Event = {"op": "init", "rows": [f"r{i}" for i in range(rows)], "cols": cols}
        options = {
            "weights": [[self._weight() for _ in range(cols)] for _ in range(rows)],
            "objective": "min",
            "threshold": self._draw(chance),
            "switch_penalty": abs(self._draw(chance)),
            "emit": "on_change",
        }
        return event | {
            field: value for field, value in options.items() if chance.random() < (0.9 if field == "weights" else 0.35)
        }

    def _weight(self) -> Any:
        return None if self._chance.random() < self._forbidden else self._draw(self._chance)

    def _id(self, table: Table, side: str, new: bool = False) -> Any:
        chance = self._chance
        if new or not table.lines[side] or chance.random() < 0.02:
            number = chance.randrange(3 * self._largest)
            return chance.choice([number, str(number), f"{side[0]}{number}", f"é{number}"])
        line = chance.choice(list(table.lines[side]))
        return int(line) if line.isdigit() and chance.random() < 0.5 else line

    def _weights(self, table: Table, against: str) -> Event:
        chance, lines = self._chance, table.lines[against]
        if chance.random() < 0.5:
            return {"weights": [self._weight() for _ in range(len(lines) + (chance.random() < 0.02))]}
        named = {line: self._weight() for line in lines if chance.random() < 0.8}
        if chance.random() < 0.1:
            return {"weights": named | {"gone": 1}, "ignore_unknown": chance.random() < 0.8}
        return {"weights": named}

    def _change(self, table: Table) -> Event:
        chance = self._chance
        side, other = chance.sample(["row", "col"], 2)
        verb = chance.choice(["cell"] * 4 + ["set"] * 3 + ["add"] * 2 + ["remove", "vertex", "pin", "unpin"])
        if verb in ("add", "vertex") and len(table.lines[side]) >= self._largest:
            verb = "remove"
        if verb == "vertex" and len(table.lines[other]) < self._largest:
            return {"op": "add_vertex"}
        if verb in ("set", "add"):
            return {"op": f"{verb}_{side}", side: self._id(table, side, verb == "add"), **self._weights(table, other)}
        if verb == "remove":
            return {"op": f"remove_{side}", side: self._id(table, side)}
        if verb == "unpin":
            return {"op": "unpin", "row": self._id(table, "row")}
        cell = {"row": self._id(table, "row"), "col": self._id(table, "col")}
        return {"op": "pin", **cell} if verb == "pin" else {"op": "set_cell", **cell, "weight": self._weight()}
