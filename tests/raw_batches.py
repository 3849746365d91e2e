"""Builds Kafka's batches byte by byte, in forms that today's producers no longer write."""

import gzip
import struct
import zlib

import cramjam
import lz4.frame
import zstandard
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4
APPEND_TIME, CONTROL = 0x08, 0x20
HEADER_BYTES = 61


def batch(first, records, codec=0, producer=-1, epoch=0):
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 2**31 - 1)
    for offset, timestamp, key, value, headers in records:
        builder.append(offset - first, timestamp, key, value, headers)
    built = bytes(builder.build())
    return struct.pack(">q", first) + built[8:12] + struct.pack(">i", epoch) + built[16:]


def altered(data, attribute, pack=bytes):
    """Returns the batch with another attribute, and with its records passed through `pack`."""
    checked = data[21:22] + bytes([data[22] | attribute]) + data[23:HEADER_BYTES] + pack(data[HEADER_BYTES:])
    return (
        data[:8] + struct.pack(">i", len(checked) + 9) + data[12:17] + struct.pack(">I", calc_crc32c(checked)) + checked
    )


def xerial(plain, versions=b"\0\0\0\1\0\0\0\1"):
    blocks = [bytes(cramjam.snappy.compress_raw(plain[at : at + 50])) for at in range(0, len(plain), 50)]
    return b"\x82SNAPPY\0" + versions + b"".join(len(block).to_bytes(4) + block for block in blocks)


def in_halves(pack):
    return lambda plain: pack(plain[:20]) + pack(plain[20:])


def lz4_of_format_0(plain):
    """Kafka then hashed the magic number too, so the checksum after the two bytes of flags was this."""
    frame = lz4.frame.compress(plain, block_linked=False, store_size=False, block_size=lz4.frame.BLOCKSIZE_MAX64KB)
    assert frame[4:7] == b"\x60\x40\x82"
    return frame[:6] + b"\x1a" + frame[7:]


def lz4_of_format_1(plain):
    return lz4.frame.compress(plain, block_linked=False, store_size=False)


def message(version, offset, timestamp, key, value, attributes=0):
    fields = [struct.pack(">i", -1) if part is None else struct.pack(">i", len(part)) + part for part in (key, value)]
    checked = bytes([version, attributes]) + (struct.pack(">q", timestamp) if version else b"") + b"".join(fields)
    return struct.pack(">qiI", offset, len(checked) + 4, zlib.crc32(checked)) + checked


def legacy(version, codec=0, pack=None):
    def build(records):
        base = records[0][0] if codec and version else 0
        plain = b"".join(message(version, offset - base, time, key, value) for offset, time, key, value, _ in records)
        return message(version, *records[-1][:2], None, pack(plain), codec) if codec else plain

    return build


def current(codec, pack):
    return lambda records: altered(batch(records[0][0], records), codec, pack)


# Each makes the bytes of some records whose offsets follow on each other. A log's formats may only go up.
FORMS = {
    "format 0": legacy(0),
    "format 0, gzip": legacy(0, GZIP, gzip.compress),
    "format 0, snappy": legacy(0, SNAPPY, xerial),
    "format 0, lz4": legacy(0, LZ4, lz4_of_format_0),
    "format 1": legacy(1),
    "format 1, gzip": legacy(1, GZIP, gzip.compress),
    "format 1, lz4": legacy(1, LZ4, lz4_of_format_1),
    "plain": current(0, bytes),
    "raw snappy": current(SNAPPY, lambda plain: bytes(cramjam.snappy.compress_raw(plain))),
    "xerial snappy": current(SNAPPY, xerial),
    "little-endian snappy": current(SNAPPY, lambda plain: xerial(plain, b"\1\0\0\0\1\0\0\0")),
    "two snappy streams": current(SNAPPY, in_halves(xerial)),
    "two gzip members": current(GZIP, in_halves(gzip.compress)),
    "two zstd frames": current(ZSTD, in_halves(zstandard.compress)),
    "lz4 with checksums": current(
        LZ4, lambda plain: lz4.frame.compress(plain, block_linked=False, content_checksum=True, block_checksum=True)
    ),
}
