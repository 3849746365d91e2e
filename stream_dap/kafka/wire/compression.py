"""Reads Kafka's compressed record sets as streams, in every form that Java and librdkafka take."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import cramjam
import lz4.frame
import zstandard

CODEC_MASK = 0x07  # A batch's attributes name its codec in these bits.
PIECE_BYTES = 2**20
# The codecs raise these for damaged data. lz4 has no error of its own, and raises RuntimeError.
ERRORS = OSError, EOFError, RuntimeError, ValueError, zlib.error, zstandard.ZstdError, cramjam.DecompressionError

_NONE, _GZIP, _SNAPPY, _LZ4, _ZSTD = range(5)
_XERIAL_MAGIC = b"\x82SNAPPY\0"
_XERIAL_HEADER_BYTES = 16  # Two version numbers follow the magic. Writers differ on their byte order.
_LZ4_FLAGS_AT = 4
_LZ4_HAS_CONTENT_SIZE = 0x08


def decompressing(codec: int, data: bytes) -> Any:
    """Returns a binary file of the plain bytes, whose `read` gives fewer than it is asked for only at the end."""
    packed = io.BytesIO(data)
    if codec == _NONE:
        return packed
    if codec == _GZIP:
        return gzip.GzipFile(fileobj=packed)
    if codec == _SNAPPY:  # Snappy expands about twentyfold at most, so it needs no stream.
        return io.BytesIO(b"".join(map(cramjam.snappy.decompress_raw, _snappy_blocks(data))))
    if codec == _LZ4:
        return lz4.frame.LZ4FrameFile(packed)
    if codec == _ZSTD:
        return zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    raise ValueError(f"there is no codec number {codec}")


def skip(stream: IO[bytes], count: int) -> None:
    while count > 0 and (piece := stream.read(min(count, PIECE_BYTES))):
        count -= len(piece)


def _snappy_blocks(data: bytes) -> Iterator[bytes]:
    """Yields the raw blocks. Java frames them as xerial's library does, perhaps in several streams end to end."""
    if not data.startswith(_XERIAL_MAGIC):
        yield data
        return
    at = 0
    while at < len(data):
        if data.startswith(_XERIAL_MAGIC, at):
            at += _XERIAL_HEADER_BYTES
            continue
        begin = at + 4
        at = begin + int.from_bytes(data[at:begin])
        yield data[begin:at]


def with_standard_header(codec: int, data: bytes) -> bytes:
    """Returns the data of a message in format 0, whose LZ4 header has a checksum of the wrong bytes (KIP-57)."""
    if codec != _LZ4:
        return data
    checksum_at = _LZ4_FLAGS_AT + 2 + (8 if data[_LZ4_FLAGS_AT] & _LZ4_HAS_CONTENT_SIZE else 0)
    # The checksum is one byte, so trying each value spares a library for its hash.
    for checksum in range(256):
        header = data[:checksum_at] + bytes([checksum])
        with suppress(RuntimeError):
            lz4.frame.get_frame_info(header)
            return header + data[len(header) :]
    return data
