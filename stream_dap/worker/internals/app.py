"""Faust's App, without its producer, its web server and its recovery."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import faust
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.types import TP, ConsumerMessage

from stream_dap.kafka.wire.batches import Fetch
from stream_dap.worker.internals.assignor import Assignor
from stream_dap.worker.internals.consumer import Transport
from stream_dap.worker.internals.membership import Membership
from stream_dap.worker.settings import Settings
from stream_dap.worker.store import ProblemStore

_DROPPED_SECONDS = 0.2  # Faust drops the messages that a rebalance overtakes, and they are then fetched again.


class _Boot(BootStrategy):
    enable_kafka_producer = False  # Faust's producer does not tell when a send has failed.


class _Tables(TableManager):
    """Leaves recovery to the store, which restores a partition before anything is read from it."""

    async def on_start(self) -> None:
        self._tables_registered.set()
        self.app.flow_control.resume()
        await self.app._fetcher.start()  # type: ignore[attr-defined]

    def on_partitions_revoked(self, revoked: set[TP]) -> None:
        pass


class BaseApp(faust.App):
    BootStrategy = _Boot

    def __init__(
        self, table_class: Any, settings: Settings, store: ProblemStore, url: str, fail: Callable[[BaseException], None]
    ) -> None:
        self.settings = settings
        self.store = store
        self.fail = fail
        self.url = url
        self.group: Assignor | None = None
        self.coordinated_at = time.monotonic()  # At this time it last had a connection to its coordinator.
        self.joined = False
        self.is_resigning = False  # It stays in the group, and wants no partitions.
        self.leaving = False
        self.is_kept_out = False  # Workers of another release, or with other limits, hold the group.
        super().__init__(
            settings.connection.app_id,
            env={},  # Otherwise APP_VERSION, WEB_PORT and eighty other variables would override these arguments.
            canonical_url=url,
            web_enabled=False,
            topic_disable_leader=True,
            topic_allow_declare=False,
            table_standby_replicas=0,
            stream_wait_empty=False,
            Table=table_class,
            TableManager=_Tables,
            loop=asyncio.get_running_loop(),
        )

    async def deliver(self, fetches: list[Fetch]) -> None:
        """Passes fetches to the agent as one message."""
        first = fetches[0]
        where = TP(self.settings.connection.events, first.partition)
        taken = asyncio.Event()
        message: Any = ConsumerMessage(*where, first.start, time.time(), 0, None, None, None, None, tp=where)
        message.value = fetches, taken
        message.generation_id = self.consumer_generation_id
        with suppress(TimeoutError):
            async with asyncio.timeout(_DROPPED_SECONDS):
                await self.consumer.callback(message)  # type: ignore[attr-defined]
                await taken.wait()

    @property
    def _membership(self) -> Membership:
        return self.consumer._thread  # type: ignore[attr-defined, no-any-return]

    async def commit_positions(self, positions: dict[int, int], facts: str) -> bool:
        return await self._membership.ask(self._membership.commit_positions(positions, facts))

    async def leave(self) -> None:
        """Leaves the group at once, so that the others need not wait for the session to time out."""
        self.leaving = True
        await self._membership.ask(self._membership.leave())

    def peers(self) -> list[str]:
        """Returns the addresses of the other workers that hold partitions."""
        return self.group.peers if self.group else []

    def _create_directories(self) -> None:
        """Does nothing, as a worker needs no disk."""

    def _new_transport(self) -> Any:
        return Transport(self.conf.broker_consumer, self)
