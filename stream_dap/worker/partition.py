"""One input partition: applies fetched records, and makes the outcome durable in a safe order.

For each slice of records, each of these is acknowledged before the next is sent:

1. its dead letters,
2. its results,
3. its state, as a journal entry or a snapshot, since state that is durable is never applied again.

The next slice does not wait for 2 or 3. After a crash it is just applied again, with the same results.
One thread owns a partition. With standbys, its Replica says which of these writes are left to other workers.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from itertools import chain
from typing import NamedTuple

from stream_dap.kafka.sending import Outgoing, Sink, TooLarge
from stream_dap.kafka.topics import Topics
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.state import snapshot
from stream_dap.state.changelog import Changelog
from stream_dap.state.records import Write
from stream_dap.worker import metrics
from stream_dap.worker.activity import Activity
from stream_dap.worker.epochs import EpochCheck
from stream_dap.worker.replica import Replica
from stream_dap.worker.slicing import Slice, Slicer
from stream_dap.worker.ticks import Ticker

_UNSTORED_BYTES = 12 * 2**20  # It has room for an entry that is on its way, and for the next.
# Under load, journal entries are fewer and larger, which leaves the broker its time for results.
_BUSY_RECORDS = 20
_BUSY_SECONDS = 0.1
_POLL_SECONDS = 0.005  # A standby that can hold no more looks this often at what the others have written.


class Revoked(Exception):
    """The partition was closed while it waited."""


class Outputs(NamedTuple):
    topics: Topics
    results: Sink  # This sink lets nothing pass a record that was refused.
    others: Sink


class Partition:
    def __init__(
        self,
        changelog: Changelog,
        outputs: Outputs,
        wake: Callable[[], None] = lambda: None,
        replica: Replica | None = None,
    ) -> None:
        """`wake` is called, on any thread, when `store` may have something to do."""
        self.changelog = changelog
        self.replica = replica or Replica()
        self.engine = changelog.engine
        self.number = self.engine.partition
        self.activity = Activity(self.engine)
        self.open = True  # It turns false once the partition is revoked.
        self.applied = changelog.position
        self.ticker = Ticker(outputs.topics.events, self.number, outputs.others)
        self._outputs = outputs
        self._wake = wake
        self._unanswered: deque[Slice] = deque()  # Only a standby keeps any here for long.
        self._unstored: deque[Slice] = deque()
        # These are the write that is awaited, and the steps after it.
        self._storing: tuple[Future[int], Iterator[Future[int]]] | None = None
        self._next_entry = 0.0
        self._epochs = EpochCheck()

    def take_over(self) -> None:
        self._write(self.changelog.take_over())
        self.ticker.plan(self.engine, self.engine.problems)

    def take(self, fetch: Fetch) -> Iterator[None]:
        """Applies a fetch and sends its results, and yields after each slice."""
        if fetch.start != self.applied:  # It would repeat or skip input.
            return
        if self.replica.has_peers:
            self._epochs.note_read(fetch.epochs())
        slicer = Slicer(fetch, self.changelog, self._outputs.topics)
        while self.applied < fetch.end:
            slice_, run = slicer.apply_next()
            self.applied = slice_.end
            names = list(map(str, run.touched))
            # This comes before the results, whose readers may look their problems up at once.
            self.activity.applied(run, names, is_counted=self.replica.is_owner)
            self._unanswered.append(slice_)
            self._answer_due()
            self.ticker.plan(self.engine, names)
            self.store(wait=sum(waiting.size for waiting in chain(self._unanswered, self._unstored)) > _UNSTORED_BYTES)
            yield

    def _answer_due(self) -> float | None:
        """Sends the results that are not left to other workers. Returns when the next ones are due, if any wait."""
        self._note_others_records()
        while self._unanswered:
            slice_ = self._unanswered[0]
            slice_.results = self.replica.unpublished(slice_.results)
            if slice_.results:
                if (due := self.replica.answer_time(slice_.applied_at)) > time.monotonic():
                    return due
                self._answer(slice_)
            self._unstored.append(self._unanswered.popleft())
        return None

    def _note_others_records(self) -> None:
        while not self.replica.changelog_keys.empty():
            key, is_live, epoch = self.replica.changelog_keys.get()
            self.changelog.note_record(key, is_live)
            self._epochs.note_stored(key.end, epoch)
        self._epochs.check(self.applied)

    def _answer(self, slice_: Slice) -> None:
        if slice_.dead_letters:
            self._send_dead_letters(slice_.dead_letters)
        if not self.replica.is_owner:
            metrics.STANDBY_RESULTS.inc(len(slice_.results))
        self.replica.will_answer(slice_.results)
        topic = self._outputs.topics.results
        slice_.sent = self._outputs.results.send(topic, self.number % topic.partitions, slice_.results)
        slice_.sent.add_done_callback(lambda _: self._wake())

    def _send_dead_letters(self, letters: list[tuple[Outgoing, Outgoing]]) -> None:
        topic = self._outputs.topics.dead_letters

        def send(records: list[Outgoing]) -> bool:
            try:
                self._wait(self._outputs.others.send(topic, self.number % topic.partitions, records))
            except TooLarge:  # The topic takes less than its settings showed.
                return False
            return True

        if not send([letter for letter, _ in letters]):
            for letter, notice in letters:
                if not send([letter]):
                    send([notice])

    def store(self, wait: bool = False) -> float | None:
        """Moves the writes on, to the end if it may wait. Returns when to call again, if no wake will say."""
        while True:
            dues = [due for due in (self._answer_due(), self._store_due(wait)) if due is not None]
            if not (wait and dues):
                return min(dues, default=None)
            time.sleep(_POLL_SECONDS)
            if not self.open:
                raise Revoked

    def _store_due(self, wait: bool) -> float | None:
        while self._storing or self._unstored:
            if self._storing:
                awaited, steps = self._storing
                if not wait and not awaited.done():
                    return None
                self._wait(awaited)
                self._take_step(steps)
                wait = wait or (not self._storing and self._may_snapshot() and self.changelog.needs_snapshot())
            elif self._unstored[0].end <= self.replica.stored:
                self._skip_stored()
            elif (due := self.replica.store_time(self._unstored[0].applied_at, wait)) > time.monotonic():
                return due
            elif not wait and time.monotonic() < self._next_entry:
                return self._next_entry
            elif self._may_snapshot() and self.changelog.prefers_snapshot(self._unstored_bytes()):
                self._start_snapshot()
            elif wait or self._unstored[0].sent.done():
                self._start_entry()
            else:
                return None
        if self._may_snapshot() and self.changelog.needs_snapshot():  # The engine is now just where the journal is.
            self._write(self._counted(self.changelog.checkpoint()))
        return None

    def _may_snapshot(self) -> bool:
        """A snapshot holds all that is applied, so it must wait for every result. It is for whoever journals."""
        is_journaling = self.replica.leads() or self.replica.has_stored_last()
        return is_journaling and not self._unanswered and self.applied >= self.replica.stored

    def _unstored_bytes(self) -> int:
        return sum(len(slice_.entry) for slice_ in self._unstored)

    def _skip_stored(self) -> None:
        slice_ = self._unstored.popleft()
        self.changelog.note_entry(len(slice_.entry), slice_.end, slice_.epoch, slice_.seconds)
        self.activity.last_progress = time.monotonic()

    def _start_entry(self) -> None:
        """Starts a journal entry for the slices whose results are acknowledged, of which there is at least one."""
        answered = [self._unstored.popleft()]
        while self._unstored and self._unstored[0].sent.done():
            answered.append(self._unstored.popleft())
        entry = [slice_.entry for slice_ in answered]
        seconds = sum(slice_.seconds for slice_ in answered)
        self._start(answered, self.changelog.journal(entry, answered[-1].end, answered[-1].epoch, seconds))

    def _start_snapshot(self) -> None:
        """Starts a snapshot in place of an entry. The state is small, so a copy waits while the engine goes on."""
        covered = list(self._unstored)
        self._unstored.clear()
        chunks = list(snapshot.dump(self.engine))
        self._start(covered, self._counted(self.changelog.snapshot(self.applied, covered[-1].epoch, chunks)))

    def _start(self, covered: list[Slice], writes: Iterator[list[Write]]) -> None:
        self.replica.will_store(covered[-1].end)
        awaited = [slice_.sent for slice_ in covered]
        self._take_step(chain(awaited, map(self._send_state, writes)))
        is_busy = sum(slice_.count for slice_ in covered) >= _BUSY_RECORDS
        self._next_entry = time.monotonic() + _BUSY_SECONDS if is_busy else 0

    def _take_step(self, steps: Iterator[Future[int]]) -> None:
        sent = next(steps, None)
        self._storing = None if sent is None else (sent, steps)
        if sent is not None and not sent.done():
            sent.add_done_callback(lambda _: self._wake())

    def _counted(self, writes: Iterator[list[Write]]) -> Iterator[list[Write]]:
        yield from writes
        metrics.SNAPSHOTS.inc()

    def is_waiting(self) -> bool:
        """Returns whether any results or state still await the broker's acknowledgement."""
        return bool(self._storing or self._unstored or self._unanswered)

    def _write(self, steps: Iterator[list[Write]]) -> None:
        for writes in steps:
            self._wait(self._send_state(writes))

    def _send_state(self, writes: list[Write]) -> Future[int]:
        metrics.CHANGELOG_BYTES.inc(sum([len(key) + len(value or b"") for key, value in writes]))
        records: list[Outgoing] = [(key, value, ()) for key, value in writes]
        return self._outputs.others.send(self._outputs.topics.changelog, self.number, records)

    def _wait(self, sent: Future[int]) -> None:
        while not sent.done():
            wait([sent], 0.1)
            if not self.open:
                raise Revoked
        sent.result()
        self.activity.last_progress = time.monotonic()
