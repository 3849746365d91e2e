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
from stream_dap.kafka.connection import BrokerError, Unavailable
from stream_dap.kafka.sending import Sender
from stream_dap.kafka.topics import Topics
from stream_dap.kafka.wire.fetching import Fetcher, Owner
from stream_dap.worker import health, lost_input, replies
from stream_dap.worker.app import App
from stream_dap.worker.compatibility import difference
from stream_dap.worker.partition import Outputs
from stream_dap.worker.settings import Settings
from stream_dap.worker.store import ProblemStore

log = logging.getLogger(__name__)

Address = Callable[[str | None], str]  # It gives the worker's URL from its address as the brokers see it.

_FINISH_SECONDS = 5  # The work in hand gets this long. Abandoning it is safe, and only repeats results.
_RESIGN_SECONDS = 2  # The others hear of a rebalance at their next heartbeat, which is due within a second.
_HAND_OVER_SECONDS = 20  # Another worker may first have to restore a partition that only this one holds.
_SILENT_SECONDS = 10
_RECOMMIT_SECONDS = 5  # A standby's late commit may have set an offset back, so an owner commits again.
_COMMIT_SECONDS = 0.25  # Azure Event Hubs allows four commits a second.
_PROMPT_COMMITS = 50


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.app: App | None = None
        self._fetcher: Fetcher | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._committed: dict[int, int] = {}
        self.kept_out_by: str | None = None  # It says how the workers that hold the group differ from this one.
        self._admin: Admin | None = None
        self._senders: list[Sender] = []
        self._well_at = time.monotonic()  # At this time it last had its group and its connections, or could not have.
        self._past_end = lost_input.PositionsPastEnd()
        self._ended: asyncio.Future[BaseException | None] = asyncio.get_running_loop().create_future()

    def stop(self, error: BaseException | None = None) -> None:
        if not self._ended.done():
            self._ended.set_result(error)

    def stalls(self) -> dict[str, str]:
        if self._fetcher and (outage := self._fetcher.leaders.outage):
            return {"all": outage}
        if self.is_stuck() and (silent := self.silent_connections()):
            return {"all": f"the brokers do not answer on its connection for {' or '.join(silent)}"}
        return health.stalls(self.app.store, self.settings.stall_timeout) if self.app else {}

    def status(self) -> str:
        app = self.app
        if self._ended.done():
            return "stopping"
        if self.stalls():
            return "stalled"
        if app and app.is_kept_out:
            return "waiting"
        if app is None or not app.joined:
            return "starting"
        store = app.store
        owned = app.group.share.owned if app.group else ()
        if store.has_served and store.is_standby and store.restored.keys() >= set(owned):
            # A rebalance does not stop its answers, and others answer for the partitions that it is taking on.
            return "ready"
        store.has_served = not (app.rebalancing or store.recovering())
        return "ready" if store.has_served else "recovering"

    def silent_connections(self) -> list[str]:
        """Names the kinds of connection on which the brokers do not answer."""
        if self.app is None or self._fetcher is None or self._admin is None:
            return ["all"]
        oldest = time.monotonic() - _SILENT_SECONDS
        kinds = {
            "fetches": self._fetcher.leaders.outage is not None,
            "the group": self.app.coordinated_at < oldest,
            "metadata": self._admin.answered_at < oldest,
            "writes": any(sender.waiting_since() < oldest for sender in self._senders),
        }
        return [kind for kind, is_silent in kinds.items() if is_silent]

    def is_stuck(self) -> bool:
        """Brokers answer, yet it has long lacked its group or a connection. A restart could mend only that."""
        return time.monotonic() > self._well_at + self.settings.stall_timeout + 3 * self.settings.session_timeout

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
        app.is_resigning = self.settings.has_peers()
        assignments = app.store.assignments
        deadline = time.monotonic() + _RESIGN_SECONDS
        while app.is_resigning and app.group and app.group.share.held:
            if app.store.assignments == assignments and time.monotonic() > deadline:
                return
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
        self._admin = admin
        self._senders = [results, others]
        limits = replies.fit_limits(settings.limits, topics.results)
        store = ProblemStore(admin, Outputs(topics, results, others), limits, self.stop, settings.has_peers())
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
        self._start(self._name_others(app, admin))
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
        """Commits offsets as they become durable, a few times a second. A client may be waiting in `flush`."""
        prompt = 0  # So many commits need not wait their turn.
        next_turn = 0.0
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
            positions = app.store.positions()
            if positions.items() <= self._committed.items():
                continue
            if prompt:
                prompt -= 1
            elif time.monotonic() < next_turn and positions.keys() <= self._committed.keys():
                await asyncio.sleep(next_turn - time.monotonic())
                # If nothing has come meanwhile, the sender was probably waiting for this commit, and will again.
                if app.store.positions() == positions and not self.settings.connection.is_event_hubs:
                    prompt = _PROMPT_COMMITS
            next_turn = time.monotonic() + _COMMIT_SECONDS
            if not await self._commit(app):
                prompt = 0
                app.store.uncommitted.set()
                await asyncio.sleep(_COMMIT_SECONDS)

    async def _commit(self, app: App) -> bool:
        moved = dict(app.store.positions().items() - self._committed.items())
        if not moved:
            return True
        facts = {"partitions": app.store.topics.events.partitions, "record_bytes": self.settings.limits.record_bytes}
        if done := await app.commit_positions(moved, json.dumps(facts)):
            self._committed |= moved
        return done

    async def _name_others(self, app: App, admin: Admin) -> None:
        """Says which workers keep this one out of the group."""
        while True:
            await asyncio.sleep(0.5)
            if not app.is_kept_out:
                self.kept_out_by = None
                continue
            with suppress(BrokerError):
                others = difference(await asyncio.to_thread(admin.group_protocol), app.store.limits)
                if others not in (None, self.kept_out_by):
                    log.info("waiting for the workers %s to leave the group", others)
                    self.kept_out_by = others

    async def _watch(self, address: Address) -> None:
        slow = health.SlowLog()
        while True:
            await asyncio.sleep(0.25)
            app, fetcher, admin = self.app, self._fetcher, self._admin
            if app is None or fetcher is None or admin is None:
                self._well_at = time.monotonic()
                continue
            if time.monotonic() > admin.answered_at + _SILENT_SECONDS / 4:
                with suppress(Unavailable):  # The source of OAuth tokens may be down.
                    await asyncio.to_thread(admin.cached_metadata, admin.connection.events)
            is_member = app.is_kept_out or (app.joined and not app.rebalancing)
            # Writes also wait for replicas that are away, which is nothing that a restart would mend.
            is_shut_out = set(self.silent_connections()) - {"writes"} or any(one.is_shut_out for one in self._senders)
            if fetcher.leaders.outage or (is_member and not is_shut_out):
                self._well_at = time.monotonic()
            if app.is_kept_out:  # It was out of the group, and must not answer beside those who now hold it.
                app.store.release_all()
            self.status()  # It notes when the worker has first been ready.
            slow.update(app.store)
            if (url := address(fetcher.leaders.local_address)) != app.url:
                log.info("this worker's address is now %s", url)
                app.url = url
