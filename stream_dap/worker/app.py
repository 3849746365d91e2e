"""The worker's life: set up, run the agent, and stop, on a signal or on the first thing that goes wrong."""

import asyncio
import gc
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stream_dap.kafka import sending
from stream_dap.kafka.admin import Admin, Topic, Topics
from stream_dap.worker import metrics, replies
from stream_dap.worker.internals import App
from stream_dap.worker.settings import Settings
from stream_dap.worker.store import ProblemStore

_FINISH_SECONDS = 5  # for the work in hand; abandoning it is safe, and only repeats results


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.app: App | None = None
        self._ended: asyncio.Future[BaseException | None] = asyncio.get_running_loop().create_future()

    def stop(self, error: BaseException | None = None) -> None:
        if self.app:
            self.app.draining = True
            for partition in self.app.store.partitions.values():
                partition.open = False
        if not self._ended.done():
            self._ended.set_result(error)

    def status(self) -> str:
        app = self.app
        if self._ended.done():
            return "stopping"
        if app and app.outranked:
            return "waiting"
        if app is None or not app.joined:
            return "starting"
        if app.rebalancing or app.store.recovering:
            return "recovering"
        progress = max([app.heard, *(partition.activity.moved for partition in app.store.partitions.values())])
        return "stalled" if time.time() - progress > self.settings.stall_timeout else "ready"

    async def run(self, url: str, on_ready: Callable[[], None]) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stop)
        sys.setswitchinterval(0.001)  # or each send and fetch waits 5 ms for the engine's thread
        serving = asyncio.create_task(self._serve(url, on_ready))
        serving.add_done_callback(lambda task: self.stop(None if task.cancelled() else task.exception()))
        error = await self._ended
        if app := self.app:
            with suppress(TimeoutError):
                if error is None:
                    await asyncio.wait_for(app.idle.wait(), _FINISH_SECONDS)
                    await app.consumer.commit()
            app.store.release(keep=set())
            await asyncio.wait([asyncio.create_task(app.leave())], timeout=3)
        if error:
            raise error

    async def _serve(self, url: str, on_ready: Callable[[], None]) -> None:
        settings = self.settings
        async with Admin.open(settings.connection) as admin:
            topics = await admin.prepare_for_worker(settings.partitions, settings.replication)
        # Not idempotent: a repeat does no harm, and an outage then ends in an error instead of a hang.
        outputs = topics.events, topics.results, topics.dead_letters, topics.changelog
        async with sending.new_producer(settings.connection, outputs, idempotent=False) as producer:
            app = self.app = self._build(topics, producer, url)
            await app.start()
            gc.freeze()  # or each full collection walks all of Faust, between a query and its answer
            gc.set_threshold(50_000)
            while self.status() != "ready" and not app.should_stop:
                await asyncio.sleep(0.02)
            on_ready()
            await app.wait_until_stopped()

    def _build(self, topics: Topics, producer: Any, url: str) -> App:
        async def sink(topic: Topic, partition: int, records: list[sending.Outgoing]) -> int:
            end = await sending.send(producer, topic.name, partition, records)
            if topic is topics.changelog:
                metrics.CHANGELOG_BYTES.inc(sum(map(sending.size, records)))
            return end

        limits = replies.fit_limits(self.settings.limits, topics.results)
        store = ProblemStore(self.settings.connection, topics, limits, sink, self.stop)
        app = App(self.settings, store, url, self.stop)
        events = app.topic(topics.events.name, key_serializer="raw", value_serializer="raw", allow_empty=True)
        problems: Any = app.Table("problems", partitions=topics.changelog.partitions)

        async def assign(stream: Any) -> None:
            async for event in stream.noack().events():
                try:
                    await problems.data.handle(event.value)
                except Exception as error:  # Faust would restart the agent and lose the fetch
                    self.stop(error)
                app.idle.set()

        app.agent(events, name="assign")(assign)
        return app
