"""Notices when another worker has stored the state of other input than ours, as after an unclean election.

A cursor compares only what this worker has read. One that lags may read the new log while the changelog holds the old,
and its journal entries would then join two histories.
"""

import heapq
from bisect import bisect_right

from stream_dap.kafka.wire.cursor import Diverged
from stream_dap.state.records import NO_EPOCH


class EpochCheck:
    def __init__(self) -> None:
        self._starts: list[int] = []  # Our input has each of `_epochs` from this offset on.
        self._epochs: list[int] = []
        self._claims: list[tuple[int, int]] = []  # This is a heap of what `note_stored` was given.

    def note_read(self, batches: list[tuple[int, int]]) -> None:
        """Notes the first offset and the leader epoch of each batch of a fetch."""
        for start, epoch in batches:
            if not self._epochs or (epoch != self._epochs[-1] and start > self._starts[-1]):
                self._starts.append(start)
                self._epochs.append(epoch)

    def note_stored(self, end: int, epoch: int) -> None:
        """Notes that the changelog gives the input just before `end` this epoch."""
        if epoch != NO_EPOCH:
            heapq.heappush(self._claims, (end, epoch))

    def check(self, applied: int) -> None:
        while self._claims and self._claims[0][0] <= applied:
            end, epoch = heapq.heappop(self._claims)
            at = bisect_right(self._starts, end - 1) - 1
            if at >= 0 and self._epochs[at] not in (NO_EPOCH, epoch):
                raise Diverged(end)
