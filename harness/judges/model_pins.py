"""The model's pins and offers. Table, in model_table.py, adds the lines and the weights that these rules ask about."""

from abc import ABC, abstractmethod
from typing import Any

Event = dict[str, Any]
Key = tuple[str, str]  # This is a side and a line.
Names = tuple[str, str]  # These are a row and a column.
SIDES = "row", "col"


class Invalid(Exception):
    """The record must be refused."""


def require(condition: object) -> None:
    if not condition:
        raise Invalid


def microseconds(seconds: float) -> int:
    return round(seconds * 10**6)


def touching(pairs: Any, side: str, line: str) -> list[Names]:
    return [pair for pair in pairs if pair[SIDES.index(side)] == line]


def is_trip(col: Event) -> bool:
    return "to" in col and bool(col.get("done_at"))


class PinsAndOffers(ABC):
    init: Event
    now: int
    knows_offers: bool
    lines: dict[str, dict[str, Any]]
    traits: dict[Key, Event]

    def __init__(self) -> None:
        self.pins: dict[Names, float] = {}  # Each has its stamp.
        self.awaited: dict[Names, float] = {}
        self.pins_ended: dict[str, float] = {}  # It goes by column.
        self.leaving: dict[str, bool] = {}  # Each of these rows says whether its removal is final.
        self.offers: dict[Names, int] = {}
        self.cooldowns: dict[Names, int] = {}
        self.happenings: tuple[tuple[Any, ...], ...] = ()

    @abstractmethod
    def capacity(self, side: str, line: str) -> int: ...

    @abstractmethod
    def weight(self, row: str, col: str, *ignored: str) -> Any: ...

    @abstractmethod
    def is_early(self, key: Key) -> bool: ...

    def spelled(self, pair: Names) -> list[Any]:
        return [self.lines[side][line] for side, line in zip(SIDES, pair)]

    def _note(self, kind: str, pair: Names, *reason: str) -> None:
        is_told = kind == "offers_ended" or "offer_ttl" in self.init or "pins" in self.init.get("include", ())
        if is_told and self.knows_offers:
            self.happenings += ((kind, *self.spelled(pair), *reason),)

    def is_closed(self, row: str, col: str) -> bool:
        is_early = self.is_early(("row", row)) or self.is_early(("col", col))
        return is_early or row in self.leaving or bool(touching(self.awaited, "col", col))

    def _oldest_offers_first(self) -> list[Names]:
        rows, cols = (list(self.lines[side]) for side in SIDES)
        return sorted(self.offers, key=lambda pair: (self.offers[pair], rows.index(pair[0]), cols.index(pair[1])))

    def _is_full(self, side: str, line: str, offers: Any) -> bool:
        return len(touching([*self.pins, *offers], side, line)) >= self.capacity(side, line) + self.trips(side, line)

    def trips(self, side: str, line: str) -> int:
        """Returns how many of a line's pins take none of its capacity."""
        return (
            sum(is_trip(self.traits["col", col]) for _, col in touching(self.pins, side, line)) if side == "row" else 0
        )

    def has_room_for_pin(self, pair: Names, side: str, line: str, others: Any) -> bool:
        return (side == "row" and is_trip(self.traits["col", pair[1]])) or not self._is_full(side, line, others)

    def end_offers(self, pairs: list[Names], reason: str) -> None:
        for pair in pairs:
            del self.offers[pair]
            self._note("offers_ended", pair, reason)

    def withdraw_offers(self, reason: str) -> None:
        kept: list[Names] = []
        for pair in self._oldest_offers_first():
            has_room = not any(self._is_full(*key, kept) for key in zip(SIDES, pair))
            if has_room and not self.is_closed(*pair) and self.weight(*pair, "radius") is not None:
                kept.append(pair)
            else:
                self.end_offers([pair], reason)

    def time_out_offers(self) -> bool:
        """Returns whether a pair has cooled down."""
        for pair, until in list(self.offers.items()):
            if until <= self.now:
                self.end_offers([pair], "timed_out")
                self.cooldowns[pair] = until + microseconds(self.init.get("offer_cooldown", 300))
        before = self.cooldowns
        self.cooldowns = {pair: end for pair, end in before.items() if end > self.now}
        return len(self.cooldowns) < len(before)

    def hold(self, pair: Names, stamp: float) -> None:
        """Pins a pair, whatever stands against it."""
        if pair in self.offers:
            self.end_offers([pair], "accepted")
        elif pair not in self.pins:
            for side, line in zip(SIDES, pair):
                while (own := touching(self._oldest_offers_first(), side, line)) and not self.has_room_for_pin(
                    pair, side, line, own
                ):
                    self.end_offers(own[-1:], "taken")
        if pair not in self.pins:
            self._note("pinned", pair)
        self.pins[pair] = max(stamp, self.pins.get(pair, stamp))

    def let_go(self, pair: Names, reason: str) -> float:
        """Ends a pin, or the wait for one, and returns its stamp."""
        if pair in self.awaited:
            return self.awaited.pop(pair)
        self._note("released", pair, reason)
        return self.pins.pop(pair)

    def _is_stated(self, pair: Names) -> bool:
        return pair[0] in self.traits["col", pair[1]].get("pinned_to", {})

    def note_end(self, col: str, stamp: float) -> None:
        self.pins_ended[col] = max(stamp, self.pins_ended.get(col, -1))

    def newest_pin(self, side: str, line: str) -> float:
        ended = self.pins_ended.get(line, -1) if side == "col" else -1
        return max([ended, *(self.pins[pair] for pair in touching(self.pins, side, line))])

    def unpin(self, pair: Names) -> None:
        self.note_end(pair[1], max(self.now, self.let_go(pair, "unpinned")))
        traits = self.traits["col", pair[1]]
        stated = {text: row for text, row in traits.get("pinned_to", {}).items() if text != pair[0]}
        self.traits["col", pair[1]] = traits | {"pinned_to": stated}

    def release_others(self, col: str, rows: dict[str, Any]) -> None:
        for pair in touching([*self.pins, *self.awaited], "col", col):
            if pair[0] not in rows:
                self.let_go(pair, "reassigned" if rows else "unpinned")

    def state(self, col: str, stamp: float) -> None:
        """Gives a column the pins of its `pinned_to`."""
        pairs = [(row, col) for row in self.traits["col", col]["pinned_to"]]
        for pair in sorted(pairs, key=lambda pair: pair not in self.offers):
            if pair[0] in self.lines["row"]:
                self.hold(pair, stamp)
            else:
                self.awaited[pair] = max(stamp, self.awaited.get(pair, stamp))
        if touching(self.awaited, "col", col):
            self.end_offers(touching(self.offers, "col", col), "taken")

    def greet_rows(self) -> None:
        for pair in sorted(pair for pair in self.awaited if pair[0] in self.lines["row"]):
            self.hold(pair, self.awaited.pop(pair))

    def part_with(self, side: str, line: str) -> None:
        """Ends what a line holds, just before it leaves."""
        self.end_offers(touching(self.offers, side, line), f"{side}_left")
        for pair in touching([*self.pins, *self.awaited], side, line):
            stamp = self.let_go(pair, f"{side}_left")
            if side == "row" and self._is_stated(pair):
                self.awaited[pair] = stamp
                self.end_offers(touching(self.offers, "col", pair[1]), "taken")
            elif side == "row":
                self.note_end(pair[1], stamp + 1)
        (self.leaving if side == "row" else self.pins_ended).pop(line, None)
