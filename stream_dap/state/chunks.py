"""A snapshot's bytes as compressed chunks, and back."""

import io
import json
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import cramjam
import orjson

from stream_dap._native import read_json
from stream_dap.model.batches import batches
from stream_dap.protocol import serde
from stream_dap.state import records

SIZE = struct.Struct("<I")


def json_list(items: Iterable[Any]) -> orjson.Fragment:
    """Encodes a list of a header, which may be long."""
    return orjson.Fragment(b"[%s]" % b",".join([serde.encode(batch)[1:-1] for batch in batches(items)]))


def cut(pieces: Iterable[bytes]) -> Iterator[bytes]:
    pending = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while len(rest) >= (room := records.CHUNK_BYTES - len(pending)):
            yield bytes(cramjam.lz4.compress_block(b"".join([pending, rest[:room]])))
            pending.clear()
            rest = rest[room:]
        pending += rest
    yield bytes(cramjam.lz4.compress_block(bytes(pending)))


class Stream:
    def __init__(self, chunks: Iterable[memoryview]) -> None:
        self._chunks = iter(chunks)
        self._current = io.BytesIO()

    def read(self, count: int) -> bytes:
        pieces = [self._current.read(count)]
        while count := count - len(pieces[-1]):
            self._current = io.BytesIO(self._next_chunk())
            pieces.append(self._current.read(count))
        return b"".join(pieces)

    def _next_chunk(self) -> bytes:
        chunk = next(self._chunks, None)
        if chunk is None or SIZE.unpack_from(chunk)[0] > records.CHUNK_BYTES:
            raise records.CorruptState("a snapshot is cut short, or has a chunk of the wrong size")
        try:
            return bytes(cramjam.lz4.decompress_block(bytes(chunk)))
        except cramjam.DecompressionError as error:
            raise records.CorruptState(f"a snapshot cannot be read: {error}") from None

    def size(self) -> int:
        return int(SIZE.unpack(self.read(SIZE.size))[0])

    def json(self) -> Any:
        text = self.read(self.size())
        if (header := read_json(text)) is None:
            header = json.loads(text)
            serde.encode(header)  # This fails on half a surrogate pair, as a result would later.
        return header


def checked(values: Any, *kinds: type) -> Any:
    """Returns a list from a header once its types are checked, as a checksum says nothing of those."""
    if type(values) is not list or not set(map(type, values)) <= set(kinds):
        raise ValueError("a field has the wrong type")
    return values
