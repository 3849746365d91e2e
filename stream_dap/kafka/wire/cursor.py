"""Tracks where one partition is being read, and notices when its log is no longer the one that was read.

An unclean election can cut a log back, and publishers then fill the same offsets with other records. Those have a
later leader epoch, and two logs that agree on the epoch of one offset agree on all before it (KIP-320). So whenever the
epoch changes, the last batch is fetched again. That needs no other request, and works on any broker.
"""

from dataclasses import dataclass

from stream_dap.kafka.wire.batches import Fetch
from stream_dap.state.records import NO_EPOCH


class Diverged(Exception):
    """The log has other records below `offset` than those that were applied."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


@dataclass
class Cursor:
    position: int
    epoch: int  # This is the leader epoch that the next batch is expected to have.
    heard: float  # The partition's leader last answered at this time.
    end: int = 0  # The partition ends here, open transactions included.
    backlog_end: int | None = None  # The readable records ended here at the first fetch.
    is_full: bool = False
    error: str | None = None  # The broker has answered the last fetch with this.
    new_epoch: int | None = None  # While it is set, the batch before `position` is to be fetched again.

    def next_offset(self) -> int:
        return self.position if self.new_epoch is None else self.position - 1

    def admits(self, fetch: Fetch) -> bool:
        """Returns whether the fetch has new records that are known to continue what was read."""
        if self.new_epoch is not None:
            if fetch.epoch_at(self.position - 1) not in (NO_EPOCH, self.epoch):
                raise Diverged(self.position)
            self.accept_new_epoch()
        if fetch.end <= self.position:
            return False
        if self.epoch not in (NO_EPOCH, fetch.first_epoch()):
            self.new_epoch = fetch.first_epoch()
        return self.new_epoch is None

    def accept_new_epoch(self) -> None:
        if self.new_epoch is not None:
            self.epoch = self.new_epoch
        self.new_epoch = None

    def advance(self, fetch: Fetch) -> None:
        self.position = fetch.end
        self.epoch = fetch.epoch_at(fetch.end - 1)
        self.new_epoch = None
