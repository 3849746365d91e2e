"""Keeps a problem's whole assignment from its results. It does no I/O. docs/following.md gives the recipe."""

import secrets
from collections.abc import Iterable

from stream_dap.client.encoding import encode
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.errors import StreamDapError
from stream_dap.protocol.parts import Id, Pair

Assignment = dict[Id, Id]  # It gives each row's column.
Pairs = dict[Pair, None]  # This is a set that keeps its order.


def question(token: str, include: list[str], is_assumed: bool) -> bytes:
    """One that assumes nothing leaves no trace, and so takes no `changes` away from anyone else."""
    query = {"op": "query", "id": token, "include": include, "split": True, "ignore_unknown": True}
    return encode(query | {"assume": []} if is_assumed else query)


class Follower:
    """Changes its copy in place, so a result costs what it changes."""

    def __init__(self) -> None:
        self.current: Pairs = {}
        self.has_answer = False
        self.urgent = True  # The next question should not wait.
        self.is_waiting = False  # A question has not been answered yet.
        self._by_row: Assignment = {}  # It is right if it is as long as `current`.
        self._knows_published = False
        self._ahead: Pairs = {}  # By these `current` differs from the pairs that the next `changes` will start from.
        self._unseen: Pairs = {}  # By these it differs from what the caller has last taken.
        self._was_taken = False
        self._emits = False
        self._token = f"watch-{secrets.token_hex(8)}"

    def has_question(self) -> bool:
        """Whether `current` could go out of date with no result to say so."""
        is_published = self._knows_published and not self._ahead
        return not self.is_waiting and (self.urgent or not self._emits or not is_published)

    def question(self) -> bytes:
        """A silent problem gets a real query, as only that becomes the previous answer for `switch_penalty`."""
        self.is_waiting = True
        self.urgent = False
        if not self._knows_published:
            return question(self._token, ["changes", "settings", "published"], is_assumed=True)
        return question(self._token, ["changes" if self._emits else "assignment", "settings"], self._emits)

    def has_news(self) -> bool:
        return self.has_answer and (bool(self._unseen) or not self._was_taken)

    def take_changes(self) -> dict[str, list[Pair]]:
        """Returns how `current` has changed since the last call."""
        unseen, self._unseen = self._unseen, {}
        self._was_taken = True
        added = [pair for pair in unseen if pair in self.current]
        return {"added": added, "removed": [pair for pair in unseen if pair not in self.current]}

    def present(self, as_set: bool) -> Assignment | set[Pair]:
        """Returns a copy of the pairs as `watch` yields them, and takes the changes."""
        changes = self.take_changes()
        if as_set:
            return set(self.current)
        for row, _ in changes["removed"]:
            self._by_row.pop(row, None)
        self._by_row.update(changes["added"])
        if len(self._by_row) < len(self.current):
            raise StreamDapError("a row has several columns, which a dictionary cannot hold: watch with pairs=True")
        return self._by_row.copy()

    def hear(self, reply: Result | RefusedEvent) -> bool:
        """Takes the problem's replies in order. Returns whether there are changes to take."""
        if isinstance(reply, RefusedEvent):
            if reply.id == self._token:
                raise reply
            self.urgent |= reply.code == "result_too_large"
        elif reply.id == self._token:
            self._hear_own(reply)
        elif self._knows_published and not reply.assumed:
            self._hear_other(reply)
        return self.has_news()

    def _hear_own(self, result: Result) -> None:
        settings = result.settings or {}
        self.is_waiting = False
        self._emits = settings.get("emit") == "on_change" or settings.get("emit_every") is not None
        if result.changes is None:
            self._go_to(pair[:2] for pair in result.assignment or ())
            self._knows_published &= not self._emits  # It may be another problem now.
            self.has_answer = True
            return
        if result.reset or result.published is not None:
            self._go_to(() if result.reset else result.published or ())
            self._ahead.clear()
        self._knows_published = True
        if not self._emits and not result.absent:
            self.urgent = True
            self._flip(list(self._unseen))  # Only a real query may answer for a silent problem.
        else:
            self._fold(result.changes)
            self.has_answer = True

    def _hear_other(self, result: Result) -> None:
        if result.changes is not None:
            if result.reset:
                self._go_to(result.changes["added"])
            else:
                self._fold(result.changes)
            self._ahead.clear()
            self.urgent |= result.reset  # The problem may have other settings now.
            self._emits |= result.reset  # It must not get a real query until those are known.
            self.has_answer = True
        elif result.assignment is not None:
            self._go_to(pair[:2] for pair in result.assignment)
            self.has_answer = True

    def _fold(self, changes: dict[str, list[Pair]]) -> None:
        self._flip(list(self._ahead))
        self._flip([pair for pair in changes["removed"] if pair in self.current])
        self._flip([pair for pair in changes["added"] if pair not in self.current])

    def _go_to(self, pairs: Iterable[Pair]) -> None:
        wanted = dict.fromkeys(pairs)
        self._flip([pair for pair in self.current if pair not in wanted])
        self._flip([pair for pair in wanted if pair not in self.current])

    def _flip(self, pairs: list[Pair]) -> None:
        """Adds the pairs that `current` lacks, and removes the others."""
        for held in (self.current, self._ahead, self._unseen):
            for pair in pairs:
                if pair in held:
                    del held[pair]
                else:
                    held[pair] = None
