"""A problem's open offers and cooldowns, and what its next `changes` must tell. engine/offers.py has the rules."""

from stream_dap.model.pair_map import IdPair, PairMap
from stream_dap.model.timers import Alarm, Timers
from stream_dap.model.undo import UndoLog
from stream_dap.protocol.parts import Id

Happening = tuple[str, Id, Id] | tuple[str, Id, Id, str]  # These are a result's list, a row, a column and a reason.
LINE = "line"  # In a problem with `table`, this kind has the side and the id of a line that has come or gone.

_LEAST_HAPPENINGS_KEPT = 10_000


class Offers:
    __slots__ = ("cooldowns", "cooling", "until")

    def __init__(self, undo: UndoLog, alarm: Alarm) -> None:
        self.until: Timers[IdPair] = Timers({}, undo, alarm)
        self.cooldowns: Timers[IdPair] = Timers({}, undo, alarm)
        self.cooling: PairMap[bool] = PairMap(undo)  # It finds the cooldowns of a line that comes back.

    def set_cooldown(self, pair: IdPair, end: int | None) -> None:
        self.cooldowns.set(pair, end)
        self.cooling.set(pair, None if end is None else True)


class Happenings:
    """What has become of offers and pins since the last result with `changes`, oldest first."""

    __slots__ = ("_undo", "entries", "most_pairs", "omitted")

    def __init__(self, undo: UndoLog) -> None:
        self.entries: list[Happening] = []
        self.omitted = 0  # So many older ones were not kept.
        self.most_pairs = 0  # The problem has held this many pairs when one was added.
        self._undo = undo

    def add(self, happening: Happening, held_pairs: int) -> None:
        self._undo.record(self.entries.pop)
        self.entries.append(happening)
        if held_pairs > self.most_pairs:
            self.replace(self.entries, self.omitted, held_pairs)

    def clear(self) -> None:
        if self.entries:
            self.replace([], 0, 0)

    def trim(self) -> None:
        """Bounds the memory of a problem whose `changes` nobody asks for. A pair's life has three happenings."""
        kept = max(_LEAST_HAPPENINGS_KEPT, 3 * self.most_pairs)
        if len(self.entries) > kept + kept // 4:
            self.replace(self.entries[-kept:], self.omitted + len(self.entries) - kept, self.most_pairs)

    def replace(self, entries: list[Happening], omitted: int, most_pairs: int) -> None:
        self._undo.record(self._put, self.entries, self.omitted, self.most_pairs)
        self._put(entries, omitted, most_pairs)

    def _put(self, entries: list[Happening], omitted: int, most_pairs: int) -> None:
        self.entries = entries
        self.omitted = omitted
        self.most_pairs = most_pairs
