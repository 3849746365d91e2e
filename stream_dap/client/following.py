"""Keeps a problem's whole assignment from its results. It does no I/O. docs/following.md gives the recipe."""

import secrets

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
    def __init__(self) -> None:
        self.current: Pairs | None = None
        self.urgent = True  # The next question should not wait.
        self.is_waiting = False  # A question has not been answered yet.
        self._told: Pairs | None = None  # The next `changes` will start from these.
        self._emits = False
        self._token = f"watch-{secrets.token_hex(8)}"

    @property
    def has_answer(self) -> bool:
        return self.current is not None

    def has_question(self) -> bool:
        """Whether `current` could go out of date with no result to say so."""
        return not self.is_waiting and (self.urgent or not self._emits or self.current != self._told)

    def question(self) -> bytes:
        """A silent problem gets a real query, as only that becomes the previous answer for `switch_penalty`."""
        self.is_waiting = True
        self.urgent = False
        if self._told is None:
            return question(self._token, ["changes", "settings", "assignment"], is_assumed=True)
        return question(self._token, ["changes" if self._emits else "assignment", "settings"], self._emits)

    def hear(self, reply: Result | RefusedEvent) -> bool:
        """Takes the problem's replies in order. Returns whether `current` has changed."""
        before = self.current
        if isinstance(reply, RefusedEvent):
            if reply.id == self._token:
                raise reply
            self.urgent |= reply.code == "result_too_large"
        elif reply.id == self._token:
            self._hear_own(reply)
        elif self._told is not None and not reply.assumed:
            self._hear_other(reply)
        return self.current is not before and self.current != before

    def _hear_own(self, result: Result) -> None:
        settings = result.settings or {}
        self.is_waiting = False
        self._emits = settings.get("emit") == "on_change" or settings.get("emit_every") is not None
        if result.assignment is not None:
            pairs = {(row, col): None for row, col, _ in result.assignment}
        else:
            pairs = _folded(self._told, result)
        if result.reset:
            self._told = {}
        elif result.changes is None and self._emits:  # It may be another problem now.
            self._told = None
        elif result.changes is not None and self._told is None:
            self._told = _changed(pairs, removed=result.changes["added"], added=result.changes["removed"])
        if result.assumed and not self._emits and not result.absent:
            self.urgent = True
        else:
            self.current = pairs

    def _hear_other(self, result: Result) -> None:
        if result.changes is not None:
            self.current = self._told = _folded(self._told, result)
            self.urgent |= result.reset  # The problem may have other settings now.
            self._emits |= result.reset  # It must not get a real query until those are known.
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


def _folded(pairs: Pairs | None, result: Result) -> Pairs:
    return _changed({} if result.reset or pairs is None else pairs, **(result.changes or {}))


def _changed(pairs: Pairs, removed: list[Pair], added: list[Pair]) -> Pairs:
    fresh = dict(pairs)
    for pair in removed:
        fresh.pop(pair, None)
    fresh.update(dict.fromkeys(added))
    return fresh
