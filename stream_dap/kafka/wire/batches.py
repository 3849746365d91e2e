"""Decodes the committed records of a fetch. A batch is decompressed in pieces, so none can fill the memory."""

import gzip
import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from aiokafka.codec import snappy_decode
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c, decode_varint

from stream_dap import _native
from stream_dap.kafka.connection import BrokerError

# A record is its offset, timestamp, key, value and raw headers.
Record = tuple[int, int, bytes | None, bytes | None, bytes | None]

_PREFIX = struct.Struct(">qi4xb")  # Every batch format starts with an offset, a length and a version.
_HEADER = struct.Struct(">q9xIhiqqq6xi")
_LENGTH_END = 12  # A batch's length counts the bytes from here on.
_CHECKED_FROM = 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_PIECE_BYTES = 2**20
_ROOM_BESIDE_VALUE = 2**21
_KEY_BYTES = 2**16  # This is more than any limit on keys allows.


class Oversize(bytes):
    """Stands in for a value that is far past the limit, and was skipped without being held."""

    size = 0

    def __len__(self) -> int:
        return self.size


class Gap(Exception):
    """Offsets are missing, which only compaction does."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


class _Batch(NamedTuple):
    first: int
    checksum: int
    attributes: int
    last_delta: int
    first_time: int
    last_time: int
    producer: int
    records: int


@dataclass
class Fetch:
    """Holds what a broker gave for one partition from offset `start` on."""

    partition: int
    start: int
    data: bytes
    aborted: Sequence[tuple[int, int]] = ()  # Each transaction is given by its producer and first offset.

    def __post_init__(self) -> None:
        self._spans = list(_whole_batches(self.data))
        self.end = max(self.start, _end_of(self._batch(*self._spans[-1]))) if self._spans else self.start

    def _batch(self, begin: int, end: int) -> memoryview:
        return memoryview(self.data)[begin:end]

    def records(self, longest_value: int, gaps_until: int) -> Iterator[list[Record]]:
        """Yields the records in lists of about a megabyte. Raises Gap if offsets are missing from `gaps_until` on."""
        expected = self.start
        aborted = sorted(self.aborted, key=lambda transaction: -transaction[1])
        aborting = set()
        for begin, end in self._spans:
            data = self._batch(begin, end)
            if _PREFIX.unpack_from(data)[2] < 2:
                yield [record for record in _read_legacy(bytes(data)) if record[0] >= self.start]
                expected = _end_of(data)
                continue
            batch = _Batch(*_HEADER.unpack_from(data))
            last = batch.first + batch.last_delta
            if last < self.start:
                continue
            if calc_crc32c(data[_CHECKED_FROM:]) != batch.checksum:
                raise BrokerError(f"the batch at offset {batch.first} of partition {self.partition} fails its checksum")
            if batch.first > max(expected, gaps_until) or (batch.records <= batch.last_delta and last >= gaps_until):
                raise Gap(expected)
            expected = last + 1
            while aborted and aborted[-1][1] <= last:
                aborting.add(aborted.pop()[0])
            if batch.attributes & _CONTROL:
                aborting.discard(batch.producer)
            elif not (batch.attributes & _TRANSACTIONAL and batch.producer in aborting):
                for run in _read(batch, data, longest_value + _ROOM_BESIDE_VALUE):
                    yield run if batch.first >= self.start else [record for record in run if record[0] >= self.start]


def _whole_batches(data: bytes) -> Iterator[tuple[int, int]]:
    """Yields where each whole batch begins and ends. A fetch may end in the middle of a batch."""
    begin = 0
    while begin + _PREFIX.size <= len(data):
        end = begin + _LENGTH_END + _PREFIX.unpack_from(data, begin)[1]
        if end > len(data):
            return
        yield begin, end
        begin = end


def _end_of(batch: memoryview) -> int:
    offset, _, version = _PREFIX.unpack_from(batch)
    return int(offset + 1 + (_Batch(*_HEADER.unpack_from(batch)).last_delta if version >= 2 else 0))


def _read_legacy(data: bytes) -> list[Record]:
    """Reads the formats from before Kafka 0.11, which Kafka 4 no longer writes."""
    batch = MemoryRecords(data).next_batch()
    return [(old.offset, -1 if old.timestamp is None else old.timestamp, old.key, old.value, None) for old in batch]


def _read(batch: _Batch, data: memoryview, longest: int) -> Iterator[list[Record]]:
    one_time = bool(batch.attributes & _APPEND_TIME)
    time = batch.last_time if one_time else batch.first_time
    stream = _decompressing(batch.attributes & _CODEC, bytes(data[_HEADER.size :]))
    held = b""
    wanted = _PIECE_BYTES
    while piece := stream.read(wanted):
        held += piece
        wanted = _PIECE_BYTES
        while True:
            run, taken = _native.read_records(held, batch.first, time, one_time, longest)
            yield run
            held = held[taken:]
            if len(held) < 2 * _KEY_BYTES:
                break
            length, body = decode_varint(bytearray(held[:10]), 0)
            if length <= longest:
                wanted = body + length - len(held)
                break
            yield [_skip_oversize(held, stream, body, length, batch.first, time)]
            held = held[body + length :]


def _skip_oversize(held: bytes, stream: IO[bytes], body: int, length: int, first_offset: int, time: int) -> Record:
    """Reads past the record that `held` starts with. Its key and headers are kept, so its sender hears the refusal."""
    head = bytearray(held[: 2 * _KEY_BYTES])
    _, at = decode_varint(head, body + 1)
    offset_delta, at = decode_varint(head, at)
    key_size, at = decode_varint(head, at)
    value = Oversize()
    value.size = length
    key = None if key_size < 0 else bytes(head[at : at + min(key_size, _KEY_BYTES)])
    headers_at = end = body + length
    if key_size <= _KEY_BYTES:
        value_size, at = decode_varint(head, at + max(key_size, 0))
        if end - at - value_size <= _KEY_BYTES:
            headers_at = at + value_size
    _skip(stream, headers_at - len(held))
    headers = held[headers_at:end] + stream.read(max(0, end - max(headers_at, len(held))))
    return first_offset + offset_delta, time, key, value, headers or None


def _skip(stream: IO[bytes], count: int) -> None:
    while count > 0 and (piece := stream.read(min(count, _PIECE_BYTES))):
        count -= len(piece)


def _decompressing(codec: int, data: bytes) -> Any:
    packed = io.BytesIO(data)
    if codec == 1:
        return gzip.GzipFile(fileobj=packed)
    if codec == 2:  # Snappy expands about twentyfold at most, so it needs no stream.
        return io.BytesIO(snappy_decode(data))
    if codec == 3:
        import lz4.frame

        return lz4.frame.LZ4FrameFile(packed)
    if codec == 4:
        import zstandard

        return zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    return packed
