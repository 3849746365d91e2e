"""Decodes the committed records of a fetch. A batch is decompressed in pieces, so none can fill the memory."""

import logging
import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

from aiokafka.record.util import calc_crc32c, decode_varint

from stream_dap import _native
from stream_dap.kafka.topics import Topic
from stream_dap.kafka.wire import compression, legacy
from stream_dap.kafka.wire.compression import PIECE_BYTES
from stream_dap.kafka.wire.records import KEY_BYTES, Gap, Record, Unreadable, oversize
from stream_dap.state.records import NO_EPOCH

log = logging.getLogger(__name__)

# Every format starts with an offset, a length and a version. In the current one, the leader epoch lies between.
_PREFIX = struct.Struct(">qiib")
_HEADER = struct.Struct(">q9xIhiqqq6xi")
_LENGTH_END = 12  # A batch's length counts the bytes from here on.
_SHORTEST_LEGACY = 14
_CHECKED_FROM = 21
_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x08, 0x10, 0x20
_ROOM_BESIDE_VALUE = 2**21
_DAMAGE = *compression.ERRORS, struct.error, IndexError


class _Batch(NamedTuple):
    first: int
    checksum: int
    attributes: int
    last_delta: int
    first_time: int
    last_time: int
    producer: int
    records: int

    @property
    def last(self) -> int:
        return self.first + self.last_delta


@dataclass
class Fetch:
    """Holds what a broker gave for one partition from offset `start` on."""

    partition: int
    start: int
    data: bytes
    aborted: Sequence[tuple[int, int]] = ()  # Each transaction is given by its producer and first offset.
    topic: Topic | None = None

    def __post_init__(self) -> None:
        self._spans = list(_whole_batches(self.data))
        self.end = max(self.start, _end_of(self._batch(*self._spans[-1]))) if self._spans else self.start

    def _batch(self, begin: int, end: int) -> memoryview:
        return memoryview(self.data)[begin:end]

    def is_empty(self) -> bool:
        return not self._spans

    def has_bad_length(self) -> bool:
        """Returns whether the first batch's length is impossible, so that nothing after it can be found."""
        return len(self.data) >= _PREFIX.size and not _has_possible_length(self.data, 0)

    def epochs(self) -> list[tuple[int, int]]:
        """Returns the first offset and the leader epoch of each batch."""
        batches = [self._batch(*span) for span in self._spans]
        return [(_PREFIX.unpack_from(batch)[0], _epoch_of(batch)) for batch in batches]

    def first_epoch(self) -> int:
        """Returns the leader epoch of the first batch that has new records."""
        return _epoch_of(self._batch_from(self.start))

    def epoch_at(self, offset: int) -> int:
        """Returns the leader epoch of the batch that holds this offset, or NO_EPOCH if there is none."""
        if not self._spans or offset >= _end_of(self._batch(*self._spans[-1])):
            return NO_EPOCH
        batch = self._batch_from(offset)
        return _epoch_of(batch) if _PREFIX.unpack_from(batch)[0] <= offset else NO_EPOCH

    def _batch_from(self, offset: int) -> memoryview:
        at = bisect_right(self._spans, offset, key=lambda span: _end_of(self._batch(*span)))
        return self._batch(*self._spans[at])

    def records(self, longest_value: int, gaps_until: int) -> Iterator[list[Record]]:
        """Yields the records in lists of about a megabyte. From `gaps_until` on, it raises Gap for offsets that are
        missing and Unreadable for a damaged batch. Below that offset it skips both."""
        expected = self.start
        longest = longest_value + _ROOM_BESIDE_VALUE
        aborted = _AbortedTransactions(self.aborted)
        for begin, end in self._spans:
            data = self._batch(begin, end)
            if (following := _end_of(data)) <= self.start:
                if not _is_legacy(data):  # It may be the marker that ends an aborted transaction.
                    aborted.hides(_Batch(*_HEADER.unpack_from(data)))
                continue
            try:
                if _is_legacy(data):
                    yield from _legacy_runs(bytes(data), longest, expected, gaps_until)
                else:
                    yield from self._runs(data, longest, expected, gaps_until, aborted)
            except _DAMAGE as error:
                if following > gaps_until:
                    raise Unreadable(expected, str(error)) from None
                log.warning("skipped the damaged batch at offset %d of partition %d", expected, self.partition)
            expected = following

    def _runs(
        self, data: memoryview, longest: int, expected: int, gaps_until: int, aborted: "_AbortedTransactions"
    ) -> Iterator[list[Record]]:
        batch = _Batch(*_HEADER.unpack_from(data))
        if calc_crc32c(data[_CHECKED_FROM:]) != batch.checksum:
            raise ValueError("it fails its checksum")
        is_thinned = batch.records <= batch.last_delta
        if is_thinned and batch.last >= gaps_until:
            raise Gap(expected)
        if batch.first > max(expected, gaps_until):
            self._check_gap(expected, batch)
        if aborted.hides(batch):
            return
        count = 0
        for run in _read(batch, data, longest):
            count += len(run)
            yield run if batch.first >= self.start else [record for record in run if record[0] >= self.start]
        if count != batch.records:
            raise ValueError(f"it holds {count} records, and says {batch.records}")

    def _check_gap(self, missing: int, batch: _Batch) -> None:
        """Raises Gap unless the broker may have hidden the offsets before this batch.

        Redpanda gives the start of each transaction an offset, and leaves it out of fetches. Other publishers' batches
        may follow it there. Under another name a broker is trusted only with the plainest case, and not in silence.
        """
        if self.topic is None or self.topic.policy != "delete":
            raise Gap(missing)
        if self.topic.is_on_redpanda:
            return
        if batch.first != missing + 1 or batch.attributes & (_TRANSACTIONAL | _CONTROL) != _TRANSACTIONAL:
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

    def hides(self, batch: _Batch) -> bool:
        """Returns whether the batch is a marker or was aborted. It must be given every batch, in order."""
        while self._coming and self._coming[-1][1] <= batch.last:
            self._producers.add(self._coming.pop()[0])
        if batch.attributes & _CONTROL:
            self._producers.discard(batch.producer)
            return True
        return bool(batch.attributes & _TRANSACTIONAL) and batch.producer in self._producers


def _whole_batches(data: bytes) -> Iterator[tuple[int, int]]:
    """Yields where each whole batch begins and ends. A fetch may end in the middle of a batch."""
    begin = 0
    while begin + _PREFIX.size <= len(data) and _has_possible_length(data, begin):
        end = begin + _LENGTH_END + _PREFIX.unpack_from(data, begin)[1]
        if end > len(data):
            return
        yield begin, end
        begin = end


def _has_possible_length(data: bytes, begin: int) -> bool:
    """Checks the one field that no checksum covers."""
    _, length, _, version = _PREFIX.unpack_from(data, begin)
    return bool(length >= (_HEADER.size - _LENGTH_END if version >= 2 else _SHORTEST_LEGACY))


def _is_legacy(batch: memoryview) -> bool:
    return bool(_PREFIX.unpack_from(batch)[3] < 2)


def _epoch_of(batch: memoryview) -> int:
    return NO_EPOCH if _is_legacy(batch) else max(NO_EPOCH, int(_PREFIX.unpack_from(batch)[2]))


def _end_of(batch: memoryview) -> int:
    last = _PREFIX.unpack_from(batch)[0] if _is_legacy(batch) else _Batch(*_HEADER.unpack_from(batch)).last
    return int(last) + 1


def _legacy_runs(data: bytes, longest: int, expected: int, gaps_until: int) -> Iterator[list[Record]]:
    for record in legacy.read(data, longest):
        if record[0] > max(expected, gaps_until):
            raise Gap(expected)
        if record[0] >= expected:
            expected = record[0] + 1
            yield [record]


def _read(batch: _Batch, data: memoryview, longest: int) -> Iterator[list[Record]]:
    one_time = bool(batch.attributes & _APPEND_TIME)
    time = batch.last_time if one_time else batch.first_time
    stream = compression.decompressing(batch.attributes & compression.CODEC_MASK, bytes(data[_HEADER.size :]))
    held = b""
    wanted = PIECE_BYTES
    while piece := stream.read(wanted):
        held += piece
        wanted = PIECE_BYTES
        while True:
            run, taken = _native.read_records(held, batch.first, time, one_time, longest)
            yield run
            held = held[taken:]
            if len(held) < 2 * KEY_BYTES:
                break
            length, body = decode_varint(bytearray(held[:10]), 0)
            if length <= longest:
                wanted = body + length - len(held)
                break
            yield [_skip_oversize(held, stream, body, length, batch.first, time)]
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
