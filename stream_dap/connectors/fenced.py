"""A compacted topic that one process writes at a time, however many copies of it run, pause and wake.

The copies elect a leader through a consumer group. They share a transactional id, so the broker refuses a former one.
"""

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from stream_dap.connectors.service import Service, Stopped
from stream_dap.kafka import security
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import BrokerError, Closeable, Unavailable, doing, failure
from stream_dap.kafka.reading import Reader
from stream_dap.kafka.sending import FRAMING, new_producer

_SESSION_SECONDS = 6  # This is the least that brokers allow by default.
_TRANSACTION_SECONDS = 30
_MOST_RECORDS_A_TRANSACTION = 20_000


class FencedTopic(Closeable):
    def __init__(self, admin: Admin, service: Service, name: str) -> None:
        """Waits until this process leads. The topic's name is also that of the group and of the transactional id."""
        self._admin = admin
        self._name = name
        topic = admin.ensure(name, is_compacted=True)
        if topic.has_other_policy("compact"):
            raise BrokerError(f"{name} has cleanup.policy={topic.policy}, and would lose records: it needs compact")
        self._partitions = topic.partitions
        self.room = topic.safe_bytes - FRAMING  # A key and its value may take this many bytes.
        self._rights = f"Read and Write on the topic {name}, and on the group and the transactional id of that name"
        self._is_leader = False
        service.leading.set(0)
        self._secrets = security.version(admin.connection)
        with ExitStack() as on_failure, doing(f"take over {name}", self._rights):
            self._member = self._join()
            on_failure.callback(self._member.close)
            while not self._poll(0.2):
                service.note_turn()
                if service.stopping.is_set():
                    raise Stopped
            settings = {"transactional.id": name, "transaction.timeout.ms": 1000 * _TRANSACTION_SECONDS}
            settings |= {
                "partitioner": "murmur2",
                "linger.ms": 1000,
                "queue.buffering.max.messages": 0,
                "retry.backoff.ms": 2,
            }
            settings |= {"message.max.bytes": topic.record_bytes, "batch.size": min(512 * 1024, topic.safe_bytes)}
            self._producer = new_producer(admin.connection, settings)
            self._producer.poll(0)  # Polling fetches the OAuth token.
            self._producer.init_transactions(_TRANSACTION_SECONDS)
            self._producer.list_topics(name, _TRANSACTION_SECONDS)
            service.leading.set(1)
            on_failure.pop_all()
        self._service = service

    def _join(self) -> Any:
        """The member that is assigned the first partition leads. It reads nothing.

        The range assignor gives that partition to the member whose id sorts first, and an id starts with the client's.
        So with the time in that, the oldest member keeps the lead. A sticky assignor would share out the partitions.
        """

        def on_assign(member: Any, partitions: list[TopicPartition]) -> None:
            member.assign(partitions)
            member.pause(partitions)
            self._is_leader = any(one.partition == 0 for one in partitions)

        def on_lost(*_: object) -> None:
            self._is_leader = False

        settings = security.for_librdkafka(self._admin.connection)
        settings["client.id"] += f"-{time.time_ns()}"
        settings |= {"group.id": self._name, "enable.auto.commit": False, "partition.assignment.strategy": "range"}
        settings |= {"session.timeout.ms": 1000 * _SESSION_SECONDS, "heartbeat.interval.ms": 1000}
        member = Consumer(settings)
        member.subscribe([self._name], on_assign=on_assign, on_lost=on_lost)
        return member

    def _poll(self, timeout: float) -> bool:
        if security.version(self._admin.connection) != self._secrets:
            raise Unavailable("a password or a certificate has been renewed, so it connects again")
        if (record := self._member.poll(timeout)) is not None and record.error() is not None:
            error = failure(f"join the group {self._name}", record.error(), self._rights)
            if not isinstance(error, Unavailable):
                raise error
        return self._is_leader

    def check_leader(self) -> None:
        if not self._poll(0):
            raise Unavailable(f"another process has taken over {self._name}, or the broker is out of reach")

    def read(self) -> dict[bytes, bytes]:
        """Returns what the topic holds. What a crash has aborted is overwritten, as some readers take that too."""
        committed, written = (self._read(is_committed) for is_committed in (True, False))
        self.write({key: committed.get(key) for key, value in written.items() if value != committed.get(key)})
        return {key: value for key, value in committed.items() if value is not None}

    def _read(self, is_committed: bool) -> dict[bytes, bytes | None]:
        starts, ends = (self._admin.offsets(self._name, range(self._partitions), first) for first in (True, False))
        with Reader(self._admin.connection, self._name, starts, 0.01, is_committed, has_markers=True) as reader:
            return {record.key(): record.value() for record in reader.until(ends) if record.key()}

    def write(self, records: Mapping[bytes, bytes | None]) -> None:
        items = list(records.items())
        for start in range(0, len(items), _MOST_RECORDS_A_TRANSACTION):
            self.commit(items[start : start + _MOST_RECORDS_A_TRANSACTION])

    def commit(self, records: Iterable[tuple[bytes, bytes | None]], offsets: Any = None, group: Any = None) -> None:
        """Writes these records and a group's offsets, all or none. After a failure this object is of no more use."""
        producer = self._producer
        try:
            producer.begin_transaction()
            for key, value in records:
                producer.produce(self._name, value, key)
            if offsets:
                producer.send_offsets_to_transaction(offsets, group, _TRANSACTION_SECONDS)
            producer.commit_transaction(_TRANSACTION_SECONDS)
        except KafkaException as error:
            raise failure(f"write to {self._name}", error.args[0], self._rights) from None

    def close(self) -> None:
        self._service.leading.set(0)
        self._producer.purge()
        self._member.close()
