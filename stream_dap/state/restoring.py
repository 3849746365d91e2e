"""From the records of a changelog back to an engine."""

import json
import sys
import zlib
from collections import defaultdict
from collections.abc import Callable
from time import perf_counter
from typing import Any

from stream_dap._native import Records
from stream_dap.engine import Engine, Limits, Run
from stream_dap.engine.context import PriorAnswers
from stream_dap.errors import RecordFailure
from stream_dap.protocol.limits import HIGHEST
from stream_dap.solver.errors import Refusal
from stream_dap.state import format1, journal, release, snapshot
from stream_dap.state.changelog import EPOCH, MANIFEST, RECORD_OVERHEAD, Changelog, InputOrigin, Repartitioning
from stream_dap.state.chunks import checked
from stream_dap.state.published import PublishedResults
from stream_dap.state.records import MARK, NO_EPOCH, CorruptState, Key, Opened, unseal

Ask = Callable[[int], PublishedResults]  # It reads the replies to the input from an offset on.


def restore(
    records: dict[bytes, bytes], limits: Limits, partition: int, ask: Ask, until: int = sys.maxsize
) -> Changelog:
    """Rebuilds a partition from the records that no tombstone has removed. It empties `records` to free memory.
    It leaves out the journal from the input offset `until` on."""
    # What was accepted once is accepted again, whatever the limits are now.
    changelog = _Restorer(records, Engine(HIGHEST, partition), ask, until).run()
    changelog.engine.limits = limits
    return changelog


def read_facts(manifest: Opened) -> tuple[InputOrigin, int]:
    """Returns the origin and the leader epoch that a manifest holds."""
    try:
        facts = dict(json.loads(bytes(manifest.body[MANIFEST.size :]) or b"{}"))
        epoch = facts.pop("leader_epoch", NO_EPOCH)
        steps = facts.pop("repartitionings", ())
        history = tuple(Repartitioning(str(name), tuple(checked(offsets, int))) for name, offsets in steps)
        skipped = tuple(checked(facts.pop("skipped_offsets", []), int))
        origin = InputOrigin(**facts)._replace(repartitionings=history, skipped_offsets=skipped)
        checked([origin.gaps_until, epoch], int)
    except (ValueError, TypeError) as error:
        raise CorruptState(f"a manifest cannot be read: {error}") from None
    return origin, epoch


def read_epoch(key: Key, record: Opened) -> int:
    """Returns the leader epoch of the input just before the key's end, or NO_EPOCH if this record does not say."""
    if key.kind == "manifest":
        return read_facts(record)[1]
    if key.kind != "journal" or key.part or record.version < 3:
        return NO_EPOCH
    return int(EPOCH.unpack(journal.Cursor(bytes(record.body[: EPOCH.size])).take(EPOCH.size))[0])


class _Restorer:
    def __init__(self, records: dict[bytes, bytes], engine: Engine, ask: Ask, until: int) -> None:
        opened = {key: unseal(key, value) for key, value in records.items()}
        records.clear()
        self._log = Changelog(engine)
        self._log.must_take_over = True  # Until a snapshot says otherwise, any release may have answered and died.
        self._found = {Key.parse(key): opened.pop(key) for key in list(opened) if key != MARK}
        self._ask = ask
        self._until = until
        self._published: PublishedResults | None = None
        self._published_end = 0

    def run(self) -> Changelog:
        log = self._log
        log.live = set(self._found)
        if manifests := [key for key in self._found if key.kind == "manifest"]:
            end = max(manifests).end
            latest = [key for key in manifests if key.end == end]
            log.must_take_over = any(self._found[key].stamp != release.stamp() for key in latest)
            log.loaded = latest + [chunk for key in latest for chunk in self._chunks(key)]
            self._load(max(latest))
        start = perf_counter()
        for entry, parts in self._entries().items():
            if len(parts) == entry.parts:  # Otherwise its writer died half way.
                self._replay(entry, [self._found.pop(key) for key in parts])
        log.replay_seconds = perf_counter() - start
        if log.must_take_over or log.position < self._published_end:
            log.published = self._published or self._ask(log.position)
        return log

    def _entries(self) -> dict[Key, list[Key]]:
        entries = defaultdict(list)
        for key in sorted(self._found):
            if key.kind == "journal" and key.end > self._log.position and key.start <= self._until:
                entries[key._replace(part=0)].append(key)
        return entries

    def _chunks(self, manifest: Key) -> list[Key]:
        first = manifest._replace(kind="snapshot")
        return sorted(key for key in self._found if key._replace(part=0) == first)

    def _load(self, key: Key) -> None:
        log = self._log
        manifest = self._found[key]
        chunks = self._chunks(key)
        checksum = 0
        for chunk in chunks:
            checksum = zlib.crc32(self._found[chunk].body, checksum)
        fields = bytes(manifest.body).ljust(MANIFEST.size, b"\0")  # Version 1 has only the first two fields.
        count, expected, self._published_end = MANIFEST.unpack_from(fields)
        log.origin, log.epoch = read_facts(manifest)
        if (len(chunks), checksum) != (count, expected):
            raise CorruptState(f"the snapshot at input offset {key.end} has lost chunks")
        snapshot.load((self._found.pop(chunk).body for chunk in chunks), log.engine, manifest.version)
        log.position = key.end
        log.stored_bytes = log.state_bytes()

    def _replay(self, entry: Key, parts: list[Opened]) -> None:
        log = self._log
        if entry.start > log.position:
            raise CorruptState(f"the journal has lost input offsets {log.position} to {entry.start - 1}")
        body = b"".join([part.body for part in parts])
        version = parts[0].version
        epoch = read_epoch(entry, parts[0])
        if version >= 3:
            body = body[EPOCH.size :]
        has_answers = version > 1
        if not has_answers and self._published is None:
            self._published = self._ask(log.position)
        published = None if has_answers else self._published
        unpack = journal.unpack if has_answers else format1.unpack_journal
        fresh = [record for record in unpack(body) if log.position <= record[0] < self._until]

        def prior_of(record: Any) -> PriorAnswers:
            offset, _, key, _, answers = record
            return published.answers_to(key, offset, silent=True) if published else journal.Recorded(answers, version)

        run = Run(log.engine, prior_of=prior_of, is_journaled=has_answers)
        try:
            run.apply_or_blame(Records(fresh))
        except RecordFailure as failure:
            if isinstance(failure.__cause__, Refusal):
                raise CorruptState(f"at input offset {failure.offset}, {failure.__cause__}") from None
            raise
        for record, rejection in run.refusals:
            raise CorruptState(f"input offset {record[0]} no longer applies: {rejection.message}")
        if (end := min(entry.end, self._until)) > log.position:
            log.position = end
            log.epoch = epoch if end == entry.end else NO_EPOCH
        log.stored_bytes += RECORD_OVERHEAD + len(body)
        log.must_take_over |= parts[0].stamp != release.stamp()
