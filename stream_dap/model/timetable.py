"""When time alone changes the answer of a problem whose cost is time."""

from stream_dap._native import ProblemSolver, microseconds
from stream_dap.model.settings import Settings
from stream_dap.model.timers import NEVER, Alarm, Timers
from stream_dap.model.undo import UndoLog

_STEP, _OFFER = 0, 1


class Timetable:
    __slots__ = ("_solver", "_undo", "horizon", "now", "timers")

    def __init__(self, solver: ProblemSolver, undo: UndoLog, alarm: Alarm) -> None:
        self.now = 0  # This is the formula's, which moves in steps.
        self.horizon = 0  # No line has been given a later moment, so from then on a step changes no weight.
        self.timers: Timers[int] = Timers({}, undo, alarm)
        self._solver = solver
        self._undo = undo

    @property
    def next_offer(self) -> int | None:
        """At this time a pair of the last `changes` is due to become an offer."""
        return self.timers.times.get(_OFFER)

    @next_offer.setter
    def next_offer(self, time: int | None) -> None:
        self.timers.set(_OFFER, time)

    def set_clock(self, settings: Settings, clock: int) -> None:
        """Gives the solver these settings, and the time."""
        *rates, seconds = settings.of_time().values()
        step = microseconds(seconds)
        self._undo.record(setattr, self, "now", self.now)
        self.now = clock // step * step
        self.timers.set(_STEP, self.now + step)
        self._solver.set_time_cost(*rates, self.now)

    def note_moment(self, moment: int) -> None:
        self._undo.record(setattr, self, "horizon", self.horizon)
        self.horizon = max(self.horizon, moment)

    def pass_time(self, settings: Settings, clock: int) -> bool:
        """Returns whether the pairs, or the offers among them, may have changed."""
        due = self.timers.take_due(clock)
        has_changed = _OFFER in due or (_STEP in due and self.horizon > self.now)
        if _STEP in due:
            self.set_clock(settings, clock)
        return has_changed

    def next_change(self) -> int:
        step = self.timers.times.get(_STEP) if self.horizon > self.now else None
        return min(step or NEVER, self.next_offer or NEVER)
