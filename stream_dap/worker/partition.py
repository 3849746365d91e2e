"""One input partition: applies fetched records, and makes the outcome durable in a safe order.

For each slice of records, each of these is acknowledged before the next is sent:

1. its dead letters,
2. its results,
3. its journal entry, since state that is durable is never applied again.

The next slice does not wait for 2 or 3. After a crash it is just applied again, with the same results.
One thread owns a partition.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from time import perf_counter
from typing import NamedTuple

from stream_dap.engine import Rejection
from stream_dap.engine.errors import ERROR_PREFIX
from stream_dap.kafka.batches import Fetch, Record
from stream_dap.kafka.sending import Outgoing, Sink, TooLarge, size
from stream_dap.kafka.topics import Topics
from stream_dap.state import journal
from stream_dap.state.changelog import Changelog
from stream_dap.state.records import Write
from stream_dap.worker import metrics, replies
from stream_dap.worker.activity import Activity
from stream_dap.worker.ticks import Ticker

# These bound the memory of results, the wait for the first of them, and the wait for a stop.
_SLICE_BYTES = 4 * 2**20
_SLICE_SECONDS = 0.02
_SLICE_RECORDS = 4000
_UNSTORED_BYTES = 4 * 2**20
# Under load, journal entries are fewer and larger, which leaves the broker its time for results.
_BUSY_RECORDS = 20
_BUSY_SECONDS = 0.1


class Revoked(Exception):
    """The partition was closed while it waited."""


class Outlets(NamedTuple):
    topics: Topics
    results: Sink  # which lets nothing pass a record that was refused
    others: Sink


@dataclass
class _Slice:
    end: int
    count: int = 0
    seconds: float = 0
    size: int = 0  # of its results and its entry
    entry: bytes = b""
    accepted: list[journal.Accepted] = field(default_factory=list)
    results: list[Outgoing] = field(default_factory=list)
    dead_letters: list[tuple[Outgoing, Outgoing]] = field(default_factory=list)
    sent: Future[int] | None = None


class Partition:
    def __init__(self, changelog: Changelog, outlets: Outlets, wake: Callable[[], None] = lambda: None) -> None:
        """`wake` is called, on any thread, when `store` may have something to do."""
        self.changelog = changelog
        self.number = changelog.engine.partition
        self.activity = Activity(changelog.engine)
        self.open = True  # false once the partition is revoked
        self.applied = changelog.position
        self.ticker = Ticker(outlets.topics.events, self.number, outlets.others)
        self._outlets = outlets
        self._wake = wake
        self._unstored: deque[_Slice] = deque()
        self._storing: tuple[Future[int], Iterator[list[Write]]] | None = None
        self._next_entry = 0.0

    def take_over(self) -> None:
        self._write(self.changelog.take_over())
        self.ticker.plan(self.changelog.engine, self.changelog.engine.problems)

    def take(self, fetch: Fetch) -> Iterator[None]:
        """It yields after each slice."""
        if fetch.start != self.applied:  # it would repeat or skip input
            return
        longest = self.changelog.engine.limits.record_bytes
        records = chain.from_iterable(fetch.records(longest, self.changelog.origin.gaps_until))
        while self.applied < fetch.end:
            outcome = self._apply(records, fetch.end)
            self.applied = outcome.end
            self._answer(outcome)
            self._unstored.append(outcome)
            self.store(wait=sum(waiting.size for waiting in self._unstored) > _UNSTORED_BYTES)
            yield

    def _apply(self, records: Iterator[Record], end: int) -> _Slice:
        outcome = _Slice(end)
        engine = self.changelog.engine
        told = self.changelog.told
        process = partial(told.process, engine) if told.end else engine.process
        accept = outcome.accepted.append
        start = perf_counter()
        count = 0
        taken = 0  # bytes
        for count, record in enumerate(records, 1):
            offset, timestamp, key, value, _ = record
            try:
                turn = process(key, value, offset, timestamp)
                accept((record, turn.answers))
                results = turn.results
            except Rejection as rejection:
                results = self._refuse(record, rejection, outcome)
            taken += len(value) if value else 0
            if results:
                self._add_results(record, results, outcome)
            elif count % 64 and taken < _SLICE_BYTES:
                continue
            is_full = outcome.size + taken >= _SLICE_BYTES or count >= _SLICE_RECORDS
            if is_full or perf_counter() > start + _SLICE_SECONDS:
                outcome.end = offset + 1
                break
        outcome.count = count
        outcome.seconds = perf_counter() - start
        return outcome

    def _refuse(self, record: Record, rejection: Rejection, outcome: _Slice) -> list[bytes]:
        outcome.dead_letters.append(replies.dead_letter(record, rejection, self._outlets.topics, self.number))
        outcome.size += size(outcome.dead_letters[-1][0])
        return [rejection.record]

    def _add_results(self, record: Record, results: list[bytes], outcome: _Slice) -> None:
        for result in results:
            outcome.results.append(replies.result(record, result, self._outlets.topics.results))
            outcome.size += len(result) + len(record[4] or b"")
            if result.startswith(ERROR_PREFIX):
                self.activity.refused(result)

    def _answer(self, outcome: _Slice) -> None:
        topic = self._outlets.topics.results
        names = [key.decode() for key in {record[2] for record, _ in outcome.accepted} if key]
        self.activity.applied(outcome.count, len(outcome.results), names)  # before anyone can look them up
        if outcome.dead_letters:
            self._send_dead_letters(outcome.dead_letters)
        if outcome.results:
            outcome.sent = self._outlets.results.send(topic, self.number % topic.partitions, outcome.results)
            outcome.sent.add_done_callback(lambda _: self._wake())
        self.ticker.plan(self.changelog.engine, names)
        outcome.entry = journal.pack(outcome.accepted)
        outcome.size += len(outcome.entry)
        outcome.accepted = []

    def _send_dead_letters(self, letters: list[tuple[Outgoing, Outgoing]]) -> None:
        topic = self._outlets.topics.dead_letters

        def send(records: list[Outgoing]) -> bool:
            try:
                self._wait(self._outlets.others.send(topic, self.number % topic.partitions, records))
            except TooLarge:  # the topic takes less than we could find out
                return False
            return True

        if not send([letter for letter, _ in letters]):
            for letter, notice in letters:
                if not send([letter]):
                    send([notice])

    def store(self, wait: bool = False) -> float | None:
        """Moves the journal on, to its end if it may wait. Returns when to call again, if no wake will say."""
        while self._storing or self._unstored:
            awaited = self._storing[0] if self._storing else self._unstored[0].sent
            if not wait and awaited is not None and not awaited.done():
                return None
            if not wait and not self._storing and time.monotonic() < self._next_entry:
                return self._next_entry
            if awaited is not None:
                self._wait(awaited)
            if self._storing:
                self._finish_entry(self._storing[1])
                wait = wait or self.changelog.needs_snapshot()
            else:
                self._start_entry()
        if self.changelog.needs_snapshot():  # the engine is now just where the journal is
            self._write(self.changelog.snapshot(self.applied))
            metrics.SNAPSHOTS.inc()
        return None

    def _start_entry(self) -> None:
        answered = []
        while self._unstored and ((sent := self._unstored[0].sent) is None or sent.done()):
            if sent is not None:
                sent.result()
            answered.append(self._unstored.popleft())
        body = b"".join([outcome.entry for outcome in answered])
        steps = self.changelog.journal(body, answered[-1].end, sum(outcome.seconds for outcome in answered))
        sent = self._send_state(next(steps))
        sent.add_done_callback(lambda _: self._wake())
        self._storing = sent, steps
        is_busy = sum(outcome.count for outcome in answered) >= _BUSY_RECORDS
        self._next_entry = time.monotonic() + _BUSY_SECONDS * is_busy

    def _finish_entry(self, steps: Iterator[list[Write]]) -> None:
        self._storing = None
        self._write(steps)

    def is_waiting(self) -> bool:
        """For the broker."""
        return bool(self._storing or self._unstored)

    def _write(self, steps: Iterator[list[Write]]) -> None:
        for writes in steps:
            self._wait(self._send_state(writes))

    def _send_state(self, writes: list[Write]) -> Future[int]:
        metrics.CHANGELOG_BYTES.inc(sum([len(key) + len(value or b"") for key, value in writes]))
        records: list[Outgoing] = [(key, value, ()) for key, value in writes]
        return self._outlets.others.send(self._outlets.topics.changelog, self.number, records)

    def _wait(self, sent: Future[int]) -> None:
        while not sent.done():
            wait([sent], 0.1)
            if not self.open:
                raise Revoked
        sent.result()
        self.activity.moved = time.monotonic()
