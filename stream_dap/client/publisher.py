"""Sends events in order, from any thread. While it is open it gives up on none, so an outage leaves no gap."""

import time
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import count
from typing import Any

from aiokafka.partitioner import murmur2
from confluent_kafka import KafkaError, KafkaException

from stream_dap.client.records import UndeliveredEvent, UndeliveredEvents
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import BrokerError, Connection, doing, failure
from stream_dap.kafka.renewal import Renewal
from stream_dap.kafka.sending import new_producer
from stream_dap.kafka.topics import Topic

Headers = list[tuple[str, bytes]]

FRAMING = 300  # A batch, a record and our header add this many bytes.
PROBE = b'{"op":"query","ignore_unknown":true}'  # Under a `probe_key` it is answered at once, and changes nothing.
_PROBE_PREFIX = b"stream-dap-probe-"
_QUEUE_KIBIBYTES = 64 * 1024
_POLL_EVERY_EVENTS = 512
_PAUSE_SECONDS = 0.05
_DRAIN_SECONDS = 2


@lru_cache(2**16)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


def partition_of(key: bytes, partitions: int) -> int:
    return _hash(key) % partitions


@lru_cache(1024)
def probe_key(partition: int, partitions: int) -> bytes:
    """Returns a key of this partition that is no problem's."""
    keys = (b"%s%d" % (_PROBE_PREFIX, number) for number in count())
    return next(key for key in keys if partition_of(key, partitions) == partition)


def is_probe(key: bytes | None) -> bool:
    return key is not None and key.startswith(_PROBE_PREFIX)


class _Paused:
    """Stands for a producer that takes no more events, as if its queue were full."""

    def __init__(self, producer: Any) -> None:
        self._producer = producer

    def produce(self, *_: object) -> None:
        raise BufferError

    def __len__(self) -> int:
        return len(self._producer)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._producer, name)


class Publisher:
    def __init__(self, connection: Connection, topic: Topic) -> None:
        self.topic = topic
        self.fault: StreamDapError | None = None  # Once it is set, every use of the client raises it.
        self.touched: set[int] = set()  # It collects the partitions that get events, until the caller empties it.
        self._undelivered: list[UndeliveredEvent] = []
        self._name = topic.name
        self._room = topic.record_bytes - FRAMING
        self._partitions = topic.partitions
        self._posted = 0
        self._refusal: Any = None  # This is an error of the producer as a whole, not of one record.
        self._is_abandoned = False
        settings = {
            "linger.ms": 5,  # Other producers linger as long. `send_now` cuts the wait short.
            "message.max.bytes": max(topic.record_bytes + FRAMING, 1000),
            "batch.size": min(512 * 1024, topic.safe_bytes),
            "queue.buffering.max.kbytes": max(_QUEUE_KIBIBYTES, topic.record_bytes // 512),
            "queue.buffering.max.messages": 500_000,
            "delivery.report.only.error": True,
            "on_delivery": self._on_failure,
        }
        if connection.uses_tls:
            settings["error_cb"] = self._on_error
        self._is_shut_out = False  # A broker has refused the present producer's certificate.
        self._new_producer = partial(new_producer, connection, settings)
        self._renewal = Renewal(connection)
        with doing(f"write to {topic.name}", "Write on it"):
            self._producer = self._new_producer()
            self.poll(0)  # Polling fetches the OAuth token.
            self._producer.list_topics(topic.name, 30)

    def post(self, headers: Headers | None, timeout: float, key: bytes, value: bytes) -> None:
        """Queues the event. If the queue stays full for `timeout` seconds, it raises TimeoutError."""
        if self.fault is not None:
            raise self.fault
        if len(value) + len(key) > self._room:
            raise StreamDapError(
                f"the event needs {FRAMING + len(key) + len(value):,} bytes, and {self._name} takes "
                f"{self.topic.record_bytes:,}: send a big matrix as init without weights, then set_row events"
            )
        partition = _hash(key) % self._partitions
        deadline = None
        while True:
            try:
                # A keyword would double the cost of the call. `None, None, 0` are two callbacks and a timestamp.
                self._producer.produce(self._name, value, key, partition, None, None, 0, headers)
                break
            except BufferError:
                deadline = deadline or time.monotonic() + timeout
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"this event was not sent: {self.describe_backlog(timeout)}") from None
                self.poll(0.005)
            except KafkaException as error:
                self.poll(0)
                raise self._failure(error.args[0]) from None
        self.touched.add(partition)
        self._posted += 1
        if not self._posted % _POLL_EVERY_EVENTS:
            self.poll(0)

    def poll(self, timeout: float) -> None:
        self._serve(self._producer.poll, timeout)

    def renew_secrets(self) -> None:
        self._renewal.check(self._producer, self._replace_producer)

    def _replace_producer(self) -> bool:
        """The former one must have delivered all, as the broker could not tell what a new one repeats."""
        new = self._new_producer()
        former = self._producer
        self._producer = _Paused(former)
        try:
            time.sleep(_PAUSE_SECONDS)  # Another thread may be in the middle of posting.
            self._serve(former.flush, _DRAIN_SECONDS)
        finally:
            self._producer = former if len(former) else new
        if self._producer is former and self._is_shut_out:
            message = "the certificate was renewed only after the broker had refused it, with events still queued"
            self.fault = self.fault or StreamDapError(
                f"{message}: close this client, which names those, and make another"
            )
        self._is_shut_out &= self._producer is former
        return self._producer is new

    def _on_error(self, error: Any) -> None:
        if error.fatal():
            self._refusal = error
        self._is_shut_out |= error.code() == KafkaError._SSL and "alert" in error.str()

    def send_now(self) -> None:
        """Sends what is queued without waiting for more. It blocks for a millisecond at most."""
        self._serve(self._producer.flush, 0.001)

    def _serve(self, call: Callable[[float], int], timeout: float) -> None:
        try:
            call(timeout)
        except KafkaException as error:  # A client that may not write is told at once, yet may only want to read.
            self._refusal = error.args[0]

    def _failure(self, error: Any) -> BrokerError:
        return failure(f"write to {self.topic.name}", self._refusal or error, "Write on it")

    def backlog(self) -> int:
        self.poll(0)
        return len(self._producer)

    def describe_backlog(self, timeout: float) -> str:
        return f"the broker has not taken {self.backlog():,} events in {timeout:g} seconds, and they are still queued"

    def flush(self, timeout: float) -> None:
        """Waits until the broker has all that was posted. The time-out starts again whenever it takes some."""
        waiting = self.backlog()
        deadline = time.monotonic() + timeout
        while waiting:
            self.send_now()
            before, waiting = waiting, len(self._producer)
            if waiting < before:
                deadline = time.monotonic() + timeout
            if waiting and time.monotonic() > deadline:
                raise TimeoutError(self.describe_backlog(timeout))
        self.raise_undelivered()

    def abandon(self) -> None:
        """Gives up what is queued, so that `raise_undelivered` names it."""
        self._is_abandoned = True
        self._producer.purge(in_queue=True, in_flight=True, blocking=True)
        while self.backlog():
            self.poll(0.01)

    def raise_undelivered(self) -> None:
        if self._undelivered:
            events, self._undelivered = self._undelivered, []
            raise UndeliveredEvents(events)

    def _on_failure(self, error: Any, record: Any) -> None:
        if error is None:
            return
        if self._is_abandoned and error.code() in (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT):
            cause = "the broker did not take it in time"
        else:
            cause = str(self._failure(error))
        self._undelivered.append(UndeliveredEvent(record.key().decode(), record.value(), cause))
