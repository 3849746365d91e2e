"""Random events of every op and mode, a few of them invalid."""

import random
from collections.abc import Callable
from typing import Any

from harness.judges.model import Event, Model
from harness.judges.model_table import Table

Draw = Callable[[random.Random], float]

PACE = 250  # milliseconds between records, as far as it knows. At another, more of its events are invalid.
_USUAL_BOUNDS = {"capacity": 1, "minimum": 0}
_PLACES = [(52.52, 13.4), (89.9995, 0), (-90, 0), (0, 180)]  # the last three wrap around


class Traffic:
    def __init__(self, chance: random.Random, draw: Draw, largest: int, release: int = 4) -> None:
        """It uses only what the release of this format version takes."""
        self.timestamp: Callable[[], int] = lambda: self._sent * PACE  # It guesses the next record's timestamp.
        self._modern = release > 1
        self._stamps = release > 2
        self._offers = release > 3
        self._sent = 0
        self._chance, self._draw, self._largest = chance, draw, largest
        self._model = Model()
        self._model.release = release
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
        self._sent += 1
        return event

    def forget(self, name: str) -> None:
        self._model.tables.pop(name, None)

    def _advance(self, name: str, event: Event) -> None:
        if (tables := self._model.attempt(name, event, self.timestamp())) is not None:
            self._model.tables = tables

    def _event(self, table: Table | None) -> Event:
        event = self._untimed(table)
        by_event = table is not None and table.init.get("clock") == "event" and event["op"] != "init"
        if table and self._modern and self._chance.random() < (0.5 if by_event else 0.005):
            event["time"] = max(0, table.now / 10**6 + self._chance.choice([-1, 0, 0.25, 0.5, 0.5, 2]))
        return event

    def _untimed(self, table: Table | None) -> Event:
        chance, roll = self._chance, self._chance.random()
        if roll < (0.005 + 0.007 * self._modern if table else 0.85):
            return self._modern_init() if self._modern else self._init()
        if table is None and self._modern and roll < 0.95:
            return {"op": "query", "include": ["assignment", "changes"], "ignore_unknown": True}
        if table is None or roll > 0.997:
            return {"op": "drop"}
        if roll > 0.3:
            return self._change(table)
        more = [part for part in ("unassigned", "changes", "prices") if chance.random() < 0.4]
        more += [part for part in ("pins", "lines") if self._modern and chance.random() < 0.2]
        more += [part for part in ("overrides", "settings", "shortfalls") if self._stamps and chance.random() < 0.2]
        more += [part for part in ("offers", "schedule", "wanted_routes") if self._offers and chance.random() < 0.3]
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

    def _modern_init(self) -> Event:
        chance = self._chance
        event = self._init()
        if chance.random() < 0.5:
            event.pop("weights", None)
            event["metric"] = chance.choice(["haversine", "euclidean", "manhattan"])
            if chance.random() < 0.75:
                event["radius"] = chance.choice([0, 2, 2.5, 5]) * (40 if event["metric"] == "haversine" else 1)
            if chance.random() < 0.3:
                event["objective"] = "max"
            if self._offers and chance.random() < (0.02 if event.get("objective") == "max" else 0.5):
                event |= {"cost": "time", "time_step": 1} | self._time_settings(event["metric"])
        elif self._offers and chance.random() < 0.4:
            event["default_weight"] = self._draw(chance)
            if chance.random() < 0.7:
                event.pop("weights", None)
        options = {"clock": "event", "emit_every": chance.choice([0.5, 2]), "if_absent": True}
        options |= self._later_settings() if self._stamps else {}
        if self._stamps and chance.random() < 0.3:
            event |= self._capacities("row", len(event["rows"])) | self._capacities("col", event["cols"])
        return event | {field: value for field, value in options.items() if chance.random() < 0.3}

    def _capacities(self, side: str, count: int) -> Event:
        chance = self._chance
        bounds = [self._bounds() for _ in range(count + (chance.random() < 0.01))]
        capacities, minimums = ([one.get(trait, usual) for one in bounds] for trait, usual in _USUAL_BOUNDS.items())
        choices: list[Event] = [{}, {"capacity": 2}, {"capacity": 3, "minimum": 1}, {"minimum": 1}]
        choices += [{"capacity": capacities}, {"capacity": capacities, "minimum": minimums}]
        return {f"{side}_{trait}": value for trait, value in chance.choice(choices).items()}

    def _bounds(self) -> Event:
        chance = self._chance
        capacity = chance.choice([0, 1, 2, 2, 2, 3, 10**6])
        return {"capacity": capacity} | (
            {"minimum": min(chance.randint(0, 3), capacity)} if chance.random() < 0.5 else {}
        )

    def _later_settings(self) -> Event:
        chance = self._chance
        include = chance.sample(["assignment", "pins", "lines", "overrides", "prices"], chance.randint(0, 2))
        settings: Event = {"include": include, "remember": chance.choice([0, 2, 5, 5])}
        if self._offers:
            settings["offer_ttl"] = chance.choice([*[0.25, 1, 3, 3, 10] * 8, -1])
            settings |= {f"{side}_load_penalty": abs(self._draw(chance)) for side in ("row", "col")}
            settings["ties"] = "rotate"
            settings["offer_cooldown"] = chance.choice([0, 1, 4])
        return settings

    def _time_settings(self, metric: str | None) -> Event:
        chance = self._chance
        options = {"speed": self._speed(metric), "detour": 1.4, "time_step": chance.choice([0.5, 2])}
        options |= {name: chance.choice([0, 0.5, 1, 3]) for name in ("pickup_weight", "trip_weight", "route_wait")}
        options |= {"routes": chance.randint(0, 2), "route_ttl": chance.choice([1, 4])}
        options |= {"route_drift": chance.choice([0, 1, 3]) * (40 if metric == "haversine" else 1)}
        return {
            name: value
            for name, value in options.items()
            if chance.random() < (0.7 if name in ("speed", "routes") else 0.3)
        }

    def _speed(self, metric: str | None) -> float:
        return self._chance.choice([*[0.3, 1, 1, 2] * 20, 0]) * (40 if metric == "haversine" else 1)

    def _time_traits(self, table: Table, side: str) -> Event:
        moments = {name: self._moment(table, -1e10, -1, 0.5, 2, 5, 9) for name in ("ready_at", "done_at")}
        options = {"speed": self._speed(table.metric)} if side == "row" else moments | {"to": self._place(table)}
        return {name: value for name, value in options.items() if self._chance.random() < 0.5}

    def _routes(self, table: Table) -> Event:
        chance = self._chance
        routes = []
        for _ in range(chance.randint(0, 2 * self._largest)):
            row, col = self._id(table, "row"), self._id(table, "col")
            ends = [
                self._place(table) if end is None or chance.random() < 0.1 else end
                for end in table.ends(str(row), str(col))
            ]
            seconds = chance.choice([*[None, 0, 0.5, 1, 2, 3, 7, 40] * 30, -1])
            routes.append({"row": row, "col": col, "from": ends[0], "to": ends[1], "seconds": seconds})
        return {"op": "set_routes", "routes": routes, **self._stamp(table)}

    def _configure(self, table: Table) -> Event:
        chance = self._chance
        options = {
            "radius": chance.choice([0, 2, 2.5, 5]) * (40 if table.metric == "haversine" else 1),
            "threshold": self._draw(chance),
            "switch_penalty": abs(self._draw(chance)),
            "emit": chance.choice(["on_change", "on_query"]),
            "emit_every": chance.choice([0.5, 2]),
            "split": chance.random() < 0.5,
            **self._later_settings(),
            **({"default_weight": self._draw(chance)} if table.has_default else {}),
            **(self._time_settings(table.metric) if table.is_timed else {}),
        }
        names = chance.sample(list(options), chance.randint(0, 3))
        event = {"op": "configure"} | {name: options[name] for name in names}
        if chance.random() < 0.4:
            event["unset"] = chance.sample(list(options), 2)
        return event | ({"metric": "manhattan"} if chance.random() < 0.02 else {})

    def _moment(self, table: Table, *offsets: float) -> float:
        return max(0, round(table.now / 10**6 + self._chance.choice(offsets), 6))

    def _respelled(self, at: Any) -> Any:
        if not self._stamps or not isinstance(at, dict):
            return at
        lat, lon = at.values()
        spellings = [{"lat": lat, "lng": lon}, {"latitude": lat, "longitude": lon}, at | {"accuracy": 9}]
        return self._chance.choice([at, at, at, *spellings, {"type": "Point", "coordinates": [lon, lat]}])

    def _stamp(self, table: Table, **flags: float) -> Event:
        """Returns perhaps an `as_of`, and each flag with its chance."""
        if not self._stamps:
            return {}
        chance = self._chance
        fields: Event = {flag: chance.random() < 0.9 for flag, share in flags.items() if chance.random() < share}
        if chance.random() < 0.6:
            fields["as_of"] = self._moment(table, -6, -2, -1, -0.25, 0, 0, 0, 0, 0.25, 0.25, 0.5, 100)
        return fields | ({"as_of": 1.7e12} if chance.random() < 0.01 else {})

    def _place(self, table: Table) -> Any:
        chance = self._chance
        kind = len(table.init["rows"])  # anything that lasts as long as the problem
        if table.init.get("metric") != "haversine":
            dimensions = [2, 2, 1, 3, 5][kind % 5] + (chance.random() < 0.02)
            return [chance.choice([chance.randint(-2, 2), chance.uniform(-3, 3)]) for _ in range(dimensions)]
        if chance.random() < 0.05:
            return {"lat": chance.uniform(-90, 90), "lon": chance.uniform(-180, 180)}
        lat, lon = _PLACES[kind % len(_PLACES)]
        lat = min(90, max(-90, lat + chance.randint(-3, 3) * 0.0004))
        lon += chance.randint(-3, 3) * (60 if abs(lat) > 80 else 0.0004)
        return {"lat": lat, "lon": lon - 360 * (lon > 180)}

    def _traits(self, table: Table, side: str) -> Event:
        chance = self._chance
        traits: Event = {}
        has_metric = "metric" in table.init
        if chance.random() < (0.85 if has_metric else 0.01):
            traits["at"] = self._respelled(self._place(table))
        if chance.random() < (0.2 if has_metric or self._offers else 0.005):
            more = [3, "3", *[["a", 3], ["b"]] * (side == "col")] if self._offers else []
            tags = chance.choices(["a", "b", *more], k=chance.randint(0, 2))
            # Earlier releases refuse tags without a metric, and every release refuses a position there.
            traits["at" if not (has_metric or self._offers) else "tags" if side == "row" else "needs"] = tags
        if chance.random() < 0.3:
            traits["priority"] = chance.choice([0, 1, -2, 100, self._draw(chance), self._draw(chance)])
        if chance.random() < 0.25:
            traits["ttl"] = chance.choice([0, 0.5, 2, 2, 5, 30])
        if self._stamps and chance.random() < 0.15:
            traits["not_before"] = self._moment(table, -1e10, -1, 0, 0.5, 2, 2, 5)
        # About half of the problems never get one, and any other may get its first at any event.
        if self._stamps and len(table.init["rows"]) % 2 and chance.random() < 0.25:
            traits |= chance.choice([*[self._bounds()] * 12, {"minimum": 1}, {"minimum": 2}, {"capacity": 1.5}])
        if self._offers and chance.random() < (0.2 if side == "col" else 0.003):
            rows = [self._id(table, "row", chance.random() < 0.15) for _ in range(2)]
            traits["pinned_to"] = chance.choice([*[rows[0], rows[:1], []] * 6, rows, rows, -0.5])
        if self._offers and (table.is_timed or chance.random() < 0.005):
            traits |= self._time_traits(table, side)
        return traits

    def _upsert(self, table: Table, side: str, other: str) -> Event:
        chance = self._chance
        new = len(table.lines[side]) < self._largest and chance.random() < 0.3
        event = {"op": f"upsert_{side}", side: self._id(table, side, new), **self._traits(table, side)}
        if chance.random() < (0.15 if "metric" in table.init else 0.7):
            event["weights"] = {line: self._weight() for line in [*table.lines[other], "gone"] if chance.random() < 0.5}
        return event | self._stamp(table, if_exists=0.3)

    def _weight(self) -> Any:
        return None if self._chance.random() < self._forbidden else self._draw(self._chance)

    def _id(self, table: Table, side: str, new: bool = False) -> Any:
        chance = self._chance
        away = [line for its_side, line in table.away if its_side == side]
        if away and chance.random() < (0.5 if new else 0.1):
            return chance.choice(away)
        if new or not table.lines[side] or chance.random() < 0.02:
            number = chance.randrange(3 * self._largest)
            return chance.choice([number, str(number), f"{side[0]}{number}", f"é{number}"])
        line = chance.choice(list(table.lines[side]))
        return int(line) if line.isdigit() and chance.random() < 0.5 else line

    def _weights(self, table: Table, against: str) -> Event:
        chance, lines = self._chance, table.lines[against]
        has_metric = "metric" in table.init
        if chance.random() < (0.02 if has_metric else 0.5):
            return {"weights": [self._weight() for _ in range(len(lines) + (chance.random() < 0.02))]}
        named = {line: self._weight() for line in lines if chance.random() < (0.15 if has_metric else 0.8)}
        if chance.random() < 0.1:
            return {"weights": named | {"gone": 1}, "ignore_unknown": chance.random() < 0.8}
        return {"weights": named}

    def _change(self, table: Table) -> Event:
        chance = self._chance
        side, other = chance.sample(["row", "col"], 2)
        verb = chance.choice(["cell"] * 4 + ["set"] * 3 + ["add"] * 2 + ["remove", "vertex", "pin", "unpin"])
        if self._offers and chance.random() < (0.15 if table.is_timed else 0.002):
            return self._routes(table)
        if self._modern and chance.random() < (0.6 if "metric" in table.init else 0.25):
            return {"op": "tick"} if chance.random() < 0.1 else self._upsert(table, side, other)
        if self._stamps and chance.random() < 0.12:
            return self._configure(table)
        lenient = {"ignore_unknown": True} if self._modern and chance.random() < 0.3 else {}
        if verb in ("add", "vertex") and len(table.lines[side]) >= self._largest:
            verb = "remove"
        if verb == "vertex" and len(table.lines[other]) < self._largest:
            return {"op": "add_vertex"}
        if verb in ("set", "add"):
            traits = self._traits(table, side) if self._modern and verb == "add" else {}
            line = self._id(table, side, verb == "add")
            return {"op": f"{verb}_{side}", side: line, **self._weights(table, other), **traits}
        if self._offers and table.pins and chance.random() < 0.08:  # Such a removal often has to wait.
            return {"op": "remove_row", "row": chance.choice(sorted(table.pins))[0], **self._stamp(table, final=0.2)}
        if verb == "remove":
            return {
                "op": f"remove_{side}",
                side: self._id(table, side, bool(lenient)),
                **lenient,
                **self._stamp(table, final=0.2),
            }
        if verb == "unpin" and self._stamps and chance.random() < 0.5:
            row, col = chance.choice(
                [*sorted(table.pins), *sorted(table.awaited), (self._id(table, "row"), self._id(table, "col"))]
            )
            return {"op": "unpin", "row": row, "col": col if chance.random() < 0.8 else self._id(table, "col")}
        if verb == "unpin":
            return {
                "op": "unpin",
                "row": chance.choice([*sorted({row for row, _ in table.pins}), self._id(table, "row")]),
                **lenient,
            }
        cell = {"row": self._id(table, "row"), "col": self._id(table, "col")}
        if self._stamps and chance.random() < 0.5:
            cell["force" if verb == "pin" else "ignore_unknown"] = True
        if self._offers and verb == "pin":
            cell |= self._stamp(table)
        return {"op": "pin", **cell} if verb == "pin" else {"op": "set_cell", **cell, "weight": self._weight()}
