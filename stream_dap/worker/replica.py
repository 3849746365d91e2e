"""Decides when one worker writes for a partition that other workers apply too.

All of them reach the same bytes, so it does not matter who writes, and nobody has to be elected. The rules:

1. Nobody writes what the topic is seen to hold already.
2. The owner writes the rest at once. A standby writes it once it has waited, and the others have been silent.
3. A former owner goes on like an owner until another worker is seen to write, as the new one may be restoring.

A topic that holds a result or a state holds all before it, since every writer goes in order from such a point. So a
wrong guess about the others can cost a repeat, and never a gap.
"""

import math
import queue
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable

from stream_dap.kafka.sending import Outgoing
from stream_dap.protocol import serde
from stream_dap.state.records import NO_EPOCH, Key

Source = tuple[int, float]  # A result answers an input offset, and has an index among the answers to it.

ANSWER_SECONDS = 0.15  # A standby leaves a result, or a tick, to the others for so long.
STORE_SECONDS = 0.5  # It leaves state to them for longer, as a busy owner gathers its journal entries.
_NO_SOURCE: Source = -1, 0


def _source_of(result: Outgoing) -> Source:
    source = serde.read_source(result[1])
    return source[1:] if source else _NO_SOURCE


class Replica:
    """The event loop sets the role, a TopicTail's threads tell what they see, and the partition's thread asks."""

    def __init__(self, is_owner: bool = True, has_peers: bool = False) -> None:
        self.is_owner = is_owner
        self.on_news: Callable[[], None] = lambda: None  # Another worker has written, or the role has changed.
        self.input_end = 0  # The events topic is known to reach at least this far.
        self.stored = 0  # The changelog is seen to cover the input below this offset.
        # Each is a key that the changelog has got, whether its record was no tombstone, and its leader epoch.
        self.changelog_keys: queue.SimpleQueue[tuple[Key, bool, int]] = queue.SimpleQueue()
        self.has_peers = has_peers
        self._is_handing_over = False
        self._answered = _NO_SOURCE
        self._answered_by_us = _NO_SOURCE
        self._stored_by_us = 0
        self._peer_answered_at = -math.inf
        self._peer_stored_at = -math.inf
        self._journal_parts: Counter[Key] = Counter()

    def set_owner(self, is_owner: bool) -> None:
        self._is_handing_over = self.leads() and not is_owner
        self.is_owner = is_owner
        self.on_news()

    def leads(self) -> bool:
        """Returns whether this worker writes without waiting for the others."""
        return self.is_owner or self._is_handing_over

    def has_stored_last(self) -> bool:
        return self._stored_by_us >= max(self.stored, 1)

    def see_result(self, source: Source) -> None:
        is_new = source > self._answered
        is_by_peer = source > self._answered_by_us
        self._answered = max(self._answered, source)
        if is_new and is_by_peer:
            self._peer_answered_at = time.monotonic()
            self.on_news()
        if is_by_peer or not is_new:
            self._is_handing_over = False

    def see_state(self, key: Key, is_live: bool, epoch: int = NO_EPOCH) -> None:
        self.changelog_keys.put((key, is_live, epoch))
        if not is_live or key.end <= self.stored or not self._completes(key):
            return
        self.stored = key.end
        self._journal_parts = Counter({one: count for one, count in self._journal_parts.items() if one.end > key.end})
        if key.end > self._stored_by_us:
            self._peer_stored_at = time.monotonic()
            self._is_handing_over = False
            self.on_news()

    def _completes(self, key: Key) -> bool:
        if key.kind != "journal":
            return key.kind == "manifest"
        entry = key._replace(part=0)
        if key.part == self._journal_parts[entry]:
            self._journal_parts[entry] += 1
        return self._journal_parts[entry] == key.parts

    def unpublished(self, results: list[Outgoing]) -> list[Outgoing]:
        """Returns the results that the topic is not seen to hold. State is stored only after its results."""
        if not self.has_peers or not results:
            return results
        published = max(self._answered, (self.stored - 1, math.inf))
        if _source_of(results[-1]) <= published:
            return []
        return results[bisect_right(results, published, hi=len(results) - 1, key=_source_of) :]

    def answer_time(self, applied_at: float) -> float:
        """Returns when to send results that have been ready since `applied_at`, unless another worker does."""
        return -math.inf if self.leads() else max(applied_at, self._peer_answered_at) + ANSWER_SECONDS

    def store_time(self, applied_at: float, is_blocked: bool) -> float:
        """Returns when to store such a slice. A standby that stores already does not wait while it blocks input."""
        if self.leads() or (is_blocked and self.has_stored_last()):
            return -math.inf
        return max(applied_at, self._peer_stored_at) + STORE_SECONDS

    def tick_delay(self) -> float:
        return 0 if self.leads() else ANSWER_SECONDS

    def will_answer(self, results: list[Outgoing]) -> None:
        if self.has_peers:
            self._answered_by_us = _source_of(results[-1])

    def will_store(self, end: int) -> None:
        self._stored_by_us = end
