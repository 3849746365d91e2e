"""The worker's life: set up, run the agent, and stop, on a signal or on what waiting cannot mend."""

import asyncio
import gc
import json
import logging
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Unavailable
from stream_dap.kafka.sending import Sender
from stream_dap.kafka.topics import Topics
from stream_dap.kafka.wire.fetching import Fetcher, Owner
from stream_dap.worker import health, lost_input, replies
from stream_dap.worker.app import App
from stream_dap.worker.partition import Outputs
from stream_dap.worker.settings import Settings
from stream_dap.worker.store import ProblemStore

log = logging.getLogger(__name__)

Address = Callable[[str | None], str]  # It gives the worker's URL from its address as the brokers see it.

_FINISH_SECONDS = 5  # The work in hand gets this long. Abandoning it is safe, and only repeats results.
_HAND_OVER_SECONDS = 2  # The others hear of a rebalance at their next heartbeat, which is due within a second.
_RECOMMIT_SECONDS = 5  # A standby's late commit may have set an offset back, so an owner commits again.
_BUSY_OFFSETS = 50  # After a commit of so many offsets, the next one waits a moment.


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.app: App | None = None
        self._fetcher: Fetcher | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._committed: dict[int, int] = {}
        self._in_group = time.monotonic()  # At this time it last was in its group, or could not have been.
        self._past_end = lost_input.PositionsPastEnd()
        self._ended: asyncio.Future[BaseException | None] = asyncio.get_running_loop().create_future()

    def stop(self, error: BaseException | None = None) -> None:
        if not self._ended.done():
            self._ended.set_result(error)

    def stalls(self) -> dict[str, str]:
        if self._fetcher and (outage := self._fetcher.leaders.outage):
            return {"all": outage}
        return health.stalls(self.app.store, self.settings.stall_timeout) if self.app else {}

    def status(self) -> str:
        app = self.app
        if self._ended.done():
            return "stopping"
        if self.stalls():
            return "stalled"
        if app and app.awaits_other_release:
            return "waiting"
        if app is None or not app.joined:
            return "starting"
        return "recovering" if app.rebalancing or app.store.recovering() else "ready"

    def is_stuck(self) -> bool:
        """Brokers answer, yet it has long been out of its group. That is all that a restart could mend."""
        return time.monotonic() > self._in_group + self.settings.stall_timeout + 3 * self.settings.session_timeout

    async def run(self, address: Address, on_ready: Callable[[], None]) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stop)
        sys.setswitchinterval(0.001)  # Otherwise each send and fetch waits 5 ms for a partition's thread.
        self._start(self._watch(address))
        self._start(self._serve(address, on_ready))
        error = await self._ended
        if app := self.app:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._hand_over(app), 0 if error else _HAND_OVER_SECONDS)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._finish(app), 0 if error else _FINISH_SECONDS)
            app.store.release_all()
            await asyncio.wait([asyncio.create_task(app.leave())], timeout=3)
        if error:
            raise error

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        """Starts a task whose end stops the worker."""
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self.stop(None if task.cancelled() else task.exception()))
        self._tasks.append(task)

    async def _hand_over(self, app: App) -> None:
        """Goes on answering until the group has given its partitions away, so that a standby need not wait."""
        app.is_resigning = self.settings.standby
        while app.is_resigning and app.store.partitions:
            await asyncio.sleep(0.01)

    async def _finish(self, app: App) -> None:
        for runner in app.store.runners.values():
            runner.finish()
        while any(app.store.runners[number].is_running() for number in app.store.restored):
            await asyncio.sleep(0.005)
        await self._commit(app)

    async def _serve(self, address: Address, on_ready: Callable[[], None]) -> None:
        settings = self.settings
        admin, topics = await self._prepare()
        results = Sender(settings.connection, [topics.results], gapless=True)
        others = Sender(settings.connection, [topics.changelog, topics.dead_letters], gapless=False)
        limits = replies.fit_limits(settings.limits, topics.results)
        store = ProblemStore(admin, Outputs(topics, results, others), limits, self.stop, settings.standby)
        app = self.app = App(settings, store, address(None), self.stop)

        async def verify() -> None:
            await asyncio.to_thread(lost_input.check_topic, admin, topics.events, min(store.cursors, default=0))

        async def out_of_range(partition: int, offset: int) -> None:
            first = (await asyncio.to_thread(admin.offsets, topics.events.name, [partition], True))[partition]
            if offset >= first:
                await asyncio.to_thread(self._check_end, admin, partition, offset)
            elif not store.restore_again(partition, offset):
                raise lost_input.deleted(admin.connection, partition, offset, first)

        diverged = partial(lost_input.diverged, settings.connection)
        owner = Owner(store.cursors, app.deliver, verify, out_of_range, diverged)
        self._fetcher = Fetcher(settings.connection, topics.events, settings.fetch_wait, owner)
        store.on_room = self._fetcher.wake
        self._start(self._fetcher.run())
        await app.start()
        self._start(self._keep_committing(app))
        gc.freeze()  # Otherwise each full collection walks all of Faust, between a query and its answer.
        gc.set_threshold(50_000)
        while self.status() != "ready" and not app.should_stop:
            await asyncio.sleep(0.02)
        on_ready()
        await app.wait_until_stopped()

    async def _prepare(self) -> tuple[Admin, Topics]:
        is_waiting = False
        while True:
            try:
                prepared = await asyncio.to_thread(self._find_topics)
            except Unavailable as error:
                if not is_waiting:
                    log.warning("%s; waiting for it", error)
                is_waiting = True
                await asyncio.sleep(0.5)
                continue
            if is_waiting:
                log.info("the broker is there")
            return prepared

    def _find_topics(self) -> tuple[Admin, Topics]:
        settings = self.settings
        with ExitStack() as on_failure:
            admin = on_failure.enter_context(Admin(settings.connection, patience=5))
            topics = admin.prepare_for_worker(settings.partitions, settings.replication)
            warnings = topics.check(settings.replication, admin.brokers())
            admin.check_layout(topics.events)
            on_failure.pop_all()
        for warning in warnings:
            log.warning("%s", warning)
        return admin, topics

    def _check_end(self, admin: Admin, partition: int, offset: int) -> None:
        is_past_end = offset > admin.offsets(admin.connection.events, [partition])[partition]
        if self._past_end.note(partition, offset, is_past_end, time.monotonic()):
            raise lost_input.cut_back(admin.connection, partition, offset)

    async def _keep_committing(self, app: App) -> None:
        """Commits offsets as they become durable, at once when it is quiet, as a client may be waiting in `flush`."""
        assignments = 0
        recommit_at = 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RECOMMIT_SECONDS):
                    await app.store.uncommitted.wait()
            app.store.uncommitted.clear()
            if assignments != app.store.assignments or time.monotonic() >= recommit_at:
                assignments = app.store.assignments
                recommit_at = time.monotonic() + _RECOMMIT_SECONDS
                for number in app.store.partitions:
                    self._committed.pop(number, None)
            before = sum(self._committed.values())
            if not await self._commit(app):
                app.store.uncommitted.set()
                await asyncio.sleep(0.1)
            elif sum(self._committed.values()) >= before + _BUSY_OFFSETS:
                await asyncio.sleep(0.02)

    async def _commit(self, app: App) -> bool:
        moved = dict(app.store.positions().items() - self._committed.items())
        if not moved:
            return True
        facts = {"partitions": app.store.topics.events.partitions, "record_bytes": self.settings.limits.record_bytes}
        if done := await app.commit_positions(moved, json.dumps(facts)):
            self._committed |= moved
        return done

    async def _watch(self, address: Address) -> None:
        slow = health.SlowLog()
        while True:
            await asyncio.sleep(0.25)
            app = self.app
            fetcher = self._fetcher
            if app is None or fetcher is None:
                self._in_group = time.monotonic()
                continue
            if fetcher.leaders.outage or app.awaits_other_release or (app.joined and not app.rebalancing):
                self._in_group = time.monotonic()
            if app.awaits_other_release:  # It was out of the group, and two releases must not answer side by side.
                app.store.release_all()
            slow.update(app.store)
            if (url := address(fetcher.leaders.local_address)) != app.url:
                log.info("this worker's address is now %s", url)
                app.url = url
