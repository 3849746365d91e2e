"""Applies fetched records a slice at a time, and gathers what each slice must write."""

from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from time import monotonic, perf_counter

from stream_dap.engine import Rejection, fast_path
from stream_dap.engine.context import JournaledAnswer
from stream_dap.kafka.sending import Outgoing, size
from stream_dap.kafka.topics import Topics
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.records import Record
from stream_dap.protocol.errors import ERROR_PREFIX
from stream_dap.state import journal
from stream_dap.state.changelog import Changelog
from stream_dap.state.records import NO_EPOCH
from stream_dap.worker import replies

# These bound the memory of results, the wait for the first of them, and the wait for a stop.
_SLICE_BYTES = 4 * 2**20
_SLICE_SECONDS = 0.02
_PIECE_RECORDS = 128  # The fast path takes this many records between two looks at the clock.

_NOTHING_TO_SEND: Future[int] = Future()
_NOTHING_TO_SEND.set_result(0)
_key_of = itemgetter(2)


@dataclass
class Slice:
    end: int
    epoch: int = NO_EPOCH  # This is the leader epoch of the input just before `end`.
    count: int = 0
    stale_events: int = 0
    seconds: float = 0
    applied_at: float = 0
    size: int = 0  # This counts the bytes of all that it writes.
    # The journal's entry is packed while the records are in the cache.
    entry: list[bytes] = field(default_factory=list)
    keys: set[bytes] = field(default_factory=set)  # Only accepted records count.
    results: list[Outgoing] = field(default_factory=list)
    errors: list[bytes] = field(default_factory=list)  # They are among the results too.
    dead_letters: list[tuple[Outgoing, Outgoing]] = field(default_factory=list)
    sent: Future[int] = _NOTHING_TO_SEND  # It is done when the broker has the results.

    @property
    def entry_bytes(self) -> int:
        return sum(map(len, self.entry))

    def names(self) -> list[str]:
        """Returns the ids of the problems that the slice has touched."""
        return [key.decode() for key in self.keys]


class Slicer:
    """Cuts one fetch into slices."""

    def __init__(self, fetch: Fetch, changelog: Changelog, topics: Topics) -> None:
        self._changelog = changelog
        self._topics = topics
        self._fetch = fetch
        records = fetch.records(changelog.engine.limits.record_bytes, changelog.origin.gaps_until)
        self._pieces = _in_pieces(records)
        self._left: list[Record] = []  # The last slice ended before these.

    def apply_next(self) -> Slice:
        slice_ = Slice(self._fetch.end)
        start = perf_counter()
        deadline = start + _SLICE_SECONDS
        while piece := self._left or next(self._pieces, []):
            count = self._apply(piece, slice_, deadline)
            slice_.count += count
            self._left = piece[count:]
            if _is_full(slice_, deadline):
                slice_.end = piece[count - 1][0] + 1
                break
        slice_.epoch = self._fetch.epoch_at(slice_.end - 1)
        slice_.seconds = perf_counter() - start
        slice_.applied_at = monotonic()
        return slice_

    def _apply(self, piece: list[Record], slice_: Slice, deadline: float) -> int:
        """Returns how many records it has got through."""
        engine = self._changelog.engine
        published = self._changelog.published
        process = partial(published.process, engine) if published.end else engine.process
        answers: dict[int, list[JournaledAnswer]] = {}
        refused = set()
        for at in range(len(piece)) if published.end else fast_path.sift(engine, piece):
            record = piece[at]
            offset, timestamp, key, value, _ = record
            try:
                outcome = process(key, value, offset, timestamp)
                slice_.stale_events += outcome.stale_events
                if outcome.answers:
                    answers[offset] = outcome.answers
                for result in outcome.results:
                    self._add_result(record, result, slice_)
            except Rejection as rejection:
                refused.add(offset)
                self._refuse(record, rejection, slice_)
            if _is_full(slice_, deadline):
                piece = piece[: at + 1]
                break
        accepted = [record for record in piece if record[0] not in refused] if refused else piece
        packed = journal.pack(accepted, answers)
        slice_.entry.append(packed)
        slice_.size += len(packed)
        slice_.keys.update(map(_key_of, accepted))
        return len(piece)

    def _refuse(self, record: Record, rejection: Rejection, slice_: Slice) -> None:
        letter, notice = replies.dead_letter(record, rejection, self._topics, self._changelog.engine.partition)
        slice_.dead_letters.append((letter, notice))
        slice_.size += size(letter)
        self._add_result(record, rejection.record, slice_)

    def _add_result(self, record: Record, result: bytes, slice_: Slice) -> None:
        slice_.results.append(replies.result(record, result, self._topics.results))
        slice_.size += len(result) + len(record[4] or b"")
        if result.startswith(ERROR_PREFIX):
            slice_.errors.append(result)


def _is_full(slice_: Slice, deadline: float) -> bool:
    return slice_.size >= _SLICE_BYTES or perf_counter() > deadline


def _in_pieces(records: Iterator[list[Record]]) -> Iterator[list[Record]]:
    for run in records:
        for at in range(0, len(run), _PIECE_RECORDS):
            yield run[at : at + _PIECE_RECORDS]
