"""Gives each problem's changes to its subscribers, as server-sent events. They share one follower of that problem."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager

from stream_dap.client.asynchronous import follow
from stream_dap.client.following import Follower, Pairs
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.client.session import Session
from stream_dap.client.watching import Listener
from stream_dap.errors import StreamDapError
from stream_dap.protocol import serde
from stream_dap.protocol.parts import HAPPENINGS, Record

_MOST_BACKLOG_BYTES = 2**20
_TOTALS = "problem", "version", "weight", "pairs", "absent"
_NEWS = "reset", "expired", "expired_omitted", "overdue", *HAPPENINGS, "happenings_omitted"


class _Changes(Listener[Follower]):
    """Collects in `ready` the totals and the changes of each result that has news, whoever has asked for it."""

    def _hear(self, reply: Result | RefusedEvent) -> bool:
        has_changed = self._follower.hear(reply)
        if isinstance(reply, RefusedEvent) or not self._follower.has_answer:
            return False
        fields = vars(reply)
        news = {name: fields[name] for name in _NEWS if name in fields and not reply.assumed}
        if has_changed or news:
            totals = {name: fields[name] for name in _TOTALS if name in fields}
            self.ready.append((totals | {"source": reply.source._asdict()}, self._follower.take_changes(), news))
        return bool(self.ready)


class Subscriber:
    def __init__(self, on_drop: Callable[[], None]) -> None:
        self.woken = asyncio.Event()
        self.failure: Exception | None = None
        self._on_drop = on_drop
        self._frames: deque[bytes] = deque()
        self._bytes = 0

    def put(self, frame: bytes) -> None:
        """One frame of any size is taken, as the first holds the whole assignment."""
        if self._frames and self._bytes - len(self._frames[0]) > _MOST_BACKLOG_BYTES:
            self.fail(StreamDapError("the subscriber is too slow"))
            self._on_drop()
        elif self.failure is None:
            self._frames.append(frame)
            self._bytes += len(frame)
            self.woken.set()

    def take(self) -> bytes:
        frames, self._frames = self._frames, deque()
        self._bytes = 0
        self.woken.clear()
        return b"".join(frames)

    def fail(self, failure: Exception) -> None:
        self.take()
        self.failure = failure
        self.woken.set()


class _Stream:
    def __init__(self, session: Session, problem: str) -> None:
        self.subscribers: set[Subscriber] = set()
        self._totals: Record | None = None
        self._pairs: Pairs = {}
        self._whole: bytes | None = None  # It is kept until the next change, as subscribers often come together.
        self.task = asyncio.create_task(self._run(session, problem))

    def add(self, subscriber: Subscriber) -> None:
        self.subscribers.add(subscriber)
        if self._totals is not None:
            self._whole = self._whole or self._frame({"reset": True}, {})
            subscriber.put(self._whole)

    def _frame(self, news: Record, changes: Record) -> bytes:
        if news.get("reset"):
            changes = {"added": list(self._pairs), "removed": []}
        return b"data: %s\n\n" % serde.encode({"type": "result", **(self._totals or {}), **news, "changes": changes})

    async def _run(self, session: Session, problem: str) -> None:
        failure: Exception = StreamDapError("the gateway has lost its connection to the broker")
        try:
            async with aclosing(follow(_Changes(session, problem, Follower(), None))) as results:
                async for totals, changes, news in results:
                    news |= {"reset": True} if self._totals is None else {}
                    self._totals = totals
                    self._whole = None
                    for pair in changes["removed"]:
                        del self._pairs[pair]
                    self._pairs.update(dict.fromkeys(changes["added"]))
                    frame = self._frame(news, changes)
                    for subscriber in self.subscribers:
                        subscriber.put(frame)
        except (StreamDapError, TimeoutError) as error:
            failure = error
        finally:
            for subscriber in self.subscribers:
                subscriber.fail(failure)


class Streams:
    def __init__(self) -> None:
        self.count = 0
        self._by_problem: dict[str, _Stream] = {}

    @contextmanager
    def subscribe(self, session: Session, problem: str, on_drop: Callable[[], None]) -> Iterator[Subscriber]:
        stream = self._by_problem.get(problem)
        if stream is None or stream.task.done():
            stream = self._by_problem[problem] = _Stream(session, problem)
        subscriber = Subscriber(on_drop)
        stream.add(subscriber)
        self.count += 1
        try:
            yield subscriber
        finally:
            self.count -= 1
            stream.subscribers.remove(subscriber)
            if not stream.subscribers:
                stream.task.cancel()
                if self._by_problem.get(problem) is stream:
                    del self._by_problem[problem]

    def close(self) -> None:
        for stream in self._by_problem.values():
            stream.task.cancel()
