"""Turns a problem's results into what happens to its offers and pins. It does no I/O."""

import secrets
from collections import deque
from typing import Any, Literal, NamedTuple

from stream_dap.client.following import question
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.errors import StreamDapError
from stream_dap.protocol.errors import show
from stream_dap.protocol.parts import HAPPENINGS, Id, Pair


class Happening(NamedTuple):
    """`kind` is the list of a result that tells of it. Only `offered` has `until`, and only an end has a `reason`."""

    kind: Literal["offered", "offers_ended", "pinned", "released"]
    row: Id
    col: Id
    until: float | None = None
    reason: str | None = None


class OfferFollower:
    """It asks what is open at the start, and again whenever the results may have left something out."""

    def __init__(self) -> None:
        self.ready: deque[Happening] = deque()
        self.has_answer = False
        self.urgent = True
        self.is_waiting = False
        self._offers: dict[Pair, float] = {}
        self._pins: dict[Pair, None] = {}
        self._known: Result | None = None  # The next `changes` will start with the happenings of this answer.
        self._token = f"offers-{secrets.token_hex(8)}"

    def has_question(self) -> bool:
        return self.urgent and not self.is_waiting

    def question(self) -> bytes:
        self.is_waiting = True
        self.urgent = False
        return question(self._token, ["changes", "offers", "pins", "settings"], is_assumed=True)

    def hear(self, reply: Result | RefusedEvent) -> bool:
        """Takes the problem's replies in order. Returns whether anything is ready."""
        if isinstance(reply, RefusedEvent):
            if reply.id == self._token:
                raise reply
        elif reply.id == self._token:
            self._hear_own(reply)
        elif self.has_answer and reply.changes is not None and not reply.assumed:
            self._take_lists(reply)
            self._known = None
            self.urgent |= reply.reset or reply.happenings_omitted > 0
        return bool(self.ready)

    def _hear_own(self, result: Result) -> None:
        settings = result.settings or {}
        if not result.absent and "offer_ttl" not in settings and "pins" not in settings.get("include", ()):
            raise StreamDapError(f"problem {show(result.problem)} has neither an offer_ttl nor pins in its include")
        if self.has_answer:
            self._take_lists(result)
        self.has_answer = True
        self.is_waiting = False
        self._known = result
        offers = {(row, col): until for row, col, until in result.offers or ()}
        pins = dict.fromkeys(result.pins or ())
        for pair in [pair for pair in self._offers if pair not in offers]:
            self._end_offer(*pair, "reset")
        for pair in [pair for pair in self._pins if pair not in pins]:
            self._release(*pair, "reset")
        for pair, until in offers.items():
            self._offer(*pair, until)
        for pair in pins:
            self._pin(*pair)

    def _take_lists(self, result: Result) -> None:
        ended, pinned, released, offered = (self._news(result, name) for name in HAPPENINGS)
        for entry in ended:
            self._end_offer(*entry)
        # A pin may come and go several times, so what is pinned now decides which of the two lists is next.
        while pinned or released:
            if released and (not pinned or released[0][:2] in self._pins):
                self._release(*released.popleft())
            else:
                self._pin(*pinned.popleft())
        for entry in offered:
            self._offer(*entry)

    def _news(self, result: Result, name: str) -> deque[Any]:
        entries = getattr(result, name) or []
        known = getattr(self._known, name, None) or []
        return deque(entries[len(known) :] if entries[: len(known)] == known else entries)

    def _offer(self, row: Id, col: Id, until: float) -> None:
        if self._offers.get((row, col)) != until:
            self._end_offer(row, col, "reset")
            self._release(row, col, "reset")
            self._offers[row, col] = until
            self.ready.append(Happening("offered", row, col, until))

    def _end_offer(self, row: Id, col: Id, reason: str) -> None:
        if self._offers.pop((row, col), None) is not None:
            self.ready.append(Happening("offers_ended", row, col, reason=reason))

    def _pin(self, row: Id, col: Id) -> None:
        if (row, col) not in self._pins:
            self._pins[row, col] = None
            self.ready.append(Happening("pinned", row, col))

    def _release(self, row: Id, col: Id, reason: str) -> None:
        if (row, col) in self._pins:
            del self._pins[row, col]
            self.ready.append(Happening("released", row, col, reason=reason))
