"""Reads the results topic for `subscribe`, `watch` and `offers`. Each `step` blocks for a moment."""

import time
from collections import deque
from contextlib import suppress
from typing import Any, Generic, TypeVar

from stream_dap.client.feed import Feed, Repeats
from stream_dap.client.following import Follower
from stream_dap.client.happenings import OfferFollower
from stream_dap.client.publisher import is_probe
from stream_dap.client.records import RefusedEvent, Replies, Result
from stream_dap.client.refusals import log
from stream_dap.client.session import WAKE_SECONDS, Session
from stream_dap.client.taps import Tap
from stream_dap.protocol.errors import show

_POLL_SECONDS = 1  # A watch that hears nothing asks this often, for the assignment or whether there is a worker.
_SILENCE_SECONDS = 2  # It logs a warning when a question of its own has waited this long.

_Follower = TypeVar("_Follower", Follower, OfferFollower)


class Subscription:
    """Collects results and errors in `ready`. It reads for itself only if it is far behind the client's reader."""

    has_started = True

    def __init__(self, session: Session, problem: str | None, from_beginning: bool) -> None:
        self.ready: deque[Result | RefusedEvent] = deque()
        self._channel = session.channel
        self._channel.check()
        key = None if problem is None else problem.encode()
        self.tap = Tap(key) if from_beginning else session.channel.taps.add(key)
        self._from_beginning = from_beginning
        self._feed: Feed | None = None
        self._closed = False
        self._repeats = Repeats()
        self._replies = Replies()

    def has_work(self) -> bool:
        """Returns whether a step would get on without any new record."""
        return bool(self.ready) or not self.tap.is_empty() or self.reads_alone()

    def reads_alone(self) -> bool:
        return self._from_beginning or (self.tap.cut_at is not None and self.tap.is_empty())

    def step(self, timeout: float = WAKE_SECONDS) -> bool:
        """Returns False once the client is closed."""
        if self._channel.is_closed and not self._channel.is_inherited:
            return False
        if self._channel.is_inherited or self._channel.has_stopped_reading:
            self._channel.check()
        for record in self._read_alone(timeout) if self.reads_alone() else self.tap.take(timeout):
            is_wanted = self.tap.key in (None, record.key()) and not is_probe(record.key())
            if is_wanted and self._repeats.is_new(record) and (reply := self._replies.add(record.value())):
                self.ready.append(reply)
        return True

    def _read_alone(self, timeout: float) -> list[Any]:
        self._feed = self._feed or self._channel.follow(self.tap.cut_at, self.tap.key)
        if self._closed:  # Another thread closed the subscription while its feed was being opened.
            self.close()
        return self._feed.read_all(timeout)

    def has_reached(self, positions: dict[int, int]) -> bool:
        """Returns whether all that lies before these offsets of the client's reader has been taken from `ready`."""
        if self.ready or not self.tap.is_empty():
            return False
        return not self.reads_alone() or (self._feed is not None and self._feed.reached(positions))

    def close(self) -> None:
        self._closed = True
        if not self._channel.is_inherited:
            self._channel.taps.remove(self.tap)
            if self._feed is not None:
                self._feed.close()


class Listener(Generic[_Follower]):
    """Gives a follower its problem's results, sends its questions, and notices when no worker is there."""

    def __init__(self, session: Session, problem: str, follower: _Follower, timeout: float | None) -> None:
        self.ready: deque[Any] = deque()
        self._session = session
        self._problem = problem
        self._timeout = timeout
        self._results = Subscription(session, problem, from_beginning=False)
        self.tap = self._results.tap
        self.reads_alone = self._results.reads_alone
        self._follower: _Follower = follower
        self._asked = 0.0
        self._unsent: bytes | None = None
        self._quiet_since = time.monotonic()
        self._trouble: str | None = None  # The latest lookup has found this, and no result has come since.
        self._has_warned = False

    @property
    def has_started(self) -> bool:
        return self._follower.has_answer

    def step(self, timeout: float = WAKE_SECONDS) -> bool:
        """Returns False once the client is closed."""
        is_open = self._read(timeout)
        if is_open:
            self._check_worker()
        return is_open

    def _read(self, timeout: float) -> bool:
        """Takes results up to the next change. A burst of them would otherwise hold as many assignments."""
        results = self._results
        if not results.ready and not self._session.channel.is_closed:
            self._ask_if_due()
        is_open = bool(results.ready) or results.step(timeout)
        while results.ready:
            self._quiet_since = time.monotonic()
            self._trouble = None
            if self._hear(results.ready.popleft()):
                break
        return is_open

    def _hear(self, reply: Result | RefusedEvent) -> bool:
        return self._follower.hear(reply)

    def has_work(self) -> bool:
        return self._results.has_work() or (self._follower.urgent and self._follower.has_question())

    def _ask_if_due(self) -> None:
        channel = self._session.channel
        channel.check()
        follower = self._follower
        if (follower.urgent or time.monotonic() > self._asked + _POLL_SECONDS) and follower.has_question():
            self._asked = time.monotonic()
            self._unsent = follower.question()
        if self._unsent is not None:
            with suppress(TimeoutError):  # The queue is full, and an event loop must not wait for it.
                channel.publisher.post(None, 0, self._problem.encode(), self._unsent)
                self._unsent = None

    def _check_worker(self) -> None:
        """Tells a missing worker from a quiet problem."""
        channel = self._session.channel
        now = time.monotonic()
        if now > self._quiet_since + _POLL_SECONDS:
            self._trouble = self._session.lookup.trouble(self._quiet_since)
        is_unanswered = self._follower.is_waiting and now > self._asked + _SILENCE_SECONDS
        self._warn(self._trouble or (channel.timed_out(_SILENCE_SECONDS) if is_unanswered else None))
        if not self._follower.has_answer:
            self._check_first_answer(now - self._asked)

    def _warn(self, trouble: object) -> None:
        if trouble and not self._has_warned:
            log.warning("The watch of %s may be out of date: %s", show(self._problem), trouble)
        elif self._has_warned and not trouble:
            log.warning("The watch of %s has a worker again.", show(self._problem))
        self._has_warned = bool(trouble)

    def _check_first_answer(self, waited: float) -> None:
        """A worker that is there gets the client's own time-out for the first answer, which may need a long solve."""
        session = self._session
        patience = max(session.timeout, self._timeout or 0)
        session.check_waiting(self._asked + patience, patience)
        is_late = self._timeout is not None and waited > max(self._timeout, _POLL_SECONDS)
        if is_late and (self._trouble or session.channel.publisher.backlog()):
            raise session.channel.timed_out(self._timeout or 0)

    def close(self) -> None:
        self._results.close()


class Watch(Listener[Follower]):
    """Collects a problem's whole assignment in `ready` at each change."""

    def __init__(self, session: Session, problem: str, latest: bool, pairs: bool, timeout: float | None) -> None:
        super().__init__(session, problem, Follower(), timeout)
        self._wants_latest = latest
        self._wants_pairs = pairs
        self._has_given = False

    @property
    def has_started(self) -> bool:
        return self._has_given

    def step(self, timeout: float = WAKE_SECONDS) -> bool:
        channel = self._session.channel
        follower = self._follower
        goal = channel.positions() if self._wants_latest and not channel.is_closed else None
        is_open = self._read(timeout)
        # After a warning the broker may be away too, and the caller's time-out must still run.
        while is_open and goal is not None and not self._results.has_reached(goal) and not self._has_warned:
            self._check_worker()
            is_open = self._read(timeout)
        if follower.has_news() and (goal is None or not follower.is_waiting or self._has_warned):
            self._has_given = True
            self.ready.append(follower.present(self._wants_pairs))
        if is_open:
            self._check_worker()
        return is_open


class OfferWatch(Listener[OfferFollower]):
    """Collects what happens to a problem's offers and pins in `ready`."""

    def __init__(self, session: Session, problem: str, timeout: float | None) -> None:
        super().__init__(session, problem, OfferFollower(), timeout)
        self.ready = self._follower.ready
        self._ask_if_due()  # What happens after the call must be told, however late the first `step` comes.


Source = Subscription | Listener[Any]
