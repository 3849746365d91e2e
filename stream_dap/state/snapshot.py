"""All the problems of a partition as a stream of chunks. Neither direction holds a matrix twice."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any

import cramjam
import orjson

from stream_dap.engine import Engine, wire
from stream_dap.engine.axis import Axis
from stream_dap.engine.problem import Answer, Problem, Settings
from stream_dap.solver import _native
from stream_dap.state.records import CHUNK_BYTES, CorruptState

_SIZE = struct.Struct("<I")


def dump(engine: Engine) -> Iterator[bytes]:
    """The engine must not change until the last chunk has been taken."""
    pending = bytearray()
    for piece in _pieces(engine):
        pending += piece
        while len(pending) >= CHUNK_BYTES:
            yield bytes(cramjam.lz4.compress_block(bytes(pending[:CHUNK_BYTES])))
            del pending[:CHUNK_BYTES]
    yield bytes(cramjam.lz4.compress_block(bytes(pending)))


def _pieces(engine: Engine) -> Iterator[bytes]:
    yield _SIZE.pack(len(engine.problems))
    for name, problem in engine.problems.items():
        header = wire.encode(
            {
                "name": name,
                "version": problem.version,
                "settings": problem.settings._asdict(),
                "rows": [problem.rows.ids, problem.rows.next_id],
                "cols": [problem.cols.ids, problem.cols.next_id],
                "last": _answer_fields(problem.last),
                "reported": _answer_fields(problem.reported),
            }
        )
        yield _SIZE.pack(len(header)) + header + _native.dump_state(problem.core)
        first = 0
        while first >= 0:
            rows, first = _native.dump_rows(problem.core, 256, first)
            yield rows


def _answer_fields(answer: Answer | None) -> Any:
    if answer is None:
        return None
    return [answer.version, str(answer.weight), answer.assignment(), answer.rows, answer.cols]


class _Stream:
    def __init__(self, chunks: Iterable[memoryview]) -> None:
        self._chunks = iter(chunks)
        self._pending = bytearray()

    def read(self, count: int) -> bytes:
        while len(self._pending) < count:
            chunk = next(self._chunks, None)
            if chunk is None or _SIZE.unpack_from(chunk)[0] > CHUNK_BYTES:
                raise CorruptState("a snapshot is cut short, or has a chunk of the wrong size")
            self._pending += cramjam.lz4.decompress_block(bytes(chunk))
        taken = bytes(self._pending[:count])
        del self._pending[:count]
        return taken

    def size(self) -> int:
        return int(_SIZE.unpack(self.read(_SIZE.size))[0])


def load(chunks: Iterable[memoryview], engine: Engine) -> None:
    stream = _Stream(chunks)
    try:
        for _ in range(stream.size()):
            header = orjson.loads(stream.read(stream.size()))
            rows, cols = _axis("row", *header["rows"]), _axis("col", *header["cols"])
            problem = Problem(_native.load(stream.read), rows, cols, Settings(**header["settings"]))
            if not problem.core.shape == (len(rows.ids), len(cols.ids)) == (len(rows.numbers), len(cols.numbers)):
                raise ValueError("its ids do not fit its matrix")
            problem.version = int(header["version"])
            problem.last, problem.reported = _answer(header["last"]), _answer(header["reported"])
            engine.problems[header["name"]] = problem
            engine.account(header["name"])
    except (ValueError, TypeError, LookupError, struct.error, cramjam.DecompressionError) as error:
        raise CorruptState(f"a snapshot cannot be read: {error}") from None


def _checked(values: Any, *kinds: type) -> Any:
    if type(values) is not list or not set(map(type, values)) <= set(kinds):
        raise ValueError("a field has the wrong type")
    return values


def _axis(name: str, ids: Any, next_id: Any) -> Axis:
    return Axis(name, _checked(ids, int, str), *_checked([next_id], int))


def _answer(fields: Any) -> Answer | None:
    if fields is None:
        return None
    version, weight, chosen, rows, cols = fields
    total = int(weight) if str(weight).lstrip("-").isdigit() else float(weight)  # text, as it can pass 64 bits
    pairs = [(*_checked([row, col], int, str), *_checked([cell], int, float)) for row, col, cell in chosen]
    return Answer(int(version), total, len(pairs), pairs, _checked(rows, int, str), _checked(cols, int, str))
