"""One partition's durable state: a snapshot, and the journal of what came after it.

The rules, which hold however many writers a partition has at once:

1. The state at an input offset is the same whoever computes it.
2. A snapshot counts once its manifest is stored, and the manifest is written after its chunks.
3. A writer tombstones only records that its own complete snapshot has left strictly behind.
"""

import secrets
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from time import perf_counter

from stream_dap.engine import Engine, Limits, Rejection
from stream_dap.state import journal, snapshot
from stream_dap.state.records import CHUNK_BYTES, MARK, CorruptState, Key, Write, seal, unseal

_MANIFEST = struct.Struct("<II")  # the number of chunks, and the checksum of them all
_RECORD_OVERHEAD = 200  # bytes of key and framing


class Changelog:
    slack_bytes = 2**20  # what the changelog may hold beyond twice the state
    most_records = 100_000

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.position = 0  # the first input offset that is not stored yet
        self.snapshots = 0
        self._writer = secrets.token_hex(8)
        self._live: list[Key] = []
        self._stored_bytes = 0
        self._replay_seconds = 0.0

    def store(self, accepted: list[journal.Accepted], end: int, seconds: float) -> Iterator[list[Write]]:
        """The writes that make the engine durable up to `end`. Each step must be acknowledged
        before the next is asked for. `seconds` is how long the accepted records took."""
        self._stored_bytes += _RECORD_OVERHEAD + sum([len(key) + len(value or b"") for _, key, value in accepted])
        self._replay_seconds += seconds
        size = self._state_bytes()
        if (
            self._stored_bytes > 2 * size + self.slack_bytes
            or len(self._live) > self.most_records
            or self._replay_seconds > max(5, size / 10e6)
        ):
            yield from self._snapshot(end)
        else:
            yield self._journal(accepted, end)
        self.position = end

    def _state_bytes(self) -> int:
        return 4 * self.engine.cells + 256 * len(self.engine.problems)

    def _journal(self, accepted: list[journal.Accepted], end: int) -> list[Write]:
        body = journal.pack(self.engine.limits, accepted)
        cuts = range(0, len(body), CHUNK_BYTES)
        keys = [Key("journal", self.position, end, self._writer, part, len(cuts)) for part in range(len(cuts))]
        self._live += keys
        return [seal(bytes(key), body[at : at + CHUNK_BYTES]) for key, at in zip(keys, cuts)]

    def _snapshot(self, end: int) -> Iterator[list[Write]]:
        count = checksum = 0
        for chunk in snapshot.dump(self.engine):
            self._live.append(Key("snapshot", 0, end, self._writer, count))
            count, checksum = count + 1, zlib.crc32(chunk, checksum)
            yield [seal(bytes(self._live[-1]), chunk)]
        self._live.append(Key("manifest", 0, end, self._writer))
        yield [seal(bytes(self._live[-1]), _MANIFEST.pack(count, checksum))]
        self.snapshots += 1
        self._stored_bytes, self._replay_seconds = self._state_bytes(), 0

        def replaced(key: Key) -> bool:
            return key.end < end or (key.end == end and key.kind == "journal")

        tombstones: list[Write] = [(bytes(key), None) for key in self._live if replaced(key)]
        self._live = [key for key in self._live if not replaced(key)]
        yield [*tombstones, seal(MARK, b"")]

    @classmethod
    def restore(cls, records: dict[bytes, bytes], limits: Limits, partition: int) -> "Changelog":
        """From the records that no tombstone has removed. It empties `records`, to free them as it goes."""
        self = cls(Engine(limits, partition))
        bodies = {key: unseal(key, value) for key, value in records.items()}
        records.clear()
        found = {Key.parse(key): bodies.pop(key) for key in list(bodies) if key != MARK}
        self._live = list(found)
        if manifests := [key for key in found if key.kind == "manifest"]:
            self._load(max(manifests), found)
        start = perf_counter()
        entries = defaultdict(list)
        for key in sorted(found):
            if key.kind == "journal" and key.end > self.position:
                entries[key._replace(part=0)].append(key)
        for entry, parts in entries.items():
            if len(parts) == entry.parts:  # else its writer died half way
                self._replay(entry, b"".join([found.pop(key) for key in parts]))
        self.engine.limits = limits
        self._replay_seconds = perf_counter() - start
        return self

    def _load(self, manifest: Key, found: dict[Key, memoryview]) -> None:
        keys = sorted(
            key for key in found if key._replace(kind="manifest", part=0) == manifest and key.kind == "snapshot"
        )
        checksum = 0
        for key in keys:
            checksum = zlib.crc32(found[key], checksum)
        if found[manifest] != _MANIFEST.pack(len(keys), checksum):
            raise CorruptState(f"the snapshot at input offset {manifest.end} has lost chunks")
        snapshot.load(map(found.pop, keys), self.engine)
        self.position, self._stored_bytes = manifest.end, self._state_bytes()

    def _replay(self, entry: Key, body: bytes) -> None:
        if entry.start > self.position:
            raise CorruptState(f"the journal has lost input offsets {self.position} to {entry.start - 1}")
        self.engine.limits, accepted = journal.unpack(body)
        for offset, key, value in accepted:
            try:
                if offset >= self.position:
                    self.engine.process(key, value, offset)
            except Rejection as rejection:
                raise CorruptState(f"input offset {offset} no longer applies: {rejection.message}") from None
        self.position = max(self.position, entry.end)
        self._stored_bytes += _RECORD_OVERHEAD + len(body)
