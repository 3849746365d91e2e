"""A journal entry: the input records that were accepted, and the limits that accepted them."""

import struct
from collections.abc import Iterator

from stream_dap.engine import Limits
from stream_dap.state.records import CorruptState

Accepted = tuple[int, bytes, bytes | None]  # offset, key, value

_LIMITS = struct.Struct("<9Q")
_RECORD = struct.Struct("<QIi")


def pack(limits: Limits, accepted: list[Accepted]) -> bytes:
    pieces = [_LIMITS.pack(*limits)]
    for offset, key, value in accepted:
        pieces += (_RECORD.pack(offset, len(key), -1 if value is None else len(value)), key, value or b"")
    return b"".join(pieces)


def unpack(body: bytes) -> tuple[Limits, Iterator[Accepted]]:
    if len(body) < _LIMITS.size:
        raise CorruptState("a journal entry is cut short")
    return Limits(*_LIMITS.unpack_from(body)), _records(body)


def _records(body: bytes) -> Iterator[Accepted]:
    at = _LIMITS.size
    while at + _RECORD.size <= len(body):
        offset, key_size, value_size = _RECORD.unpack_from(body, at)
        middle = at + _RECORD.size + key_size
        end = middle + max(value_size, 0)
        if end > len(body):
            break
        yield offset, body[middle - key_size : middle], None if value_size < 0 else body[middle:end]
        at = end
    if at != len(body):
        raise CorruptState("a journal entry is cut short")
