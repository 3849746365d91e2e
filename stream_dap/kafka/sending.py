"""Sends a worker's records. They are retried for as long as it takes, so an outage only holds them up."""

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol

from confluent_kafka import KafkaError, KafkaException, Producer

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Connection, doing, failure
from stream_dap.kafka.renewal import Renewal
from stream_dap.kafka.topics import Topic

log = logging.getLogger(__name__)

Headers = Sequence[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]  # The first two are the key and the value.

FRAMING = 200  # A batch and its one record add this many bytes.
_THROTTLED_SECONDS = 0.5
_DRAIN_SECONDS = 2


class TooLarge(BrokerError):
    pass


def new_producer(connection: Connection, settings: dict[str, Any]) -> Any:
    """Returns a producer that writes each record once and in order, however long that takes."""
    safety = {
        "enable.idempotence": True,
        "message.timeout.ms": 0,
        "request.timeout.ms": int(1000 * connection.request_seconds(5)),
        # A broker takes any batch as a producer's first on a partition. If a second batch could pass a first that
        # must be retried, the library would report both as delivered, and the first would be lost (KAFKA-15591).
        "max.in.flight": 1,
    }
    if "transactional.id" in settings:  # A record cannot outlast its transaction.
        del safety["message.timeout.ms"]
    return Producer(security.for_librdkafka(connection) | settings | safety)


class Sink(Protocol):
    def send(self, topic: Topic, partition: int, records: Sequence[Outgoing]) -> Future[int]:
        """Sends the records in order. The future gives the offset after the last, once all are acknowledged."""


def size(record: Outgoing) -> int:
    key, value, headers = record
    extra = sum([len(name.encode()) + len(text or b"") + 10 for name, text in headers])
    return FRAMING + len(key or b"") + len(value or b"") + extra


class _Sending:
    """Holds the records of one `send` until all are acknowledged."""

    def __init__(self, topic: str, partition: int, records: Sequence[Outgoing]) -> None:
        self.future: Future[int] = Future()
        self.topic = topic
        self.partition = partition
        self.records = records
        self.acknowledged = 0  # It counts from the start, up to the first that has failed.


class Sender:
    def __init__(self, connection: Connection, topics: Sequence[Topic], gapless: bool) -> None:
        """Starts a producer. If it is `gapless`, no record gets through after one has been refused."""
        self.is_shut_out = False  # Since the last acknowledgement, a broker has refused its certificate or password.
        self._connection = connection
        self._is_gapless = gapless
        self._settings = {
            "enable.gapless.guarantee": gapless,
            "linger.ms": 0,  # Anything more is rounded up to a millisecond.
            "message.max.bytes": min(10**9, max(topic.record_bytes for topic in topics) + 1000),
            "batch.size": min(512 * 1024, *(topic.safe_bytes for topic in topics)),
            "queue.buffering.max.messages": 0,  # Each partition bounds what it has in flight.
            "queue.buffering.max.kbytes": 2**31 - 1,
            "error_cb": self._on_error,
        }
        self._renewal = Renewal(connection)
        with doing("connect to the cluster"):
            self._producer = new_producer(connection, self._settings)
        self._lock = threading.RLock()
        self._pending: dict[_Sending, None] = {}  # They are in the order of their sending.
        self._failed: list[tuple[_Sending, Any]] = []
        self._cause: Any = None  # This is a fatal error of the producer as a whole.
        self._progress_at = time.monotonic()
        self._is_open = True
        threading.Thread(target=self._poll_deliveries, name="acknowledgements", daemon=True).start()

    def send(self, topic: Topic, partition: int, records: Sequence[Outgoing]) -> Future[int]:
        sending = _Sending(topic.name, partition, records)
        with self._lock:
            if not self._pending:
                self._progress_at = time.monotonic()
            self._pending[sending] = None
            self._produce(sending)
        return sending.future

    def waiting_since(self) -> float:
        """Returns since when records have waited without any acknowledgement, or the present time."""
        return self._progress_at if self._pending else time.monotonic()

    def close(self) -> None:
        self._is_open = False

    def _produce(self, sending: _Sending) -> None:
        has_failed = False

        def on_delivery(error: Any, record: Any) -> None:
            nonlocal has_failed
            if has_failed or producer is not self._producer:
                return
            if error is not None:
                has_failed = True
                self._failed.append((sending, error))
                return
            sending.acknowledged += 1
            if sending.acknowledged == len(sending.records):
                self._progress_at = time.monotonic()
                self.is_shut_out = False
                del self._pending[sending]
                sending.future.set_result((record.offset() or 0) + 1)

        producer = self._producer
        produce, topic, partition = producer.produce, sending.topic, sending.partition
        try:
            for key, value, headers in sending.records[sending.acknowledged :]:
                # Keywords would double the cost of the call. `None, 0` are another callback and a timestamp.
                produce(topic, value, key, partition, on_delivery, None, 0, list(headers) or None)
        except KafkaException as error:
            on_delivery(error.args[0], None)

    def _on_error(self, error: Any) -> None:
        if error.fatal():
            self._cause = self._cause or error
        self.is_shut_out |= bool(self._pending) and error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL)

    def _poll_deliveries(self) -> None:
        while self._is_open:
            self._poll(0.2)
            self._renewal.check(self._producer, self._renew)
            if self._failed:
                self._handle_failures()

    def _poll(self, timeout: float) -> None:
        try:
            self._producer.poll(timeout)
        except KafkaException as error:
            self._on_error(error.args[0])
        except BrokerError:  # There is no OAuth token, and the library will ask again.
            return

    def _handle_failures(self) -> None:
        """Sends again what Azure Event Hubs has throttled, which librdkafka takes for a final refusal."""
        with self._lock:
            self._poll(0.02)  # A gapless producer fails everything after a refusal, and may report the cause last.
            failed, self._failed = self._failed, []
            throttled = [sending for sending, error in failed if error.code() == KafkaError.POLICY_VIOLATION]
            if throttled:
                log.warning("the broker has throttled a write to %s; sending it again", throttled[0].topic)
                time.sleep(_THROTTLED_SECONDS)
            if throttled and self._is_gapless:
                with suppress(BrokerError, KafkaException):
                    return self._replace_producer()
            for sending, error in failed:
                if sending in throttled and not self._is_gapless:
                    self._produce(sending)
                else:
                    self._give_up(sending, self._cause or error)

    def _give_up(self, sending: _Sending, error: Any) -> None:
        self._pending.pop(sending, None)
        if error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
            sending.future.set_exception(TooLarge(f"cannot write to {sending.topic}: raise its max.message.bytes"))
        else:
            sending.future.set_exception(failure(f"write to {sending.topic}", error, "Write on it"))

    def _renew(self) -> None:
        with self._lock:
            deadline = time.monotonic() + _DRAIN_SECONDS
            while self._pending and time.monotonic() < deadline:
                self._poll(0.01)
            self._replace_producer()

    def _replace_producer(self) -> None:
        """What was in flight may be written twice."""
        former, self._producer = self._producer, new_producer(self._connection, self._settings)
        with suppress(KafkaException):
            former.purge(blocking=False)
        self._failed.clear()
        self._cause = None
        self.is_shut_out = False
        for sending in list(self._pending):
            self._produce(sending)
