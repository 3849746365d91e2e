"""Pairs a publisher with a feed, to pick out our own replies and tell when all have come. Every call blocks."""

import os
import secrets
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress

from stream_dap.client.feed import METADATA_SECONDS, Feed, Repeats
from stream_dap.client.publisher import FRAMING, Headers, Publisher
from stream_dap.client.taps import Taps
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Closeable, Connection, Unavailable
from stream_dap.kafka.topics import partitions_added
from stream_dap.protocol.limits import Limits

_HEADER = "correlation_id"
_FORKED = "this client was made before a fork, and its connections are the parent's: make one in each process"

_open: "weakref.WeakSet[RequestChannel]" = weakref.WeakSet()
_inherited: list["RequestChannel"] = []  # A forked child keeps these referenced, as it must never close them.


def _after_fork() -> None:
    for channel in _open:
        channel.publisher.fault = StreamDapError(_FORKED)
        channel.is_inherited = True
        _inherited.append(channel)


os.register_at_fork(after_in_child=_after_fork)


class RequestChannel(Closeable):
    def __init__(
        self,
        connection: Connection,
        on_reply: Callable[[int, bytes], None],
        partitions: int | None = None,
        create: bool = True,
        on_pause: Callable[[], None] = lambda: None,
    ) -> None:
        """Connects. Another thread calls `on_reply` with the number of each answered event and the reply's bytes,
        and `on_pause` several times a second."""
        self.is_inherited = False
        self.is_closed = False
        self.has_stopped_reading = False
        with ExitStack() as on_failure:
            self.admin = admin = on_failure.enter_context(Admin(connection))
            if create:
                events = admin.ensure(connection.events, partitions)
                results = admin.ensure(connection.results, events.partitions)
            else:
                events = admin.require(connection.events)
                results = admin.require(connection.results)
            admin.check_layout(events)
            self.publisher = Publisher(connection, events)
            self._feed = Feed(admin, results, admin.offsets(results.name, range(results.partitions)))
            on_failure.pop_all()
        self._results = results
        self._on_reply = on_reply
        self._on_pause = on_pause
        self._prefix = secrets.token_hex(8).encode() + b"-"
        self.unnumbered = self.headers(0)
        self._feeds: weakref.WeakSet[Feed] = weakref.WeakSet()
        self.taps = Taps()
        self._handled = dict(self._feed.reader.positions)
        self._progress = threading.Condition()
        self._thread = threading.Thread(target=self._read, name="stream-dap", daemon=True)
        self._thread.start()
        _open.add(self)

    def close(self) -> None:
        if self.is_inherited:
            return
        _open.discard(self)
        self.is_closed = True
        self.publisher.fault = StreamDapError("the client is closed")
        for feed in [self._feed, *self._feeds]:
            feed.close()
        self._thread.join(1)
        self.publisher.abandon()
        self.admin.close()

    def check(self) -> None:
        if self.publisher.fault is not None:
            raise self.publisher.fault

    def headers(self, number: int) -> Headers:
        return [(_HEADER, b"%s%d" % (self._prefix, number))]

    def positions(self) -> dict[int, int]:
        """Returns offsets in the results topic that are at or before the reply to any event sent later."""
        self.check()
        return dict(self._handled)

    def follow(self, starts: dict[int, int] | None, key: bytes | None) -> Feed:
        """Returns a new feed, which closes with this channel. If `starts` is None, it reads from the beginning."""
        self.check()
        if starts is None:
            starts = self.admin.offsets(self.admin.connection.results, self._handled, first=True)
        feed = Feed(self.admin, self._results, starts, key)
        self._feeds.add(feed)
        return feed

    def record_bytes(self) -> int:
        """Returns the size of the longest value that both the topic and the workers take, beside any key."""
        self.check()
        limit = Limits().record_bytes
        with suppress(Unavailable):
            limit = self.admin.progress([0]).facts.get("record_bytes", limit)
        return min(limit, self.publisher.topic.safe_bytes - FRAMING - 1024)

    def wait_until_applied(self, timeout: float) -> None:
        """Waits until all events sent so far are applied and their replies are in. Progress restarts the time-out."""
        self.check()
        touched, self.publisher.touched = self.publisher.touched, set()
        try:
            self.publisher.flush(timeout)
            self.wait_for(self.admin.offsets(self.publisher.topic.name, touched), timeout)
        except BaseException:
            self.publisher.touched |= touched
            raise

    def wait_for(self, ends: dict[int, int], timeout: float) -> None:
        """Waits until the events below `ends` are applied and their replies are in. Progress restarts the time-out."""
        if not ends:
            return
        started = last_progress = time.monotonic()
        seen = None
        while True:
            offsets = self.admin.progress(ends).offsets
            if all(offsets.get(number, -1) >= end for number, end in ends.items()):
                break
            if offsets != seen and seen is not None:
                last_progress = time.monotonic()
            seen = offsets
            self.check()
            if time.monotonic() > last_progress + timeout:
                raise self.timed_out(timeout)
            time.sleep(min(0.02, (time.monotonic() - started) / 20))
        count = len(self._handled)
        written = self.admin.offsets(self.admin.connection.results, {number % count for number in ends})
        with self._progress:
            if not self._progress.wait_for(lambda: self.publisher.fault or self._has_handled(written), timeout):
                raise TimeoutError(f"the broker has not given us the results in {timeout:g} seconds")
        self.check()

    def _has_handled(self, ends: dict[int, int]) -> bool:
        return all(self._handled.get(number, 0) >= end for number, end in ends.items())

    def timed_out(self, timeout: float) -> TimeoutError:
        if self.publisher.backlog():
            return TimeoutError(self.publisher.describe_backlog(timeout))
        app_id = self.admin.connection.app_id
        return TimeoutError(f"no worker has answered in {timeout:g} seconds: is one running for {app_id!r}?")

    def _read(self) -> None:
        repeats = Repeats()
        metadata_checked = time.monotonic()
        try:
            while not self._feed.reader.closed:
                records = self._feed.read_all(0.05)
                for record in records:
                    tag = dict(record.headers() or ()).get(_HEADER) or b""
                    if tag.startswith(self._prefix) and repeats.is_new(record):
                        self._on_reply(int(tag.removeprefix(self._prefix)), record.value())
                self.taps.deliver(records, self._handled)
                with self._progress:
                    self._handled = dict(self._feed.reader.positions)
                    self._progress.notify_all()
                self._on_pause()
                if time.monotonic() > metadata_checked + METADATA_SECONDS:
                    metadata_checked = time.monotonic()
                    with suppress(Unavailable):  # The source of OAuth tokens may be down.
                        self._check_events_topic()
        except StreamDapError as error:
            self.publisher.fault = self.publisher.fault or error
            self.has_stopped_reading = True

    def _check_events_topic(self) -> None:
        events = self.publisher.topic
        self.publisher.poll(0)  # Polling renews the OAuth token.
        self.publisher.renew_secrets()
        if (now := self.admin.cached_metadata(events.name)) is None:
            return
        events.check_same(now)
        if now.partitions > events.partitions:
            self.publisher.fault = self.publisher.fault or partitions_added(events.name, now.partitions)
