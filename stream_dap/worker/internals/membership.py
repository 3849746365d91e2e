"""A worker's place in its group. It lives on a thread with a loop of its own, so no solve can cause an eviction."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, TypeVar

import aiokafka
from aiokafka import OffsetAndMetadata, TopicPartition, errors
from faust.transport.drivers import aiokafka as driver

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Forbidden
from stream_dap.state import release

log = logging.getLogger("stream_dap.worker")
T = TypeVar("T")

_LOST_SECONDS = 2  # After so long without a coordinator, the bootstrap servers are asked again.


class _OfThisRelease:
    """Faust's assignor, under a name that only this release has. Kafka lets no member into a group whose others
    go by another name. So two releases, which may break ties differently, never answer side by side."""

    def __init__(self, app: Any) -> None:
        self._app = app
        self.name = f"stream-dap-{release.stamp().hex()}"

    def metadata(self, topics: Any) -> Any:
        # Faust wants the address to stay the same from a join to its assignment.
        self._app.conf._accessed.discard("canonical_url")
        self._app.conf.canonical_url = self._app.advertised = self._app.url
        self._app.joined_resigning = self._app.is_resigning
        return self._app.assignor.metadata(() if self._app.joined_resigning else topics)

    def assign(self, cluster: Any, members: Any) -> Any:
        """Assigns the partitions that we started with, as just after an outage `cluster` may know of none."""
        partitions = set(range(self._app.store.topics.events.partitions))
        return self._app.assignor.assign(SimpleNamespace(partitions_for_topic=lambda _: partitions), members)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._app.assignor, name)


class _Member(aiokafka.AIOKafkaConsumer):  # type: ignore[misc]
    """A consumer that only takes part in the group. kafka/wire/fetching.py does the fetching."""

    async def start(self) -> None:
        self.bootstrap_once = self._client.bootstrap
        self._client.bootstrap = self._bootstrap_patiently
        await super().start()
        await self._fetcher.close()
        # Or metadata without our topic would cause a rebalance.
        self._client.cluster.remove_listener(self._coordinator._handle_metadata_update)

    async def _bootstrap_patiently(self) -> None:
        while True:
            with suppress(errors.KafkaConnectionError):
                await self.bootstrap_once()
                return
            await asyncio.sleep(0.5)


class Membership(driver.AIOKafkaConsumerThread):
    app: Any

    def _create_worker_consumer(self, transport: Any) -> Any:
        settings = self.app.settings
        return _Member(
            **security.for_aiokafka(settings.connection),
            bootstrap_servers=settings.connection.addresses(),
            group_id=settings.connection.app_id,
            partition_assignment_strategy=[_OfThisRelease(self.app)],
            enable_auto_commit=False,
            session_timeout_ms=int(1000 * settings.session_timeout),
            heartbeat_interval_ms=int(1000 * min(1, settings.session_timeout / 4)),
            request_timeout_ms=int(1000 * settings.connection.request_seconds(settings.session_timeout + 5)),
        )

    async def ask(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    def member_id(self) -> str:
        member: Any = self._ensure_consumer()
        return str(member._coordinator.member_id)

    async def keep_up(self) -> None:
        """Does what aiokafka leaves to whoever polls it, and what it does not do at all."""
        member: Any = self._ensure_consumer()
        coordinator = member._coordinator
        coordinated = time.monotonic()
        while True:
            with member._subscription.fetch_context():  # Otherwise the member would leave the group as idle.
                self._check_errors(coordinator)
            has_news = self.app.advertised != self.app.url or self.app.is_resigning != self.app.joined_resigning
            if self.app.joined and has_news:
                coordinator.request_rejoin()
            if coordinator.coordinator_id is not None:
                coordinated = time.monotonic()
            elif time.monotonic() > coordinated + _LOST_SECONDS:
                # By itself aiokafka only tries the brokers that it has seen.
                with suppress(errors.KafkaError, TimeoutError):
                    await asyncio.wait_for(member.bootstrap_once(), 10)
                coordinated = time.monotonic()
            await asyncio.sleep(0.5 if self.app.awaits_other_release else 0.1)

    def _check_errors(self, coordinator: Any) -> None:
        group = self.app.settings.connection.app_id
        routine = coordinator._coordination_task
        # Metadata without our topic is one thing that ends the routine.
        if routine.done() and not routine.cancelled() and not self.app.leaving:
            log.warning("joining the group again, after %r", routine.exception())
            coordinator.reset_generation()
            coordinator._coordination_task = asyncio.create_task(coordinator._coordination_routine())
        try:
            coordinator.check_errors()
        except errors.InconsistentGroupProtocolError:
            if not self.app.awaits_other_release:
                log.info("waiting for the workers of another release to leave the group")
            self.app.awaits_other_release = True
        except errors.GroupAuthorizationFailedError:
            raise Forbidden(
                f"cannot join the workers' group: not authorised; grant Read on the group {group}"
            ) from None
        except errors.InvalidSessionTimeoutError:
            raise BrokerError(
                "cannot join the workers' group: the broker does not allow this --session-timeout"
            ) from None
        except errors.KafkaError as error:
            log.debug("the group's coordinator is in trouble: %r", error)

    async def commit_positions(self, positions: dict[int, int], facts: str) -> bool:
        """Commits offsets for clients and lag monitors. Recovery never reads these, so a failure is harmless."""
        topic = self.app.settings.connection.events
        offsets = {TopicPartition(topic, at): OffsetAndMetadata(offset, facts) for at, offset in positions.items()}
        member: Any = self._ensure_consumer()
        try:
            async with asyncio.timeout(2):
                # The consumer's own `commit` would refuse a standby's partitions, which the broker takes.
                await member._coordinator.commit_offsets(member._subscription.subscription.assignment, offsets)
        except (errors.KafkaError, TimeoutError) as error:
            log.debug("offsets were not committed: %r", error)
            return False
        return True

    async def leave(self) -> None:
        member: Any = self._consumer
        if member is not None and member._coordinator is not None:
            await member._coordinator.close()
