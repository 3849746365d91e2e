"""One partition's durable state: a snapshot, and the journal of what came after it.

The rules, which hold however many writers of one release a partition has at once:

1. The state at an input offset is the same whoever computes it.
2. A snapshot counts once its manifest is stored, and the manifest is written after its chunks.
3. A writer tombstones only records that its own complete snapshot has left strictly behind, and
   the complete snapshots that it started from.
4. A release answers nothing before a snapshot of its own says that it has taken over.

A method that yields writes must have each step acknowledged before it is asked for the next.
"""

import secrets
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import orjson

from stream_dap.engine import Engine
from stream_dap.engine.context import PriorAnswers
from stream_dap.state import records
from stream_dap.state.published import PublishedResults
from stream_dap.state.records import MARK, NO_EPOCH, Key, Write, seal
from stream_dap.state.snapshot import dump

# The number of chunks, the checksum of them all, and `PublishedResults.end`. The rest follows as JSON.
MANIFEST = struct.Struct("<IIQ")
EPOCH = struct.Struct("<i")  # A journal entry starts with the leader epoch of its last input.
RECORD_OVERHEAD = 200  # A record's key and framing take about this many bytes.


class Repartitioning(NamedTuple):
    """One run of `grow`."""

    partitioner: str
    offsets: tuple[int, ...]  # The problems moved at these offsets, of which each new partition has one too.


class InputOrigin(NamedTuple):
    """The input that the state was built on."""

    topic_id: str | None = None
    partitions: int | None = None
    gaps_until: int = 0  # An operator has accepted that input below this offset is missing.
    repartitionings: tuple[Repartitioning, ...] = ()
    skipped_offsets: tuple[int, ...] = ()  # An operator has had these records refused.


class Changelog:
    slack_bytes = 16 * 2**20  # The changelog may hold this much beyond twice the state.
    snapshot_bytes = 2**18  # This much journal costs as much as a snapshot's further requests.
    most_records = 100_000

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.position = 0  # This is the first input offset that is not stored yet.
        self.epoch = NO_EPOCH  # This is the leader epoch of the input just before it.
        self.origin = InputOrigin()
        self.published = PublishedResults()
        self.must_take_over = False  # Rule 4 is still to be met.
        self.live: set[Key] = set()
        self.loaded: list[Key] = []  # The next snapshot replaces these complete ones, manifests first.
        self.stored_bytes = 0
        self.replay_seconds = 0.0
        self._writer = secrets.token_hex(8)
        self._origin_is_stored = True

    def set_origin(self, origin: InputOrigin) -> None:
        self._origin_is_stored &= origin == self.origin
        self.origin = origin

    def has_priors(self, offset: int) -> bool:
        """Returns whether `prior_of` must be asked about the records from this offset on."""
        return self.published.end > 0 or offset <= max(self.origin.skipped_offsets, default=-1)

    def prior_of(self, record: Any) -> PriorAnswers | None:
        """Returns what has been answered to a record that is not stored yet, or raises its refusal."""
        offset, _, key, value, _ = record
        if offset in self.origin.skipped_offsets:
            raise self.engine.skip(key, value, offset)
        return self.published.prior_of(record)

    def take_over(self) -> Iterator[list[Write]]:
        """Yields the writes that must come before any answer."""
        if self.needs_take_over():
            yield from self.checkpoint()

    def needs_take_over(self) -> bool:
        return self.must_take_over or not self._origin_is_stored

    def checkpoint(self) -> Iterator[list[Write]]:
        """Yields the writes of a snapshot of an engine that is just where the journal ends."""
        return self.snapshot(self.position, self.epoch)

    def journal(self, entry: Iterable[bytes], end: int, epoch: int, seconds: float) -> Iterator[list[Write]]:
        """Yields the writes that make the input durable up to `end`. `seconds` is how long its records took."""
        body = b"".join([EPOCH.pack(epoch), *entry])
        whole = memoryview(body)
        parts = [whole[at : at + records.CHUNK_BYTES] for at in range(0, len(body), records.CHUNK_BYTES)]
        keys = [Key("journal", self.position, end, self._writer, part, len(parts)) for part in range(len(parts))]
        self.live.update(keys)
        yield [seal(bytes(key), part) for key, part in zip(keys, parts)]
        self.note_entry(len(body), end, epoch, seconds)

    def note_entry(self, size: int, end: int, epoch: int, seconds: float) -> None:
        """Moves on past input that has been stored, by this writer or by another."""
        self.stored_bytes += RECORD_OVERHEAD + size
        self.replay_seconds += seconds
        self._move_to(end, epoch)

    def note_record(self, key: Key, is_live: bool) -> None:
        """Notes a record or a tombstone of any writer, so that the next snapshot leaves nothing behind."""
        if not is_live:
            self.live.discard(key)
        elif key not in self.live:
            self.live.add(key)
            if key.kind == "manifest":
                self._note_snapshot()

    def _note_snapshot(self) -> None:
        self.stored_bytes = self.state_bytes()
        self.replay_seconds = 0

    def _move_to(self, end: int, epoch: int) -> None:
        self.position = end
        self.epoch = epoch
        if end >= self.published.end > 0:
            self.published = PublishedResults()

    def state_bytes(self) -> int:
        return 4 * self.engine.charge + 256 * len(self.engine.problems)

    def needs_snapshot(self) -> bool:
        size = self.state_bytes()
        too_large = self.stored_bytes > 2 * size + self.slack_bytes
        too_slow = self.replay_seconds > max(5, size / 10e6)
        return too_large or too_slow or len(self.live) > self.most_records

    def prefers_snapshot(self, entry_bytes: int) -> bool:
        """Returns whether a snapshot is cheaper than a journal entry of this size."""
        return entry_bytes > 2 * self.state_bytes() + self.snapshot_bytes

    def snapshot(self, end: int, epoch: int, chunks: Iterable[bytes] | None = None) -> Iterator[list[Write]]:
        """Yields the writes of a snapshot at `end`. Without `chunks`, the engine must not change until the last."""
        self._writer = secrets.token_hex(8)  # An earlier snapshot of ours may have the same end.
        written: list[Key] = []
        checksum = 0
        for chunk in dump(self.engine) if chunks is None else chunks:
            key = Key("snapshot", 0, end, self._writer, len(written))
            self.live.add(key)
            written.append(key)
            checksum = zlib.crc32(chunk, checksum)
            yield [seal(bytes(key), chunk)]
        manifest = Key("manifest", 0, end, self._writer)
        self.live.add(manifest)
        facts = orjson.dumps(self.origin._asdict() | {"leader_epoch": epoch}, default=list)
        body = MANIFEST.pack(len(written), checksum, self.published.end) + facts
        yield [seal(bytes(manifest), body)]
        self._origin_is_stored = True
        self._move_to(end, epoch)
        self._note_snapshot()

        behind = [key for key in self.live if key.end < end or (key.end == end and key.kind == "journal")]
        # Manifests go first, so that a crash leaves none without its chunks.
        behind.sort(key=lambda key: (key.kind != "manifest", key))
        replaced = dict.fromkeys(self.loaded + behind)
        self.live.difference_update(replaced)
        self.loaded = [manifest, *written]
        if replaced:
            yield [*((bytes(key), None) for key in replaced), seal(MARK, b"")]
        self.must_take_over = False
