"""A worker's place in its group. It lives on a thread with a loop of its own, so no solve can cause an eviction."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import aiokafka
from aiokafka import errors
from faust.transport.drivers import aiokafka as driver

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Connection, Forbidden
from stream_dap.kafka.wire.broker_connection import try_every_address
from stream_dap.kafka.wire.group import commit_request, offset_codes
from stream_dap.worker.internals.assignor import Assignor

log = logging.getLogger("stream_dap.worker")
T = TypeVar("T")

_LOST_SECONDS = 2  # After so long without a coordinator, the bootstrap servers are asked again.


class _Member(aiokafka.AIOKafkaConsumer):  # type: ignore[misc]
    """A consumer that only takes part in the group. kafka/wire/fetching.py does the fetching."""

    connection: Connection

    def renew_secrets(self) -> None:
        """aiokafka keeps those that it was made with, and uses them for each new connection."""
        with suppress(BrokerError):  # The files may be half written, and the fetcher reports a fault that lasts.
            settings = security.for_aiokafka(self.connection)
            self._client._ssl_context = settings.get("ssl_context")
            self._client._sasl_plain_password = settings.get("sasl_plain_password")

    async def start(self) -> None:
        try_every_address()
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
            self.renew_secrets()


class Membership(driver.AIOKafkaConsumerThread):
    app: Any

    def _create_worker_consumer(self, transport: Any) -> Any:
        settings = self.app.settings
        self.app.group = Assignor(self.app, self.member_id)
        member = _Member(
            **security.for_aiokafka(settings.connection),
            bootstrap_servers=settings.connection.addresses(),
            group_id=settings.connection.app_id,
            partition_assignment_strategy=[self.app.group],
            enable_auto_commit=False,
            session_timeout_ms=int(1000 * settings.session_timeout),
            heartbeat_interval_ms=int(1000 * min(1, settings.session_timeout / 4)),
            request_timeout_ms=int(1000 * settings.connection.request_seconds(settings.session_timeout + 5)),
        )
        member.connection = settings.connection
        return member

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
            member.renew_secrets()
            if self.app.joined and not self.app.rebalancing and self.app.group.has_news():
                coordinator.request_rejoin()
            if coordinator.coordinator_id is not None:
                coordinated = self.app.coordinated_at = time.monotonic()
            elif time.monotonic() > coordinated + _LOST_SECONDS:
                # By itself aiokafka only tries the brokers that it has seen.
                with suppress(errors.KafkaError, TimeoutError):
                    await asyncio.wait_for(member.bootstrap_once(), 10)
                coordinated = time.monotonic()
            await asyncio.sleep(0.5 if self.app.is_kept_out else 0.1)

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
            self.app.is_kept_out = True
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
        connection = self.app.settings.connection
        member: Any = self._ensure_consumer()
        coordinator = member._coordinator
        if coordinator.coordinator_id is None or not coordinator.member_id:
            return False
        request = commit_request(connection, positions, facts, coordinator.generation, coordinator.member_id)
        try:
            async with asyncio.timeout(2):
                # The consumer's own `commit` would refuse a standby's partitions. It would also queue behind a join,
                # which may be waiting for a dead worker.
                response = await member._client.send(coordinator.coordinator_id, request)
        except (errors.KafkaError, TimeoutError) as error:
            log.debug("offsets were not committed: %r", error)
            return False
        return not any(offset_codes(response))

    async def leave(self) -> None:
        member: Any = self._consumer
        if member is not None and member._coordinator is not None:
            await member._coordinator.close()
