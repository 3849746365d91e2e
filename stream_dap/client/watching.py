"""Reads the results topic for `subscribe`, `watch` and `offers`. Each `step` blocks for a moment."""

import threading
import time
from collections import deque
from typing import Any, Generic, TypeVar

from stream_dap.client.feed import Feed
from stream_dap.client.following import Follower, Pairs, presented
from stream_dap.client.happenings import OfferFollower
from stream_dap.client.publisher import is_probe
from stream_dap.client.records import RefusedEvent, Replies, Result
from stream_dap.client.refusals import log
from stream_dap.client.session import WAKE_SECONDS, Session
from stream_dap.kafka.admin import Admin, no_worker
from stream_dap.kafka.connection import BrokerError, Unavailable
from stream_dap.kafka.topics import Recreated
from stream_dap.protocol.errors import show

_POLL_SECONDS = 1  # A watch that hears nothing asks this often, for the assignment or whether there is a worker.
_SILENCE_SECONDS = 2  # It logs a warning when a question of its own has waited this long.

_Follower = TypeVar("_Follower", Follower, OfferFollower)


class Subscription:
    """Collects results and errors in `ready`."""

    has_started = True

    def __init__(self, session: Session, problem: str | None, from_beginning: bool) -> None:
        self.ready: deque[Result | RefusedEvent] = deque()
        self._channel = session.channel
        self._key = None if problem is None else problem.encode()
        self._starts = None if from_beginning else session.channel.positions()
        self._feed: Feed | None = None
        self._closed = False
        self._replies = Replies()

    def step(self) -> bool:
        """Returns False once the client is closed."""
        if self._channel.is_inherited or isinstance(self._channel.publisher.fault, Recreated):
            self._channel.check()
        if self._channel.is_closed:
            return False
        self._feed = self._feed or self._channel.follow(self._starts, self._key)
        if self._closed:  # Another thread closed the subscription while its feed was being opened.
            self.close()
        records = (record for record in self._feed.read(WAKE_SECONDS) if not is_probe(record.key()))
        self.ready.extend(filter(None, (self._replies.add(record.value()) for record in records)))
        return True

    def has_reached(self, positions: dict[int, int]) -> bool:
        """Returns whether all that lies before these offsets of the results topic has been taken from `ready`."""
        if self.ready or self._feed is None:
            return False
        return all(own >= positions.get(number, 0) for number, own in self._feed.reader.positions.items())

    def close(self) -> None:
        self._closed = True
        if self._feed is not None and not self._channel.is_inherited:
            self._feed.close()


class _WorkerLookup(threading.Thread):
    """Asks whether the workers' group has a member. It has a thread, as that takes long while the broker is away."""

    def __init__(self, admin: Admin) -> None:
        super().__init__(name="stream-dap lookup", daemon=True)
        self.trouble: str | None = None
        self._admin = admin

    def run(self) -> None:
        try:
            self.trouble = None if self._admin.has_workers() else no_worker(self._admin.connection)
        except BrokerError as error:  # The client may have been closed, or lack the right to see the group.
            self.trouble = str(error) if isinstance(error, Unavailable) else None


class Listener(Generic[_Follower]):
    """Gives a follower its problem's results, sends its questions, and notices when no worker is there."""

    def __init__(self, session: Session, problem: str, follower: _Follower, timeout: float | None) -> None:
        self._session = session
        self._problem = problem
        self._timeout = timeout
        self._results = Subscription(session, problem, from_beginning=False)
        self._follower: _Follower = follower
        self._asked = 0.0
        self._quiet_since = time.monotonic()  # It has had neither a result nor the end of a lookup since then.
        self._lookup: _WorkerLookup | None = None
        self._trouble: str | None = None  # The latest lookup has found this, and no result has come since.
        self._has_warned = False

    @property
    def has_started(self) -> bool:
        return self._follower.has_answer

    def _read(self) -> bool:
        """Takes results up to the next change. A burst of them would otherwise hold as many assignments."""
        results = self._results
        if not results.ready and not self._session.channel.is_closed:
            self._ask_if_due()
        is_open = bool(results.ready) or results.step()
        while results.ready:
            self._quiet_since = time.monotonic()
            self._lookup = self._trouble = None
            if self._follower.hear(results.ready.popleft()):
                break
        return is_open

    def _ask_if_due(self) -> None:
        channel = self._session.channel
        channel.check()
        follower = self._follower
        if (follower.urgent or time.monotonic() > self._asked + _POLL_SECONDS) and follower.has_question():
            self._asked = time.monotonic()
            channel.publisher.post(None, self._session.timeout, self._problem.encode(), follower.question())

    def _check_worker(self) -> None:
        """Tells a missing worker from a quiet problem."""
        channel = self._session.channel
        now = time.monotonic()
        if self._lookup is not None and not self._lookup.is_alive():
            self._trouble = self._lookup.trouble
            self._lookup = None
            self._quiet_since = now
        elif self._lookup is None and now > self._quiet_since + _POLL_SECONDS:
            self._lookup = _WorkerLookup(channel.admin)
            self._lookup.start()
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
        self.ready: deque[Any] = deque()
        self._wants_latest = latest
        self._wants_pairs = pairs
        self._given: Pairs | None = None

    @property
    def has_started(self) -> bool:
        return self._given is not None

    def step(self) -> bool:
        channel = self._session.channel
        goal = channel.positions() if self._wants_latest and not channel.is_closed else None
        is_open = self._read()
        # After a warning the broker may be away too, and the caller's time-out must still run.
        while is_open and goal is not None and not self._results.has_reached(goal) and not self._has_warned:
            self._check_worker()
            is_open = self._read()
        current = self._follower.current
        is_settled = goal is None or not self._follower.is_waiting or self._has_warned
        if current is not None and current is not self._given and current != self._given and is_settled:
            self._given = current
            self.ready.append(presented(current, self._wants_pairs))
        if is_open:
            self._check_worker()
        return is_open


class OfferWatch(Listener[OfferFollower]):
    """Collects what happens to a problem's offers and pins in `ready`."""

    def __init__(self, session: Session, problem: str, timeout: float | None) -> None:
        super().__init__(session, problem, OfferFollower(), timeout)
        self.ready = self._follower.ready
        self._ask_if_due()  # What happens after the call must be told, however late the first `step` comes.

    def step(self) -> bool:
        is_open = self._read()
        if is_open:
            self._check_worker()
        return is_open


Source = Subscription | Watch | OfferWatch
