"""Creates and checks the topics, and looks at the workers' group."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_dap.kafka.connection import BrokerError, Connection, doing

T = TypeVar("T")

DEFAULT_PARTITIONS = 4
DEFAULT_RECORD_BYTES = 1_048_588
_LEAST_RECORD_BYTES = {"changelog": 600_000, "results": 65_536, "dead_letters": 65_536}
# Small segments, because compaction never touches the one being written.
_CHANGELOG_CONFIG = {
    "cleanup.policy": "compact",
    "segment.bytes": str(16 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
    "delete.retention.ms": "600000",
}


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int
    policy: str | None  # None where the broker does not say
    record_bytes: int
    append_time: bool | None = None  # its records have the broker's time


@dataclass(frozen=True)
class Topics:
    events: Topic
    results: Topic
    dead_letters: Topic
    changelog: Topic


async def _patiently(what: str, attempt: Callable[[], Awaitable[T]]) -> T:
    """aiokafka's admin client tries one broker once, and that one may be down."""
    with doing(what):
        async with asyncio.timeout(20):
            while True:
                try:
                    return await attempt()
                except errors.KafkaError as error:
                    if not error.retriable:
                        raise
                await asyncio.sleep(0.05)


class Admin:
    def __init__(self, connection: Connection, client: AIOKafkaAdminClient) -> None:
        self.connection, self._client = connection, client

    @classmethod
    @asynccontextmanager
    async def open(cls, connection: Connection) -> AsyncIterator["Admin"]:
        await connection.probe()
        client = AIOKafkaAdminClient(**connection.options(), request_timeout_ms=15_000)
        try:
            with doing("connect to the cluster"):
                await client.start()
            yield cls(connection, client)
        finally:
            await client.close()

    async def prepare_for_client(self, partitions: int | None = None) -> tuple[Topic, Topic]:
        """The events and results topics. A client needs no rights to the others."""
        events = await self._ensure(self.connection.events, partitions or DEFAULT_PARTITIONS, None)
        return events, await self._ensure(self.connection.results, events.partitions, None)

    async def prepare_for_worker(self, partitions: int | None, replication: int | None) -> Topics:
        names = self.connection
        events = await self._ensure(names.events, partitions or DEFAULT_PARTITIONS, replication)
        if partitions and partitions != events.partitions:
            raise BrokerError(
                f"{events.name} has {events.partitions} partitions, but --partitions says {partitions}: "
                f"leave the flag out, or use a new --app-id"
            )
        others = names.results, names.dead_letters, names.changelog
        topics = Topics(events, *[await self._ensure(name, events.partitions, replication) for name in others])
        _check(topics)
        return topics

    async def _ensure(self, name: str, partitions: int, replication: int | None) -> Topic:
        async def attempt() -> Topic:
            if not (count := await self._partitions(name)):
                await self._create(name, partitions, replication)
                raise errors.LeaderNotAvailableError  # look again until the brokers have heard of it
            config = await self._config(name)
            record_bytes = int(config.get("max.message.bytes") or DEFAULT_RECORD_BYTES)
            stamps = config.get("message.timestamp.type")
            append_time = None if stamps is None else stamps == "LogAppendTime"
            return Topic(name, count, config.get("cleanup.policy"), record_bytes, append_time)

        return await _patiently(f"set up the topic {name}", attempt)

    async def _partitions(self, name: str) -> int:
        # Asking for one topic by name would create it, wrongly, on a broker that creates on demand.
        return sum(len(topic["partitions"]) for topic in await self._client.describe_topics() if topic["topic"] == name)

    async def _create(self, name: str, partitions: int, replication: int | None) -> None:
        replication = replication or min(3, len((await self._client.describe_cluster())["brokers"]))
        config = dict(_CHANGELOG_CONFIG) if name == self.connection.changelog else {"cleanup.policy": "delete"}
        if name == self.connection.events:  # problems' clocks follow it, and no publisher's should count
            config["message.timestamp.type"] = "LogAppendTime"
        config["min.insync.replicas"] = "2" if replication >= 3 else "1"
        response = await self._client.create_topics([NewTopic(name, partitions, replication, topic_configs=config)])
        _, code, *message = response.topic_errors[0]
        if code not in (0, errors.TopicAlreadyExistsError.errno):
            raise BrokerError(f"cannot create the topic {name}: {errors.for_code(code).message} {message[0] or ''}")

    async def _config(self, name: str) -> dict[str, str]:
        """Empty if we may not see it."""
        (response,) = await self._client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)])
        code, *_, entries = response.resources[0]
        if errors.for_code(code).retriable:
            raise errors.for_code(code)
        return {entry[0]: entry[1] for entry in entries}

    async def offers_idempotence(self) -> bool:
        """The embedded broker gives aiokafka no producer id."""
        cluster = await _patiently("describe the cluster", self._client.describe_cluster)
        return bool(cluster.get("cluster_id") != "tansu_cluster")

    async def has_workers(self) -> bool:
        async def attempt() -> bool:
            (response,) = await self._client.describe_consumer_groups([self.connection.app_id])
            for code, *_, members in (group[:6] for group in response.groups):
                if code not in (0, errors.GroupIdNotFound.errno):
                    raise errors.for_code(code)
                return bool(members)
            return False

        return await _patiently("look at the workers' group", attempt)

    async def progress(self, partitions: list[int]) -> dict[int, int]:
        """For each of these partitions, an offset below which every event has been answered."""
        wanted = [TopicPartition(self.connection.events, partition) for partition in partitions]
        try:
            found = await self._client.list_consumer_group_offsets(self.connection.app_id, partitions=wanted)
        except errors.KafkaError as error:
            if error.retriable:
                return {}
            raise BrokerError(f"cannot read the workers' progress: {error}") from error
        return {where.partition: committed.offset for where, committed in found.items()}


def _check(topics: Topics) -> None:
    events, changelog = topics.events, topics.changelog
    if changelog.partitions != events.partitions:
        fewer, more = sorted((events, changelog), key=lambda topic: topic.partitions)
        raise BrokerError(
            f"{fewer.name} has {fewer.partitions} partitions and {more.name} has {more.partitions}, but they must "
            f"match. Fix: kafka-topics.sh --alter --topic {fewer.name} --partitions {more.partitions}, "
            "and send init again for each problem whose key then lands on another partition"
        )
    for role, topic in vars(topics).items():
        fix = f"Fix: kafka-configs.sh --alter --topic {topic.name} --add-config"
        policy = "compact" if topic is changelog else "delete"
        if topic.policy not in (None, policy):
            raise BrokerError(
                f"{topic.name} has cleanup.policy={topic.policy}, which loses data. {fix} cleanup.policy={policy}"
            )
        if topic.record_bytes < _LEAST_RECORD_BYTES.get(role, 0):
            raise BrokerError(
                f"{topic.name} takes records of only {topic.record_bytes:,} bytes. "
                f"{fix} max.message.bytes={DEFAULT_RECORD_BYTES}"
            )
