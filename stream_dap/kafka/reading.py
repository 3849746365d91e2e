"""Reads partitions from given offsets, outside any group."""

import threading
import time
from collections.abc import Collection, Iterator
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition

from stream_dap.kafka import security
from stream_dap.kafka.connection import Closeable, Connection, Unavailable, doing, failure
from stream_dap.kafka.renewal import Renewal

_MAX_POLL_RECORDS = 2000
_TIMEOUT_SECONDS = 30


class Reader(Closeable):
    """Reads one topic. One thread may read while another closes the reader."""

    def __init__(
        self,
        connection: Connection,
        topic: str,
        starts: dict[int, int],
        wait: float = 0.1,
        committed: bool = False,
        reset: str = "earliest",
        has_markers: bool = False,
    ) -> None:
        """With `committed` it leaves out open and aborted transactions. `has_markers` says that there are such anyway.
        `reset` says where to go on from an offset that the topic does not have."""
        self.positions: dict[int, int] = {}  # Each offset follows the last record that `read` returned.
        self.closed = False
        self._topic = topic
        self._exhausted: set[int] = set()
        self._lock = threading.Lock()
        settings = {
            "group.id": connection.app_id,  # The library wants a group, but we neither join it nor commit.
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": reset,
            "isolation.level": "read_committed" if committed else "read_uncommitted",
            "enable.partition.eof": committed or has_markers,  # No record would show markers at the end.
            "fetch.wait.max.ms": int(1000 * wait),
            "fetch.error.backoff.ms": 50,
            "fetch.queue.backoff.ms": 10,
            "queued.max.messages.kbytes": 16 * 1024,
        }
        self._connection = connection
        self._settings = settings
        self._renewal = Renewal(connection)
        self._consumer = self._new_consumer()
        self.add(starts)

    def _new_consumer(self) -> Any:
        with doing(f"read {self._topic}", "Read on it"):
            consumer = Consumer(security.for_librdkafka(self._connection) | self._settings)
            consumer.poll(0)  # Polling fetches the OAuth token.
        return consumer

    def _replace_consumer(self) -> None:
        former, self._consumer = self._consumer, self._new_consumer()
        former.close()
        self._consumer.incremental_assign([TopicPartition(self._topic, *start) for start in self.positions.items()])

    def remove(self, partitions: Collection[int]) -> None:
        with self._lock, doing(f"read {self._topic}", "Read on it"):
            self._consumer.incremental_unassign([TopicPartition(self._topic, number) for number in partitions])
            for number in partitions:
                del self.positions[number]

    def add(self, starts: dict[int, int]) -> None:
        with self._lock, doing(f"read {self._topic}", "Read on it"):
            if starts and not self.closed:
                self._consumer.list_topics(self._topic, _TIMEOUT_SECONDS)  # Else the first fetch waits half a second.
                self._consumer.incremental_assign([TopicPartition(self._topic, *start) for start in starts.items()])
                self.positions |= starts

    def seek(self, partition: int, offset: int) -> None:
        self._consumer.assign([TopicPartition(self._topic, partition, offset)])
        self.positions = {partition: offset}

    def read(self, timeout: float) -> list[Any]:
        """Returns the records that have come. It waits only if there are none."""
        with self._lock:
            if self.closed:
                return []
            self._renewal.check(self._consumer, self._replace_consumer)
            if (first := self._consumer.poll(timeout)) is None:
                return []
            found = [first, *self._consumer.consume(_MAX_POLL_RECORDS, 0)]
        records = [record for record in found if not self._is_error(record)]
        self.positions.update({record.partition(): record.offset() + 1 for record in records})
        return records

    def _is_error(self, record: Any) -> bool:
        error = record.error()
        if error is not None and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise failure(f"read {self._topic}", error, "Read on it")
        if error is not None and error.code() == KafkaError._PARTITION_EOF:
            self._exhausted.add(record.partition())
        return error is not None  # The library retries other errors by itself.

    def below(self, ends: dict[int, int]) -> Iterator[Any]:
        """Yields the records below these offsets, or with `committed` up to a transaction that is still open."""
        return (record for record in self.until(ends) if record.offset() < ends[record.partition()])

    def until(self, ends: dict[int, int]) -> Iterator[Any]:
        """Yields whole reads up to `ends`. Without `committed`, each end must follow a record that is there."""
        last_progress = time.monotonic()
        while behind := [at for at, end in ends.items() if self.positions[at] < end and at not in self._exhausted]:
            if records := self.read(0.2):
                last_progress = time.monotonic()
            if time.monotonic() > last_progress + _TIMEOUT_SECONDS:
                raise Unavailable(f"cannot read partition {behind[0]} of {self._topic}: the broker does not answer")
            yield from records

    def close(self) -> None:
        self.closed = True
        with self._lock:
            consumer, self._consumer = self._consumer, None
            if consumer is not None:
                consumer.close()
