"""Changelog records: their keys, and the envelope around their values."""

import re
import struct
import zlib
from typing import NamedTuple

from stream_dap.errors import StreamDapError
from stream_dap.protocol.errors import show
from stream_dap.state import release

FORMAT_VERSION = 4
CHUNK_BYTES = 512 * 1024
MARK = b"mark"  # This live record follows each run of tombstones.
NO_EPOCH = -1  # Kafka writes this for a leader epoch that is not known.

Write = tuple[bytes, bytes | None]  # None is a tombstone

_ENVELOPE = struct.Struct("<3sBI")
_KEY = re.compile(rb"(journal|snapshot|manifest)/(\d{1,19})-(\d{1,19})/([0-9a-f]{1,32})/(\d{1,9})/(\d{1,9})")


class CorruptState(StreamDapError):
    pass


class UnknownFormat(StreamDapError):
    pass


class Key(NamedTuple):
    """No two records share a key, so a writer that has lost its partition overwrites nothing."""

    kind: str
    start: int  # It covers the input offsets from `start` up to but not including `end`.
    end: int
    writer: str
    part: int = 0
    parts: int = 0  # Only a journal entry counts its parts here. A snapshot's are counted in its manifest.

    def __bytes__(self) -> bytes:
        return "{}/{}-{}/{}/{}/{}".format(*self).encode()

    @classmethod
    def parse(cls, raw: bytes) -> "Key":
        if not (match := _KEY.fullmatch(raw)):
            raise CorruptState(f"it holds a record that is not ours, with the key {_shown(raw)}")
        kind, start, end, writer, part, parts = match.groups()
        return cls(kind.decode(), int(start), int(end), writer.decode(), int(part), int(parts))


class Opened(NamedTuple):
    version: int
    stamp: bytes  # It names the release that wrote the record, and is empty in version 1.
    body: memoryview


def seal(key: bytes, body: bytes | memoryview) -> Write:
    stamp = release.stamp()
    checksum = zlib.crc32(body, _checksum(FORMAT_VERSION, key, stamp))
    return key, b"".join([_ENVELOPE.pack(b"DAP", FORMAT_VERSION, checksum), stamp, body])


def unseal(key: bytes, value: bytes) -> Opened:
    if len(value) < _ENVELOPE.size or not value.startswith(b"DAP"):
        raise CorruptState(f"the record {_shown(key)} is not in our format")
    _, version, checksum = _ENVELOPE.unpack_from(value)
    if not 1 <= version <= FORMAT_VERSION:
        raise UnknownFormat(f"it is in format version {version}, and this release reads up to {FORMAT_VERSION}")
    rest = memoryview(value)[_ENVELOPE.size :]
    if _checksum(version, key, rest) != checksum:
        raise CorruptState(f"the record {_shown(key)} fails its checksum")
    stamp_bytes = 0 if version == 1 else release.STAMP_BYTES
    return Opened(version, bytes(rest[:stamp_bytes]), rest[stamp_bytes:])


def _checksum(version: int, key: bytes, rest: bytes | memoryview) -> int:
    """Returns a CRC that starts from the version, so that one version cannot pass for another."""
    return zlib.crc32(rest, zlib.crc32(key, version - 1))


def _shown(key: bytes) -> str:
    return show(key.decode(errors="replace"))
