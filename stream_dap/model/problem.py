"""One problem: its solver, the ids of its lines, its clock, and what has been answered."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, compress, count
from typing import Any

from stream_dap._native import Answer, Ids, ProblemSolver, ProblemState, Solution
from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.clock import Clock, line_of
from stream_dap.model.memory import Key, Memory
from stream_dap.model.offers import LINE, Happening, Happenings, Offers
from stream_dap.model.pair_map import IdPair
from stream_dap.model.pins import Pins
from stream_dap.model.settings import Settings
from stream_dap.model.timers import NEVER
from stream_dap.model.timetable import Timetable
from stream_dap.model.undo import UndoLog
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.parts import Id

_CHEAP_REPAIR_SCANS = 256
PAIR_CHARGE = 32  # A cooldown, or a row in a `pinned_to`, takes the memory of so many of a solver's pairs.


class Problem(ProblemState):
    def __init__(self, solver: ProblemSolver, rows: Axis, cols: Axis, settings: Settings, now: int = 0) -> None:
        self.solver = solver
        self.rows = rows
        self.cols = cols
        self.undo = UndoLog(solver)
        self.clock = Clock(self.undo, settings.clock == "event", now)
        super().__init__(solver, self.clock, (rows.ids, cols.ids))
        self.memory = Memory(self.undo, self.clock.alarm, settings.memory_span())
        self.pins = Pins(self.undo, self.clock.alarm)
        self.offers = Offers(self.undo, self.clock.alarm)
        self.happenings = Happenings(self.undo)
        self.timetable = Timetable(solver, self.undo, self.clock.alarm)
        self._put_settings(settings, NEVER)
        self._renew_time_cost()
        self.plan_emit()
        self.reset_due = bool(settings.table)  # Subscribers may hold something else than `reported`.
        self.result_due = False  # Subscribers are owed the parts of `include`, even if there are no changes.
        self.has_lost_lines = False  # A line has left since the last call of `compact`.

    @classmethod
    def empty(cls) -> Problem:
        solver = ProblemSolver.create(0, 0, True, None, 0, False, None)
        return cls(solver, Axis(ROW, Ids([]), 0), Axis(COL, Ids([]), 0), Settings())

    def axis(self, side: int) -> Axis:
        return self.rows if side == ROW else self.cols

    def axes_of(self, event: dict[str, Any]) -> tuple[Axis, Axis]:
        """Returns the side of the one line that an event names, and then the other side."""
        return (self.rows, self.cols) if "row" in event else (self.cols, self.rows)

    def key_at(self, side: int, slot: int) -> Key:
        return side, str(self.ids[side][slot])

    def pair_at(self, row: int, col: int) -> IdPair:
        return str(self.rows.ids[row]), str(self.cols.ids[col])

    def slots_of(self, pair: IdPair) -> tuple[int, int]:
        """Returns the slots of a pair's lines, with -1 for one that is not live."""
        return self.rows.ids.find(pair[ROW]), self.cols.ids.find(pair[COL])

    def live_slots(self, side: int) -> Iterator[int]:
        return compress(count(), self.solver.alive()[side])

    def charge(self) -> int:
        """Returns what it counts as against its partition's limit."""
        return self.solver.charge + self.other_charge()

    def other_charge(self) -> int:
        """Returns what it counts as beside its solver."""
        return self.memory.charge + PAIR_CHARGE * (len(self.pins.stated) + len(self.offers.cooling))

    def configure(self, settings: Settings) -> None:
        """Takes other settings, which its solver already has."""
        self.undo.record(self._put_settings, self.settings, self.next_emit)
        self.reset_due |= settings.table != self.settings.table
        has_same_period = settings.period() == self.settings.period()
        self._put_settings(settings, self.next_emit if has_same_period else NEVER)
        if not has_same_period:
            self.plan_emit()
        self.memory.set_span(settings.memory_span())
        self._renew_time_cost()

    def _renew_time_cost(self) -> None:
        if self.settings.cost == "time":
            self.timetable.set_clock(self.settings, self.clock.now)

    def _put_settings(self, settings: Settings, next_emit: int) -> None:
        self.settings = settings
        self.on_change = settings.emit == "on_change"
        self.next_emit = next_emit

    def solve(self) -> Answer:
        return self.answer(self.solver.solve())

    def answer(self, solution: Solution) -> Answer:
        return Answer(self.version, solution, self.ids)

    def name_new_line(self, axis: Axis, line: Id) -> int:
        """Gives an id to the line that the solver has just added, and returns its slot."""
        self.undo.record(axis.undo_append, axis.next_id)
        if self.settings.table:
            self.note((LINE, axis.side, line))
        return axis.append(line)

    def remove_line(self, axis: Axis, slot: int) -> None:
        """Removes a line and remembers nothing of it. Ops call `departures.leave`."""
        self.clock.forget(line_of(axis.side, slot))
        if self.settings.table:
            self.note((LINE, axis.side, axis.ids[slot]))
        self.solver.remove_line(axis.side, slot)
        self.undo.record(axis.ids.add, slot)
        axis.ids.discard(slot)
        self.has_lost_lines = True

    def must_wait(self, side: int, slot: int) -> bool:
        """Returns whether a line may get no further pair for now."""
        is_early = self.clock.waits.times.get(line_of(side, slot)) is not None
        return is_early or self.pins.why_waiting(self.key_at(side, slot)) is not None

    def renew_waiting(self, side: int, slot: int) -> None:
        self.solver.set_waiting(side, slot, self.must_wait(side, slot))

    def note(self, happening: Happening) -> None:
        lines = sum(self.solver.shape) if self.settings.table else 0
        self.happenings.add(happening, lines + len(self.pins.stamps) + len(self.offers.until.times))

    def set_alarm(self) -> int:
        """Returns when `departures.pass_time` next has work to do. The alarm may have been earlier than that."""
        timers = self.clock.deadlines, self.memory.forgetting, self.pins.to_check, self.timetable.timers
        self.clock.alarm.time = min(self._next_wait_over(), *(one.earliest() for one in timers))
        return self.clock.alarm.time

    def _next_wait_over(self) -> int:
        return min(self.clock.waits.earliest(), self.offers.until.earliest(), self.offers.cooldowns.earliest())

    def plan_emit(self) -> bool:
        """Sets the end of the present period of `emit_every`. Returns whether the one before has ended."""
        has_ended = self.clock.now >= self.next_emit
        if period := self.settings.period():
            self.next_emit = (self.clock.now // period + 1) * period
        return has_ended

    def needs_clock(self) -> bool:
        """Returns whether anything in it waits for a time."""
        return (
            bool(self.clock.ttls) or self.timetable.horizon > 0 or min(self._next_wait_over(), self.next_emit) != NEVER
        )

    def renew_guard(self) -> None:
        """Tells simple events of the state that they cannot read. Call it after any general op."""
        due = min(self.clock.alarm.time, self.next_emit)
        flags = bool(self.memory.weights), self._owes_news(), self.on_change, self.settings.offer_ttl is not None
        always = [*(self.settings.include or ()), *["routed"] * (self.settings.routes is not None)]
        self.set_guard(due, self.other_charge(), *flags, always)

    def next_tick(self) -> int:
        """Returns when a worker should send a tick, because time alone may then change an answer."""
        if self.clock.by_event:
            return NEVER
        # Finding the very first deadline would cost a step for each renewal, and an early tick does no harm.
        deadline = self.clock.deadlines.earliest(most_steps=8)
        if self.settings.cost == "time" and self.settings.emits_by_itself():
            deadline = min(deadline, self.timetable.next_change())
        return min(deadline, self._next_wait_over(), self.next_emit if self._may_have_news() else NEVER)

    def _may_have_news(self) -> bool:
        last = self.last
        if last is None or last.version != self.version:
            return True
        if last is self.announced:  # It had no news, or was too large to send.
            return False
        return last is not self.reported or self._owes_news()

    def _owes_news(self) -> bool:
        return self.reported is None or self.has_news() or self.reset_due or self.result_due

    def has_news(self) -> bool:
        """Returns whether something has happened that the next `changes` must follow up."""
        return self.clock.has_news() or bool(self.happenings.entries)

    def compact(self) -> None:
        """Gives back the slots of lines that have left, once there are many. Call it between records only."""
        self.has_lost_lines = False
        self.clock.trim_expired()
        self.memory.weights.tidy()
        alive = self.solver.compact()
        if alive is None:
            return
        self.rows = self.rows.compacted(alive[ROW])
        self.cols = self.cols.compacted(alive[COL])
        self.ids = self.rows.ids, self.cols.ids
        self.clock.renumber([list(accumulate(side, initial=0)) for side in alive])

    def _begin(self, is_trial: bool) -> None:
        self.undo.begin(is_trial)
        owed = self.reset_due, self.result_due
        self.undo.record(self._restore, self.version, self.last, self.reported, *owed, self.has_lost_lines)
        self.clock.save()

    def _restore(self, *saved: Any) -> None:
        self.version, self.last, self.reported, self.reset_due, self.result_due, self.has_lost_lines = saved

    @contextmanager
    def atomic(self) -> Iterator[None]:
        """Undoes all that was done inside if an event is refused there."""
        self._begin(is_trial=False)
        try:
            yield
        except EventError:
            self.undo.rollback()
            raise
        self.undo.commit()

    @contextmanager
    def undone(self) -> Iterator[None]:
        """Undoes all that was done inside, whatever happens."""
        self._begin(is_trial=True)
        try:
            yield
        finally:
            self.undo.rollback()

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undoes all that was done inside. Repairs that were due anyway are kept if they were costly, or a
        problem that gets only trials would be solved from scratch each time. They can only steer later ties."""
        self._begin(is_trial=True)
        keeps_repairs = False  # A refused record is not journaled, so it must change nothing at all.
        try:
            scans = self.solver.repair()
            with self.undone():
                yield
            keeps_repairs = scans > _CHEAP_REPAIR_SCANS
        finally:
            if keeps_repairs:
                self.undo.commit()
            else:
                self.undo.rollback()
