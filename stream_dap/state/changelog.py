"""One partition's durable state: a snapshot, and the journal of what came after it.

The rules, which hold however many writers of one release a partition has at once:

1. The state at an input offset is the same whoever computes it.
2. A snapshot counts once its manifest is stored, and the manifest is written after its chunks.
3. A writer tombstones only records that its own complete snapshot has left strictly behind, and
   the complete snapshots that it started from.
4. A release answers nothing before a snapshot of its own says that it has taken over.
"""

import secrets
import struct
import zlib
from collections.abc import Iterator

from stream_dap.engine import Engine
from stream_dap.state import journal, records, snapshot
from stream_dap.state.records import MARK, Key, Write, seal
from stream_dap.state.told import Told

MANIFEST = struct.Struct("<IIQ")  # the number of chunks, the checksum of them all, and Told.end
RECORD_OVERHEAD = 200  # bytes of key and framing


class Changelog:
    slack_bytes = 2**20  # what the changelog may hold beyond twice the state
    most_records = 100_000

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.position = 0  # the first input offset that is not stored yet
        self.snapshots = 0
        self.told = Told()
        self.foreign = False  # rule 4 is still to be met
        self.live: list[Key] = []
        self.loaded: list[Key] = []  # the complete snapshots that this started from, manifests first
        self.stored_bytes = 0
        self.replay_seconds = 0.0
        self._writer = secrets.token_hex(8)

    def take_over(self) -> Iterator[list[Write]]:
        """The writes that must come before any answer."""
        if self.foreign:
            yield from self._snapshot(self.position)

    def store(self, accepted: list[journal.Accepted], end: int, seconds: float) -> Iterator[list[Write]]:
        """The writes that make the engine durable up to `end`. Each step must be acknowledged
        before the next is asked for. `seconds` is how long the accepted records took."""
        body = journal.pack(accepted)
        self.stored_bytes += RECORD_OVERHEAD + len(body)
        self.replay_seconds += seconds
        if self.foreign or self._journal_is_long():
            yield from self._snapshot(end)
        else:
            yield self._journal(body, end)
        self.position = end
        if end >= self.told.end > 0:
            self.told = Told()

    def state_bytes(self) -> int:
        return 4 * self.engine.cells + 256 * len(self.engine.problems)

    def _journal_is_long(self) -> bool:
        size = self.state_bytes()
        too_large = self.stored_bytes > 2 * size + self.slack_bytes
        too_slow = self.replay_seconds > max(5, size / 10e6)
        return too_large or too_slow or len(self.live) > self.most_records

    def _journal(self, body: bytes, end: int) -> list[Write]:
        parts = [body[at : at + records.CHUNK_BYTES] for at in range(0, len(body), records.CHUNK_BYTES)] or [b""]
        keys = [Key("journal", self.position, end, self._writer, part, len(parts)) for part in range(len(parts))]
        self.live += keys
        return [seal(bytes(key), part) for key, part in zip(keys, parts)]

    def _snapshot(self, end: int) -> Iterator[list[Write]]:
        count = 0
        checksum = 0
        for chunk in snapshot.dump(self.engine):
            key = Key("snapshot", 0, end, self._writer, count)
            self.live.append(key)
            count += 1
            checksum = zlib.crc32(chunk, checksum)
            yield [seal(bytes(key), chunk)]
        manifest = Key("manifest", 0, end, self._writer)
        self.live.append(manifest)
        yield [seal(bytes(manifest), MANIFEST.pack(count, checksum, self.told.end))]
        self.snapshots += 1
        self.stored_bytes = self.state_bytes()
        self.replay_seconds = 0

        behind = [key for key in self.live if key.end < end or (key.end == end and key.kind == "journal")]
        replaced = dict.fromkeys(self.loaded + behind)
        self.live = [key for key in self.live if key not in replaced]
        self.loaded = []
        if replaced:
            yield [*((bytes(key), None) for key in replaced), seal(MARK, b"")]
        self.foreign = False
