"""Decodes the message formats 0 and 1. Brokers before Kafka 4 still take them, and old segments still hold them."""

import io
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from typing import IO, NamedTuple

from stream_dap.kafka.wire import compression
from stream_dap.kafka.wire.records import KEY_BYTES, Record, oversize

_HEADER = struct.Struct(">qiIbb")  # These are the offset, the length, the checksum, the format and the attributes.
_CHECKED_FROM = 16
_TIME = struct.Struct(">q")
_SIZE = struct.Struct(">i")
_APPEND_TIME = 0x08
_NO_TIME = -1


class _Message(NamedTuple):
    offset: int
    version: int
    attributes: int
    time: int
    key: bytes | None
    value: bytes | None


def read(data: bytes, longest: int) -> Iterator[Record]:
    """Yields the records of one message. If it is compressed, its value holds the messages of a whole batch."""
    _, _, checksum, _, attributes = _HEADER.unpack_from(data)
    if zlib.crc32(data[_CHECKED_FROM:]) != checksum:
        raise ValueError("it fails its checksum")
    codec = attributes & compression.CODEC_MASK
    (outer,) = _messages(io.BytesIO(data), len(data) if codec else longest)
    if not codec:
        yield outer.offset, outer.time, outer.key, outer.value, None
        return
    packed = outer.value or b""
    base = 0
    if outer.version == 0:
        packed = compression.with_standard_header(codec, packed)
    else:  # The inner offsets are relative, and the outer one is that of the last record.
        (last,) = deque(_messages(compression.decompressing(codec, packed), 0), maxlen=1)
        base = outer.offset - last.offset
    for inner in _messages(compression.decompressing(codec, packed), longest):
        time = outer.time if attributes & _APPEND_TIME else inner.time
        yield base + inner.offset, time, inner.key, inner.value, None


def _messages(stream: IO[bytes], longest: int) -> Iterator[_Message]:
    while header := stream.read(_HEADER.size):
        offset, _, _, version, attributes = _HEADER.unpack(header)
        time = _TIME.unpack(stream.read(_TIME.size))[0] if version else _NO_TIME
        key, _ = _field(stream, KEY_BYTES)
        value, size = _field(stream, longest)
        yield _Message(offset, version, attributes, time, key, oversize(size) if size > longest else value)


def _field(stream: IO[bytes], most_bytes: int) -> tuple[bytes | None, int]:
    """Returns the start of a key or a value, and its whole size."""
    (size,) = _SIZE.unpack(stream.read(_SIZE.size))
    if size < 0:
        return None, size
    start = stream.read(min(size, most_bytes))
    compression.skip(stream, size - len(start))
    return start, size
