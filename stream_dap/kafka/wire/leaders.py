"""Keeps asking the cluster which broker leads each partition of one topic."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from aiokafka import errors
from aiokafka.protocol.metadata import MetadataRequest

from stream_dap.kafka.connection import Connection, Forbidden
from stream_dap.kafka.security import NoSecret
from stream_dap.kafka.topics import Topic, partitions_added
from stream_dap.kafka.wire.broker_connection import FAILURES, Address, BrokerConnection, refusal

log = logging.getLogger(__name__)

_METADATA_SECONDS = 1  # Metadata is requested this often.
_IN_DOUBT_SECONDS = 0.2  # While a leader is in doubt, it is requested this often.
_PATIENCE_SECONDS = 0.5  # A broker gets this long before the next one is asked as well.
_ANSWER_SECONDS = 3


def check_allowed(code: int, topic: Topic) -> None:
    if code == errors.TopicAuthorizationFailedError.errno:
        raise Forbidden(f"cannot read {topic.name}: not authorised; grant Read on it")


class Leaders:
    def __init__(self, connection: Connection, topic: Topic) -> None:
        self.of: dict[int, Address] = {}
        self.brokers: set[Address] = set()
        self.outage: str | None = None  # It says why, while no broker can be asked.
        self.local_address: str | None = None  # The brokers see this host at this address.
        self.layout_checked = 0.0  # The last answered request for the partition count was sent at this time.
        self._connection = connection
        self._topic = topic
        self._servers: dict[Address, BrokerConnection] = {}  # The one that is to be asked comes first.
        self._failed: set[Address] = set()  # These have failed since any broker last answered.
        self._doubted = asyncio.Event()

    def doubt(self, partitions: Iterable[int]) -> None:
        """Forgets the leaders of these partitions, and asks for them again soon."""
        for number in partitions:
            self.of.pop(number, None)
        self._doubted.set()

    async def follow(self, on_update: Callable[[], None], is_any_silent: Callable[[], bool]) -> None:
        asking: dict[Address, asyncio.Task[bool]] = {}
        self._update_servers()
        try:
            while True:
                self._doubted.clear()
                address, server = next(iter(self._servers.items()))
                if address not in asking:
                    asking[address] = asyncio.create_task(self._ask(server))
                await asyncio.wait(asking.values(), timeout=_PATIENCE_SECONDS, return_when=asyncio.FIRST_COMPLETED)
                answered = [asked for asked in list(asking) if asking[asked].done() and asking.pop(asked).result()]
                on_update()
                # A broker that is cut off goes on giving old metadata, so a silent leader is a reason to ask another.
                is_in_doubt = address not in answered or is_any_silent()
                if is_in_doubt and address in self._servers:
                    self._servers[address] = self._servers.pop(address)
                await asyncio.sleep(_IN_DOUBT_SECONDS)
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if is_in_doubt else _METADATA_SECONDS - _IN_DOUBT_SECONDS):
                        await self._doubted.wait()
        finally:
            for task in asking.values():
                task.cancel()
            for server in self._servers.values():
                server.close()

    async def _ask(self, server: BrokerConnection) -> bool:
        """Returns whether the broker has answered."""
        try:
            await server.make_ready()
            asked = time.monotonic()
            metadata = await server.send(MetadataRequest([self._topic.name], allow_auto_topic_creation=False))
        except FAILURES as error:
            self._failed.add(server.address)
            if self._failed >= self._servers.keys():
                self._report_outage(error)
            return False
        self._failed.clear()
        if self.outage:
            log.info("the broker is back")
        self.outage = None
        self.local_address = server.local_address
        self._update_leaders(metadata)
        self.layout_checked = max(self.layout_checked, asked)
        self._update_servers()
        return True

    def _report_outage(self, error: Exception) -> None:
        cause = None
        if isinstance(error, errors.SaslAuthenticationFailed):
            cause = refusal(self._connection, error)
        elif isinstance(error, NoSecret):
            cause = error.args[0]
        if not self.outage or cause not in (None, self.outage):
            log.warning("lost the broker at %s%s; waiting for it", self._connection.broker, f" ({cause})" * bool(cause))
        self.outage = cause or "no broker answers"

    def _update_servers(self) -> None:
        """Keeps the bootstrap servers among those to ask, as the whole cluster may move."""
        addresses = self.brokers | set(self._connection.servers())
        for address in self._servers.keys() - addresses:
            self._servers.pop(address).close()
        new = list(addresses - self._servers.keys())
        random.shuffle(new)
        self._servers |= {address: BrokerConnection(self._connection, address, _ANSWER_SECONDS) for address in new}

    def _update_leaders(self, metadata: Any) -> None:
        brokers = {node: (host, port) for node, host, port, *_ in metadata.brokers}
        self.brokers = set(brokers.values())
        for code, name, *_, partitions in metadata.topics:
            if name != self._topic.name:
                continue
            check_allowed(code, self._topic)
            if len(partitions) > self._topic.partitions:
                raise partitions_added(name, len(partitions))
            self.of = {number: brokers[leader] for _, number, leader, *_ in partitions if leader in brokers}
