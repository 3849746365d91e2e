"""What a problem knows of its pins, beside the solver's having them. engine/pinning.py has the rules."""

from typing import NamedTuple

from stream_dap.model.axis import COL
from stream_dap.model.memory import Key
from stream_dap.model.pair_map import IdPair, PairMap
from stream_dap.model.timers import Alarm, Timers
from stream_dap.model.undo import UndoLog
from stream_dap.protocol.parts import Id

NO_STAMP = -1  # A pin from before format 4 has this.


class Removal(NamedTuple):
    stamp: int
    is_final: bool


class Pins:
    __slots__ = ("awaited", "ended", "leaving", "stamps", "stated", "to_check")

    def __init__(self, undo: UndoLog, alarm: Alarm) -> None:
        self.stamps: dict[IdPair, int] = {}  # It has the pairs that are pinned or awaited.
        self.ended: dict[Key, int] = {}  # A live column's pins have last ended at this stamp.
        self.stated: PairMap[Id] = PairMap(undo)  # `pinned_to` names these pairs, and spells the row's id so.
        self.awaited: PairMap[bool] = PairMap(undo)  # These are stated, and their row is missing.
        self.leaving: dict[Key, Removal] = {}  # These rows are live only because they have a newer pin.
        self.to_check: Timers[Key] = Timers({}, undo, alarm)  # These rows are leaving, and have just lost a pin.

    def why_waiting(self, line: Key) -> str | None:
        """Returns what keeps a line from getting a further pair, in the words of an explanation."""
        if line[0] == COL:
            return "awaits_row" if self.awaited.degree(line) else None
        return "leaving" if line in self.leaving else None
