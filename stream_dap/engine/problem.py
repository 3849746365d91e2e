"""One problem: a solver, the names of its lines, and the events that change it.

Each change checks everything before it touches anything.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from stream_dap.engine.axis import Axis, Id
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import Limits
from stream_dap.solver import Solution, _native
from stream_dap.solver.errors import Refusal
from stream_dap.solver.solver import check_setting, needs_floats

Event = dict[str, Any]
Triple = tuple[Id, Id, float]

_CHEAP_REPAIR = 2**16  # cells read


class Settings(NamedTuple):
    objective: str = "max"
    threshold: float | None = None
    switch_penalty: float = 0
    emit: str = "on_query"


class Answer(NamedTuple):
    """An answer as it was given. Its pairs are only named when someone asks."""

    version: int
    weight: float
    pairs: int
    chosen: Solution | list[Triple]
    rows: list[Id]
    cols: list[Id]

    def assignment(self) -> list[Triple]:
        chosen = self.chosen
        return chosen if isinstance(chosen, list) else _native.triples(chosen, self.rows, self.cols)


class Savepoint(NamedTuple):
    rows: Axis
    cols: Axis
    version: int
    last: Answer | None
    reported: Answer | None


class Problem:
    __slots__ = ("cols", "core", "last", "reported", "rows", "settings", "version")

    def __init__(self, core: _native.Core, rows: Axis, cols: Axis, settings: Settings) -> None:
        self.core, self.rows, self.cols, self.settings = core, rows, cols, settings
        self.version = 0
        self.last: Answer | None = None
        self.reported: Answer | None = None  # the last answer that carried `changes`

    @classmethod
    def create(cls, event: Event, rows: Axis, cols: Axis) -> Problem:
        settings = Settings(**{name: event[name] for name in Settings._fields if name in event})
        for name, choices in (("objective", ("max", "min")), ("emit", ("on_query", "on_change"))):
            if (given := getattr(settings, name)) not in choices:
                raise EventError("bad_field", f"{name} must be {choices[0]!r} or {choices[1]!r}, not {show(given)}")
        lines = [cols.arrange(line, False) for line in event.get("weights", ())]
        modes = settings.threshold, settings.switch_penalty
        floats = needs_floats(lines, *modes)
        for name, value in zip(("threshold", "switch_penalty"), modes):
            try:
                check_setting(name, value, floats)
            except ValueError as error:
                raise EventError("bad_field", f"{error}, not {show(value)}") from None
        core = _native.Core(len(rows.ids), len(cols.ids), settings.objective == "max", *modes, floats, False)
        for at, line in enumerate(lines):
            try:
                core.set_row(at, line)
            except Refusal as refusal:
                raise _explain(refusal, rows, rows.ids[at], cols) from None
        return cls(core, rows, cols, settings)

    def solve(self) -> Answer:
        best = self.core.solve()
        self.rows.shared = self.cols.shared = True
        return Answer(self.version, best.weight, best.pairs, best, self.rows.ids, self.cols.ids)

    def begin(self) -> Savepoint:
        _native.begin(self.core)
        self.rows.shared = self.cols.shared = True
        return Savepoint(self.rows, self.cols, self.version, self.last, self.reported)

    def commit(self) -> None:
        _native.commit(self.core)

    def rollback(self, saved: Savepoint) -> None:
        _native.rollback(self.core)
        self.rows, self.cols, self.version, self.last, self.reported = saved

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undoes whatever happens inside. Repairs that were due anyway are kept if they were costly, or a
        problem that gets only trials would be solved from scratch each time. They can only steer later ties."""
        outer, before = self.begin(), _native.counters(self.core)[0]
        _native.repair(self.core)
        costly, inner = _native.counters(self.core)[0] - before > _CHEAP_REPAIR, self.begin()
        try:
            yield
        except BaseException:
            costly = False  # a refused record is not journaled, so it must change nothing at all
            raise
        finally:
            self.rollback(inner)
            self.commit() if costly else self.rollback(outer)

    def pins(self) -> list[tuple[int, int]]:
        """By position."""
        partners = (_native.pinned_to(self.core, False, i) for i in range(len(self.rows.ids)))
        return [(i, j) for i, j in enumerate(partners) if j >= 0]

    def set_cell(self, event: Event) -> None:
        try:
            self.core.set_cell(self.rows.find(event["row"]), self.cols.find(event["col"]), event["weight"])
        except Refusal as refusal:
            raise _explain_cell(refusal, "weight", event["row"], event["col"]) from None

    def set_row(self, event: Event) -> None:
        at, weights = self.rows.find(event["row"]), event["weights"]
        try:
            self.core.set_row(at, weights if type(weights) is list else _arrange(self.cols, event))
        except Refusal as refusal:
            raise _explain(refusal, self.rows, event["row"], self.cols) from None

    def set_col(self, event: Event) -> None:
        at, weights = self.cols.find(event["col"]), event["weights"]
        try:
            self.core.set_col(at, weights if type(weights) is list else _arrange(self.rows, event))
        except Refusal as refusal:
            raise _explain(refusal, self.cols, event["col"], self.rows) from None

    def add_row(self, event: Event, limits: Limits) -> None:
        self.rows = _add(self.core.add_row, self.rows, self.cols, event, limits)

    def add_col(self, event: Event, limits: Limits) -> None:
        self.cols = _add(self.core.add_col, self.cols, self.rows, event, limits)

    def add_vertex(self, event: Event, limits: Limits) -> None:
        for axis in (self.rows, self.cols):
            axis.check_new(axis.next_id, limits)
        self.core.add_vertex()
        self.rows, self.cols = self.rows.writable(), self.cols.writable()
        for axis in (self.rows, self.cols):
            axis.append(axis.next_id)

    def remove_row(self, event: Event) -> None:
        self.core.remove_row(at := self.rows.find(event["row"]))
        self.rows = self.rows.writable()
        self.rows.remove(at)

    def remove_col(self, event: Event) -> None:
        self.core.remove_col(at := self.cols.find(event["col"]))
        self.cols = self.cols.writable()
        self.cols.remove(at)

    def pin(self, event: Event) -> None:
        i, j = self.rows.find(event["row"]), self.cols.find(event["col"])
        try:
            self.core.pin(i, j)
        except Refusal as refusal:
            why = refusal.reason
            if (other := _native.pinned_to(self.core, False, i)) >= 0:
                why = f"the row is pinned to col {show(self.cols.ids[other])}"
            elif (other := _native.pinned_to(self.core, True, j)) >= 0:
                why = f"the col is pinned to row {show(self.rows.ids[other])}"
            raise EventError(refusal.code, f"row {show(event['row'])}, col {show(event['col'])}: {why}") from None

    def unpin(self, event: Event) -> None:
        self.core.unpin(self.rows.find(event["row"]))


def _arrange(against: Axis, event: Event) -> list[Any]:
    return against.arrange(event["weights"], event.get("ignore_unknown", False))


def _add(add: Any, own: Axis, other: Axis, event: Event, limits: Limits) -> Axis:
    line = event[own.name]
    own.check_new(line, limits)
    try:
        add(_arrange(other, event) if "weights" in event else None)
    except Refusal as refusal:
        raise _explain(refusal, own, line, other) from None
    own = own.writable()
    own.append(line)
    return own


def _explain(refusal: Refusal, own: Axis, line: Id, other: Axis) -> EventError:
    """The kernel's refusal of a line, with ids in place of positions."""
    if refusal.position < 0:
        return EventError(refusal.code, f"weights: {own.name} {show(line)} {refusal.reason}")
    pair = line, other.ids[refusal.position]
    return _explain_cell(refusal, "weights", *(pair if own.name == "row" else pair[::-1]))


def _explain_cell(refusal: Refusal, field: str, row: Id, col: Id) -> EventError:
    cell = f"row {show(row)}, col {show(col)}"
    if refusal.code == "pin_conflict":
        return EventError(refusal.code, f"{field}: {cell} is pinned, so it cannot be forbidden")
    return EventError(refusal.code, f"{field}: {cell} {refusal.reason.replace(' (None)', '')}")
