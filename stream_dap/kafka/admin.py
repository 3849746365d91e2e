"""Finds and creates the topics, and looks at the workers' group. Every call blocks."""

import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import confluent_kafka as kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka import admin as requests

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Closeable, Connection, Forbidden, Unavailable, doing
from stream_dap.kafka.renewal import Renewal
from stream_dap.kafka.topics import DEFAULT_PARTITIONS, DEFAULT_RECORD_BYTES, Topic, Topics, partitions_added
from stream_dap.kafka.wire.group import CoordinatorConnection, Progress
from stream_dap.kafka.wire.probe import probe

log = logging.getLogger(__name__)
T = TypeVar("T")

_REQUEST_SECONDS = 4
_WORKER_SECONDS = 6  # A worker that is just starting gets this long to join.
_EMBEDDED = "tansu_cluster"
_REDPANDA = "redpanda."  # Its cluster ids start so.
_NOT_OFFERED = KafkaError._UNSUPPORTED_FEATURE, KafkaError.UNSUPPORTED_VERSION, KafkaError.INVALID_REQUEST
_REFUSED_SETTINGS = KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG
_REFUSED_REPLICATION_OR_SETTINGS = KafkaError.INVALID_REPLICATION_FACTOR, *_REFUSED_SETTINGS
_APPEND_TIME = {"message.timestamp.type": "LogAppendTime"}  # No publisher's clock should count.
# The changelog's segments are small, because compaction never touches the one being written.
_SMALL_SEGMENTS = {
    "segment.bytes": str(16 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
    "delete.retention.ms": "600000",
}
_MANAGED_SEGMENTS = {"segment.bytes": str(50 * 2**20)}  # Confluent Cloud takes no less.


class Admin(Closeable):
    def __init__(self, connection: Connection, patience: float = 20) -> None:
        cluster_id = probe(connection)
        self._is_embedded = cluster_id == _EMBEDDED
        self._is_redpanda = cluster_id.startswith(_REDPANDA)
        self.connection = connection
        self._retry_seconds = patience
        self._request_seconds = connection.request_seconds(_REQUEST_SECONDS)
        self._metadata_cache: dict[str, tuple[Topic | None, Future[Any]]] = {}
        self._coordinator = CoordinatorConnection(connection)
        self.answered_at = time.monotonic()  # At this time `cached_metadata` last had an answer.
        self._renewal = Renewal(connection)
        self._open_client: Any = requests.AdminClient(security.for_librdkafka(connection))
        self._former_client: Any = None

    def close(self) -> None:
        """Ends its connections and threads. Another thread that is still asking gets a BrokerError."""
        # The library closes a client when the last reference to it goes.
        self._open_client = None
        self._former_client = None
        self._coordinator.close()

    @property
    def _client(self) -> Any:
        if (client := self._open_client) is None:
            raise BrokerError("the connection is closed")
        self._renewal.check(client, self._replace_client)
        return client

    def _replace_client(self) -> None:
        """The former one is kept, as requests may still be waiting for it."""
        client = requests.AdminClient(security.for_librdkafka(self.connection))
        if self._open_client is not None:
            self._former_client, self._open_client = self._open_client, client
        self._metadata_cache.clear()

    def _retry(self, attempt: Callable[[], T]) -> T:
        """Returns the result of `attempt`, which is retried for a limited time while the cluster is unavailable."""
        deadline = time.monotonic() + self._retry_seconds
        while True:
            try:
                return attempt()
            except Unavailable:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.05)

    def _run(self, what: str, right: str, request: Callable[[], Iterable[Future[Any]]], *expected: int) -> list[Any]:
        """Returns each future's result, or its KafkaError if the error's code is one of the `expected`."""

        def attempt() -> list[Any]:
            with doing(what, right):
                futures = list(request())
                self._client.poll(0)  # Polling renews the OAuth token.
                while wait(futures, 0.1).not_done:
                    self._client.poll(0)
                return [_result_or_error(future, expected) for future in futures]

        return self._retry(attempt)

    def outline(self, name: str) -> Topic | None:
        """Returns the topic's metadata without its settings, or None if there is no such topic."""
        what = f"look at the topic {name}"
        (found,) = self._run(what, "Describe on it", lambda: [self._describe(name)], KafkaError.UNKNOWN_TOPIC_OR_PART)
        return None if isinstance(found, KafkaError) else _topic_from_metadata(found)

    def cached_metadata(self, name: str) -> Topic | None:
        """Returns the topic's last known metadata, or None, and asks anew. It never waits, so it fits between reads."""
        self._client.poll(0)
        topic, pending = self._metadata_cache.get(name, (None, None))
        if pending is None or pending.done():
            if pending is not None and _is_answered(pending.exception()):
                self.answered_at = time.monotonic()
            if pending is not None and pending.exception() is None:
                topic = _topic_from_metadata(pending.result())
            pending = self._describe(name)
        self._metadata_cache[name] = topic, pending
        return topic

    def _describe(self, name: str) -> Future[Any]:
        futures = self._client.describe_topics(kafka.TopicCollection([name]), request_timeout=self._request_seconds)
        future: Future[Any] = futures[name]
        return future

    def find(self, name: str) -> Topic | None:
        if (topic := self.outline(name)) is None:
            return None
        resource = requests.ConfigResource(requests.ResourceType.TOPIC, name)
        try:
            (entries,) = self._run(
                f"read the settings of {name}",
                "DescribeConfigs on it",
                lambda: self._client.describe_configs([resource], request_timeout=self._request_seconds).values(),
                *_NOT_OFFERED,
            )
        except Forbidden:
            return topic
        if isinstance(entries, KafkaError):  # Azure Event Hubs has lacked this request.
            return topic
        config = {key: entry.value for key, entry in entries.items() if entry.value is not None}
        stamps = config.get("message.timestamp.type")
        return replace(
            topic,
            policy=config.get("cleanup.policy"),
            record_bytes=int(config.get("max.message.bytes", DEFAULT_RECORD_BYTES)),
            append_time=None if stamps is None else stamps == "LogAppendTime",
            least_in_sync=int(config["min.insync.replicas"]) if "min.insync.replicas" in config else None,
            is_on_redpanda=self._is_redpanda,
        )

    def require(self, name: str) -> Topic:
        """Returns the topic without creating it, so that a reader with a mistyped application id creates nothing."""
        if (topic := self.find(name)) is None:
            raise BrokerError(f"there is no topic {name}: is --app-id right, and has a worker ever run?")
        return topic

    def ensure(
        self, name: str, partitions: int | None = None, replication: int | None = None, is_compacted: bool = False
    ) -> Topic:
        if (topic := self.find(name)) is not None:
            return topic
        self._create(name, partitions or DEFAULT_PARTITIONS, replication, is_compacted)
        return self._retry(partial(self._shown, name, 1))

    def _shown(self, name: str, partitions: int) -> Topic:
        """Returns a topic that we have created or grown, or raises Unavailable until the brokers know that."""
        if (topic := self.find(name)) is None or topic.partitions < partitions:
            raise Unavailable(f"the topic {name} was created or grown, but does not show it")
        return topic

    def prepare_for_worker(self, partitions: int | None, replication: int | None) -> Topics:
        names = self.connection
        events = self.ensure(names.events, partitions, replication)
        if partitions and partitions != events.partitions:
            raise BrokerError(
                f"{events.name} has {events.partitions} partitions, but --partitions says {partitions}: "
                f"leave the flag out, or see `stream-dap grow`"
            )
        others = names.results, names.dead_letters, names.changelog
        return Topics(events, *[self.ensure(name, events.partitions, replication) for name in others])

    def _create(self, name: str, partitions: int, replication: int | None, is_compacted: bool) -> None:
        """Creates the topic, trying replication 3 first: the live brokers say nothing of the cluster's size."""
        errors = []
        most = 1 if self._is_embedded else 3
        for copies in [replication] if replication else range(most, 0, -1):
            choices = self._settings_for(name, copies, is_compacted)
            for settings in choices:
                errors.append(self._try_to_create(requests.NewTopic(name, partitions, copies, config=settings)))
                if errors[-1] is None:
                    return _warn_of_fallback(name, choices[0], settings)
                if errors[-1].code() not in _REFUSED_SETTINGS:
                    break
            if errors[-1].code() not in _REFUSED_REPLICATION_OR_SETTINGS:
                break
        raise BrokerError(f"cannot create the topic {name}: {errors[-1].str()}")

    def _settings_for(self, name: str, copies: int, is_compacted: bool) -> list[dict[str, str]]:
        """Returns the topic settings to try in turn, from all that we would like down to what is essential."""
        is_changelog = name == self.connection.changelog
        essential = {"cleanup.policy": "compact" if is_changelog or is_compacted else "delete"}
        timed = essential | _APPEND_TIME if name == self.connection.events else essential
        in_sync = {"min.insync.replicas": "2" if copies >= 3 else "1"}
        choices = [timed | in_sync, timed, essential | in_sync, essential]
        if is_changelog:
            choices[:0] = [choices[0] | _SMALL_SEGMENTS, choices[0] | _MANAGED_SEGMENTS]
        return [choice for at, choice in enumerate(choices) if choice not in choices[:at]]

    def _try_to_create(self, topic: Any) -> Any:
        """Returns None once the topic exists, or the KafkaError that refuses its replication or settings."""
        (refusal,) = self._run(
            f"create the topic {topic.topic}",
            "Create on it, or create it yourself",
            lambda: self._client.create_topics([topic], request_timeout=3 * self._request_seconds).values(),
            KafkaError.TOPIC_ALREADY_EXISTS,
            *_REFUSED_REPLICATION_OR_SETTINGS,
        )
        return None if refusal is None or refusal.code() == KafkaError.TOPIC_ALREADY_EXISTS else refusal

    def add_partitions(self, topic: Topic, count: int) -> None:
        if topic.partitions < count:
            grown = requests.NewPartitions(topic.name, count)
            what = f"add partitions to {topic.name}"
            self._run(what, "Alter on it", lambda: self._client.create_partitions([grown], request_timeout=30).values())
            self._retry(partial(self._shown, topic.name, count))

    def brokers(self) -> int:
        (cluster,) = self._run(
            "describe the cluster", "", lambda: [self._client.describe_cluster(request_timeout=self._request_seconds)]
        )
        return len(cluster.nodes)

    def has_workers(self) -> bool:
        return self._retry(self._coordinator.describe_group)[1]

    def group_protocol(self) -> str:
        """Returns the name of the protocol that the workers use. It may be empty during a rebalance."""
        return self._retry(self._coordinator.describe_group)[0]

    def require_worker(self, timeout: float) -> None:
        deadline = time.monotonic() + min(timeout, _WORKER_SECONDS)
        while not self.has_workers():
            if time.monotonic() > deadline:
                raise BrokerError(no_worker(self.connection))
            time.sleep(0.2)

    def check_layout(self, events: Topic) -> None:
        """Raises an error if the partition count, which keys are hashed by, is not the one that placed the problems."""
        with suppress(Forbidden, Unavailable):  # A worker makes this check too.
            if self.progress([0]).facts.get("partitions", events.partitions) != events.partitions:
                raise partitions_added(events.name, events.partitions)

    def progress(self, partitions: Iterable[int]) -> Progress:
        return self._retry(partial(self._coordinator.progress, list(partitions)))

    def set_progress(self, offsets: dict[int, int], facts: dict[str, int]) -> None:
        """Commits offsets for the workers' group, which must have no members."""
        self._retry(partial(self._coordinator.set_progress, offsets, facts))

    def offsets(self, topic: str, partitions: Iterable[int], first: bool = False) -> dict[int, int]:
        """Returns the end offset of each partition, or with `first` its beginning offset."""
        which: Any = requests.OffsetSpec.earliest if first else requests.OffsetSpec.latest
        wanted = {TopicPartition(topic, partition): which() for partition in partitions}
        options = {"isolation_level": kafka.IsolationLevel.READ_UNCOMMITTED, "request_timeout": self._request_seconds}

        def request() -> list[Future[Any]]:
            futures = self._client.list_offsets(wanted, **options) if wanted else {}
            return [futures[place] for place in wanted]

        def attempt() -> dict[int, int]:
            found = self._run(f"read the offsets of {topic}", "Describe on it", request)
            if any(result.offset < 0 for result in found):  # The library answers so when a leader is silent.
                raise Unavailable(f"cannot read the offsets of {topic}: a partition has no leader that answers")
            return {place.partition: result.offset for place, result in zip(wanted, found)}

        listed = self._retry(attempt)
        if self._is_embedded and listed and not first:
            # The embedded broker counts its last batch as one record. Only a fetch tells the true end.
            return self._retry(partial(self._coordinator.fetch_ends, topic, listed))
        return listed


def no_worker(connection: Connection) -> str:
    return f"no worker is running for {connection.app_id!r}: start `stream-dap worker` or `stream-dap dev`"


def _topic_from_metadata(found: Any) -> Topic | None:
    if not found.partitions:
        return None
    replication = min(len(partition.replicas) for partition in found.partitions)
    uuid = found.topic_id
    has_id = uuid and (uuid.get_most_significant_bits() or uuid.get_least_significant_bits())
    identity = str(uuid) if has_id else None
    return Topic(found.name, len(found.partitions), None, DEFAULT_RECORD_BYTES, replication=replication, id=identity)


def _is_answered(error: BaseException | None) -> bool:
    """librdkafka's own error codes lie below those of brokers."""
    return not isinstance(error, KafkaException) or error.args[0].code() >= KafkaError.UNKNOWN


def _result_or_error(future: Future[Any], expected: tuple[int, ...]) -> Any:
    error = future.exception()
    if isinstance(error, KafkaException) and error.args[0].code() in expected:
        return error.args[0]
    return future.result()


def _warn_of_fallback(name: str, wanted: dict[str, str], taken: dict[str, str]) -> None:
    missed = [key for key in wanted if wanted[key] != taken.get(key)]
    costs = []
    if _SMALL_SEGMENTS.keys() & missed:
        costs.append("it is compacted later, so it takes more room and a recovery reads more")
    if "min.insync.replicas" in missed:
        costs.append("the cluster's own min.insync.replicas decides how safe a write is")
    if _APPEND_TIME.keys() & missed:
        costs.append("publishers' clocks count")
    if missed:
        log.warning(
            "the cluster refused our settings, so %s is without %s: %s", name, ", ".join(missed), "; ".join(costs)
        )
