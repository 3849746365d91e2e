"""Decodes the committed records of a fetch. A batch is decompressed in pieces, so none can fill the memory."""

import logging
import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import IO

from aiokafka.record.util import decode_varint

from stream_dap._native import Batch, Batches, Records
from stream_dap.kafka.topics import Topic
from stream_dap.kafka.wire import compression, legacy
from stream_dap.kafka.wire.compression import PIECE_BYTES
from stream_dap.kafka.wire.records import KEY_BYTES, Gap, Record, Unreadable, oversize
from stream_dap.state.records import NO_EPOCH

log = logging.getLogger(__name__)

_ROOM_BESIDE_VALUE = 2**21
_END = attrgetter("end")
_DAMAGE = *compression.ERRORS, struct.error, IndexError


@dataclass
class Fetch:
    """Holds what a broker gave for one partition from offset `start` on."""

    partition: int
    start: int
    data: bytes
    aborted: Sequence[tuple[int, int]] = ()  # Each transaction is given by its producer and first offset.
    topic: Topic | None = None

    def __post_init__(self) -> None:
        self._batches = Batches(self.data)
        self.end = self.start if self.is_empty() else max(self.start, self._batches[len(self._batches) - 1].end)

    def is_empty(self) -> bool:
        return not self._batches

    def has_bad_length(self) -> bool:
        """Returns whether the first batch's length is impossible, so that nothing after it can be found."""
        return self.is_empty() and self._batches.ends_badly()

    def epochs(self) -> list[tuple[int, int]]:
        """Returns the first offset and the leader epoch of each batch."""
        return [(batch.first, batch.epoch) for batch in map(self._batches.__getitem__, range(len(self._batches)))]

    def first_epoch(self) -> int:
        """Returns the leader epoch of the first batch that has new records."""
        return self._batches[bisect_right(self._batches, self.start, key=_END)].epoch

    def epoch_at(self, offset: int) -> int:
        """Returns the leader epoch of the batch that holds this offset, or NO_EPOCH if there is none."""
        at = bisect_right(self._batches, offset, key=_END)
        return self._batches[at].epoch if at < len(self._batches) and self._batches[at].first <= offset else NO_EPOCH

    def records(self, longest_value: int, gaps_until: int) -> Iterator[Records]:
        """Yields the records, about a megabyte at a time. From `gaps_until` on, it raises Gap for offsets that are
        missing and Unreadable for a damaged batch. Below that offset it skips both."""
        expected = self.start
        longest = longest_value + _ROOM_BESIDE_VALUE
        aborted = _AbortedTransactions(self.aborted)
        at = 0
        while at < len(self._batches):
            plain, following = self._batches.read_plain(at, expected, longest, bool(self.aborted))
            at = max(following, at + 1)
            batch = self._batches[at - 1]
            if following == at:
                yield plain
            elif batch.end > self.start:
                try:
                    yield from self._read_other(batch, longest, expected, gaps_until, aborted)
                except _DAMAGE as error:
                    if batch.end > gaps_until:
                        raise Unreadable(expected, str(error)) from None
                    log.warning("skipped the damaged batch at offset %d of partition %d", expected, self.partition)
            elif not batch.is_legacy:  # It may be the marker that ends an aborted transaction.
                aborted.hides(batch)
            expected = max(batch.end, self.start)

    def _read_other(
        self, batch: Batch, longest: int, expected: int, gaps_until: int, aborted: "_AbortedTransactions"
    ) -> Iterator[Records]:
        if batch.is_legacy:
            yield from _legacy_runs(batch.body(), longest, expected, gaps_until)
            return
        if not batch.is_intact:
            raise ValueError("it fails its checksum")
        if batch.is_thinned and batch.end > gaps_until:
            raise Gap(expected)
        if batch.first > max(expected, gaps_until):
            self._check_gap(expected, batch)
        if aborted.hides(batch):
            return
        count = 0
        for run in _read(batch, longest):
            count += len(run)
            yield run if batch.first >= self.start else Records([one for one in run if one[0] >= self.start])
        if count != batch.count:
            raise ValueError(f"it holds {count} records, and says {batch.count}")

    def _check_gap(self, missing: int, batch: Batch) -> None:
        """Raises Gap unless the broker may have hidden the offsets before this batch.

        Redpanda gives the start of each transaction an offset, and leaves it out of fetches. Other publishers' batches
        may follow it there. Under another name a broker is trusted only with the plainest case, and not in silence.
        """
        if self.topic is None or self.topic.policy not in ("delete", ""):
            raise Gap(missing)
        if self.topic.is_on_redpanda:
            return
        if batch.first != missing + 1 or batch.is_control or not batch.is_transactional:
            raise Gap(missing)
        log.warning(
            "offset %d of partition %d is taken for the hidden start of a transaction. If %s was ever compacted, "
            "an event was lost there",
            *(missing, self.partition, self.topic.name),
        )


class _AbortedTransactions:
    def __init__(self, transactions: Sequence[tuple[int, int]]) -> None:
        self._coming = sorted(transactions, key=lambda transaction: -transaction[1])
        self._producers: set[int] = set()

    def hides(self, batch: Batch) -> bool:
        """Returns whether the batch is a marker or was aborted. It must see all of each transaction, in order."""
        while self._coming and self._coming[-1][1] < batch.end:
            self._producers.add(self._coming.pop()[0])
        if batch.is_control:
            self._producers.discard(batch.producer)
            return True
        return batch.is_transactional and batch.producer in self._producers


def _legacy_runs(data: bytes, longest: int, expected: int, gaps_until: int) -> Iterator[Records]:
    for record in legacy.read(data, longest):
        if record[0] > max(expected, gaps_until):
            raise Gap(expected)
        if record[0] >= expected:
            expected = record[0] + 1
            yield Records([record])


def _read(batch: Batch, longest: int) -> Iterator[Records]:
    stream = compression.decompressing(batch.codec, batch.body())
    held = b""
    wanted = PIECE_BYTES
    while piece := stream.read(wanted):
        held += piece
        wanted = PIECE_BYTES
        while True:
            run, taken = batch.read(held, longest)
            yield run
            held = held[taken:]
            if len(held) < 2 * KEY_BYTES:
                break
            length, body = decode_varint(bytearray(held[:10]), 0)
            if length <= longest:
                wanted = body + length - len(held)
                break
            yield Records([_skip_oversize(held, stream, body, length, batch.first, batch.time)])
            held = held[body + length :]


def _skip_oversize(held: bytes, stream: IO[bytes], body: int, length: int, first_offset: int, time: int) -> Record:
    """Reads past the record that `held` starts with. Its key and headers are kept, so its sender hears the refusal."""
    head = bytearray(held[: 2 * KEY_BYTES])
    _, at = decode_varint(head, body + 1)
    offset_delta, at = decode_varint(head, at)
    key_size, at = decode_varint(head, at)
    key = None if key_size < 0 else bytes(head[at : at + min(key_size, KEY_BYTES)])
    headers_at = end = body + length
    if key_size <= KEY_BYTES:
        value_size, at = decode_varint(head, at + max(key_size, 0))
        if end - at - value_size <= KEY_BYTES:
            headers_at = at + value_size
    compression.skip(stream, headers_at - len(held))
    headers = held[headers_at:end] + stream.read(max(0, end - max(headers_at, len(held))))
    return first_offset + offset_delta, time, key, oversize(length), headers or None
