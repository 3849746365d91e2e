"""Keeps a problem's whole assignment from its results. It does no I/O. docs/following.md gives the recipe."""

import secrets

from stream_dap.client.encoding import encode
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.errors import StreamDapError
from stream_dap.protocol.parts import Id, Pair

Assignment = dict[Id, Id]  # It gives each row's column.
Pairs = dict[Pair, None]  # This is a set that keeps its order.


class Follower:
    def __init__(self) -> None:
        self.current: Pairs | None = None  # It is None until the first question is answered.
        self.urgent = True  # The next question should not wait.
        self.is_waiting = False  # A question has not been answered yet.
        self._told: Pairs = {}  # The next `changes` will start from these.
        self._emits = False
        self._token = f"watch-{secrets.token_hex(8)}"

    def has_question(self) -> bool:
        """Whether `current` could go out of date with no result to say so."""
        return not self.is_waiting and (self.urgent or not self._emits or self.current != self._told)

    def question(self) -> bytes:
        """It assumes nothing, and so takes no `changes` away from anyone else."""
        include = ["changes", "settings"] if self.current is not None else ["changes", "settings", "assignment"]
        self.is_waiting = True
        self.urgent = False
        return encode(
            {"op": "query", "id": self._token, "include": include, "assume": [], "split": True, "ignore_unknown": True}
        )

    def hear(self, reply: Result | RefusedEvent) -> bool:
        """Takes the problem's replies in order. Returns whether `current` has changed."""
        before = self.current
        if isinstance(reply, RefusedEvent):
            if reply.id == self._token:
                raise reply
            self.urgent |= reply.code == "result_too_large"
        elif reply.id == self._token:
            self._hear_own(reply)
        elif self.current is not None and not reply.assumed:
            self._hear_other(reply)
        return self.current is not before and self.current != before

    def _hear_own(self, result: Result) -> None:
        settings = result.settings or {}
        self.is_waiting = False
        self._emits = settings.get("emit") == "on_change" or settings.get("emit_every") is not None
        if result.reset:
            self._told = {}
        if result.assignment is None or result.changes is None:
            self.current = _folded(self._told, result)
            return
        self.current = {(row, col): None for row, col, _ in result.assignment}
        self._told = _changed(self.current, removed=result.changes["added"], added=result.changes["removed"])

    def _hear_other(self, result: Result) -> None:
        if result.changes is not None:
            self.current = self._told = _folded(self._told, result)
            self.urgent |= result.reset  # The problem may have other settings now.
        elif result.assignment is not None:
            self.current = {(row, col): None for row, col, _ in result.assignment}


def presented(pairs: Pairs, as_set: bool) -> Assignment | set[Pair]:
    """Returns the pairs as `watch` yields them."""
    if as_set:
        return set(pairs)
    by_row = dict(pairs.keys())
    if len(by_row) < len(pairs):
        raise StreamDapError("a row has several columns, which a dictionary cannot hold: watch with pairs=True")
    return by_row


def _folded(pairs: Pairs, result: Result) -> Pairs:
    return _changed({} if result.reset else pairs, **(result.changes or {}))


def _changed(pairs: Pairs, removed: list[Pair], added: list[Pair]) -> Pairs:
    fresh = dict(pairs)
    for pair in removed:
        fresh.pop(pair, None)
    fresh.update(dict.fromkeys(added))
    return fresh
