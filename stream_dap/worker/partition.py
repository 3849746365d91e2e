"""One input partition: applies fetched records, and makes the outcome durable in a safe order."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Protocol, TypeVar

from stream_dap.engine import Rejection
from stream_dap.engine.errors import ERROR_PREFIX
from stream_dap.kafka.admin import Topics
from stream_dap.kafka.sending import Headers, Outgoing, Sink
from stream_dap.state.changelog import Changelog
from stream_dap.state.journal import Accepted
from stream_dap.state.records import Write
from stream_dap.worker import replies, ticks
from stream_dap.worker.activity import Activity

T = TypeVar("T")

# A fetch is cut into slices, which bounds the memory of its results and the wait for a stop.
_SLICE_BYTES = 8 * 2**20
_SLICE_SECONDS = 0.25
_TICK_SECONDS = 0.05


class Record(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers


@dataclass
class Fetch:
    """Every committed record from offset `start` up to `end`. Transactions leave gaps."""

    partition: int
    start: int
    end: int
    records: Sequence[Record]


@dataclass
class Slice:
    end: int
    count: int = 0
    seconds: float = 0
    accepted: list[Accepted] = field(default_factory=list)
    results: list[Outgoing] = field(default_factory=list)
    dead_letters: list[Outgoing] = field(default_factory=list)
    dues: dict[str, int] = field(default_factory=dict)


class Partition:
    def __init__(self, changelog: Changelog, topics: Topics, sink: Sink, executor: Executor) -> None:
        self.changelog = changelog
        self.number = changelog.engine.partition
        self.activity = Activity(changelog.engine)
        self.open = True  # false once the partition is revoked, or the worker is stopping
        self._topics, self._sink, self._executor = topics, sink, executor
        self._ticker = ticks.Ticker(topics.events, self.number, sink)

    async def run(self, work: Callable[..., T], *arguments: object) -> T:
        """The engine is only ever touched on the executor's one thread, off the event loop."""
        return await asyncio.get_running_loop().run_in_executor(self._executor, work, *arguments)

    async def take_over(self) -> None:
        await self._write(self.changelog.take_over())
        engine = self.changelog.engine
        self._ticker.plan(await self.run(ticks.dues, engine, list(engine.problems)))

    async def keep_time(self) -> None:
        while self.open:
            await self._ticker.send_due(self.changelog.position)
            await asyncio.sleep(_TICK_SECONDS)

    async def handle(self, fetch: Fetch) -> None:
        # Any other fetch would repeat or skip input. The next one starts from our position.
        if fetch.start != self.changelog.position:
            return
        done = 0
        while self.open and self.changelog.position < fetch.end:
            outcome = await self.run(self._apply, fetch.records[done:], fetch.end)
            done += outcome.count
            # State that is durable is never applied again, so its results must be durable first.
            await self._answer(outcome)
            await self._store(outcome)
            self._ticker.plan(outcome.dues)

    async def _answer(self, outcome: Slice) -> None:
        for topic, records in (
            (self._topics.dead_letters, outcome.dead_letters),
            (self._topics.results, outcome.results),
        ):
            if records:
                await self._sink(topic, self.number % topic.partitions, records)

    async def _store(self, outcome: Slice) -> None:
        await self._write(self.changelog.store(outcome.accepted, outcome.end, outcome.seconds))

    async def _write(self, steps: Iterator[list[Write]]) -> None:
        while (writes := await self.run(next, steps, None)) is not None:
            await self._sink(self._topics.changelog, self.number, [(key, value, ()) for key, value in writes])

    def _apply(self, records: Sequence[Record], end: int) -> Slice:
        outcome = Slice(end, len(records))
        topics = self._topics
        engine, told = self.changelog.engine, self.changelog.told
        process = partial(told.process, engine) if told.end else engine.process
        accept = outcome.accepted.append
        size = 0
        start = perf_counter()
        for count, record in enumerate(records, 1):
            offset, timestamp, key, value = record.offset, record.timestamp, record.key, record.value
            try:
                turn = process(key, value, offset, timestamp)
            except Rejection as rejection:
                results = [rejection.record]
                outcome.dead_letters.append(replies.dead_letter(record, rejection, topics, self.number))
            else:
                results = turn.results
                accept((offset, timestamp, key or b"", value, turn.answers))
            for result in results:
                outcome.results.append(replies.result(record, result, topics.results))
                size += len(result)
                if result.startswith(ERROR_PREFIX):
                    self.activity.refused(result)
            if (size > _SLICE_BYTES or perf_counter() - start > _SLICE_SECONDS) and count < len(records):
                outcome.count, outcome.end = count, offset + 1
                break
        outcome.seconds = perf_counter() - start
        names = [key.decode() for key in {accepted[2] for accepted in outcome.accepted}]
        outcome.dues = ticks.dues(engine, names)
        self.activity.applied(outcome.count, len(outcome.results), names)
        return outcome
