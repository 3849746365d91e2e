"""When time alone changes the answer of a problem whose cost is time."""

from stream_dap._native import ProblemSolver, microseconds
from stream_dap.model.settings import Settings
from stream_dap.model.timers import NEVER, Alarm, Timers
from stream_dap.model.undo import UndoLog

_STEP, _OFFER, _ROUTE = range(3)


class Timetable:
    __slots__ = ("_solver", "_undo", "horizon", "now", "route_waits", "timers")

    def __init__(self, solver: ProblemSolver, undo: UndoLog, alarm: Alarm) -> None:
        self.now = 0  # This is the formula's, which moves in steps.
        self.horizon = 0  # No line has been given a later moment, so from then on a step changes no weight.
        self.route_waits: dict[str, int] = {}  # By column, it says since when an offer has waited for its route.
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
        given = settings.of_time()
        step = microseconds(given["time_step"])
        self._undo.record(setattr, self, "now", self.now)
        self.now = clock // step * step
        self.timers.set(_STEP, self.now + step)
        rates = (given[name] for name in ("speed", "detour", "pickup_weight", "trip_weight", "route_drift"))
        self._solver.set_time_cost(*rates, self.now)
        self.plan_end_of_routes(settings)

    def plan_end_of_routes(self, settings: Settings) -> None:
        """The timer may be early, as routes also end when their lines move."""
        oldest = self._solver.oldest_route()
        self.timers.set(_ROUTE, None if oldest is None else oldest + microseconds(settings.of_time()["route_ttl"]))

    def set_route_waits(self, waits: dict[str, int]) -> None:
        self._undo.record(setattr, self, "route_waits", self.route_waits)
        self.route_waits = waits

    def note_moment(self, moment: int) -> None:
        self._undo.record(setattr, self, "horizon", self.horizon)
        self.horizon = max(self.horizon, moment)

    def pass_time(self, settings: Settings, clock: int) -> bool:
        """Returns whether the pairs, or the offers among them, may have changed."""
        due = self.timers.take_due(clock)
        has_changed = _OFFER in due or (_STEP in due and self.horizon > self.now)
        if _ROUTE in due:
            oldest = self._solver.oldest_route()
            self._solver.end_routes_until(clock - microseconds(settings.of_time()["route_ttl"]))
            has_changed |= oldest != self._solver.oldest_route()
            self.plan_end_of_routes(settings)
        if _STEP in due:
            self.set_clock(settings, clock)
        return has_changed

    def next_change(self) -> int:
        step = self.timers.times.get(_STEP) if self.horizon > self.now else None
        return min(step or NEVER, self.next_offer or NEVER, self.timers.times.get(_ROUTE) or NEVER)
