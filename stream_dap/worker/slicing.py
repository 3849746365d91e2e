"""Applies fetched records a slice at a time, and gathers what each slice must write."""

from concurrent.futures import Future
from dataclasses import dataclass
from time import monotonic

from stream_dap._native import Records
from stream_dap.engine import Run
from stream_dap.kafka.sending import Outgoing
from stream_dap.kafka.topics import Topics
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.state.changelog import Changelog
from stream_dap.worker import replies

# These bound the memory of results, the wait for the first of them, and the wait for a stop.
_SLICE_BYTES = 4 * 2**20
_SLICE_SECONDS = 0.02

_NOTHING_TO_SEND: Future[int] = Future()
_NOTHING_TO_SEND.set_result(0)


@dataclass
class Slice:
    end: int
    epoch: int  # This is the leader epoch of the input just before `end`.
    count: int
    seconds: float
    applied_at: float
    size: int  # This counts the bytes of all that it writes.
    entry: bytes  # It is for the journal.
    results: list[Outgoing]
    dead_letters: list[tuple[Outgoing, Outgoing]]
    sent: Future[int] = _NOTHING_TO_SEND  # It is done when the broker has the results.


class Slicer:
    """Cuts one fetch into slices."""

    def __init__(self, fetch: Fetch, changelog: Changelog, topics: Topics) -> None:
        self._changelog = changelog
        self._topics = topics
        self._fetch = fetch
        self._coming = fetch.records(changelog.engine.limits.record_bytes, changelog.origin.gaps_until)
        self._records: Records | None = Records([])
        self._at = 0  # The last slice ended before this one of `_records`.

    def apply_next(self) -> tuple[Slice, Run]:
        engine = self._changelog.engine
        prior_of = self._changelog.prior_of if self._changelog.has_priors(self._fetch.start) else None
        start = monotonic()
        run = Run(engine, _SLICE_SECONDS, _SLICE_BYTES, prior_of)
        end = self._fetch.end
        while self._records is not None:
            self._at = run.apply_or_blame(self._records, self._at)
            if self._at < len(self._records):
                end = run.end
                break
            self._records = next(self._coming, None)
            self._at = 0
        now = monotonic()
        entry = run.journal()
        results = [replies.result(*reply, self._topics.results) for reply in run.replies]
        letters = [replies.dead_letter(*refusal, self._topics, engine.partition) for refusal in run.refusals]
        epoch = self._fetch.epoch_at(end - 1)
        return Slice(
            end, epoch, run.count, now - start, now, run.reply_bytes + len(entry), entry, results, letters
        ), run
