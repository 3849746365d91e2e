"""Sends a worker's records. They are retried for as long as it takes, so an outage only holds them up."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from confluent_kafka import KafkaError, KafkaException, Producer

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Connection, doing, failure
from stream_dap.kafka.topics import Topic

Headers = Sequence[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]  # The first two are the key and the value.

FRAMING = 200  # A batch and its one record add this many bytes.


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


class _DeliveryCallback:
    """Counts the acknowledgements of one `send`."""

    def __init__(self, topic: str, count: int, causes: list[Any]) -> None:
        self._causes = causes
        self.future: Future[int] = Future()
        self._topic = topic
        self._left = count

    def __call__(self, error: Any, record: Any) -> None:
        self._left -= 1
        if error is not None:
            self.fail(error)
        elif not self._left and not self.future.done():
            self.future.set_result((record.offset() or 0) + 1)

    def fail(self, error: Any) -> None:
        if self.future.done():
            return
        error = self._causes[0] if self._causes else error
        if error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
            self.future.set_exception(TooLarge(f"cannot write to {self._topic}: raise its max.message.bytes"))
        else:
            self.future.set_exception(failure(f"write to {self._topic}", error, "Write on it"))


class Sender:
    def __init__(self, connection: Connection, topics: Sequence[Topic], gapless: bool) -> None:
        """Starts a producer. If it is `gapless`, no record gets through after one has been refused."""
        settings = {
            "enable.gapless.guarantee": gapless,
            "linger.ms": 0,  # Anything more is rounded up to a millisecond.
            "message.max.bytes": min(10**9, max(topic.record_bytes for topic in topics) + 1000),
            "batch.size": min(512 * 1024, *(topic.safe_bytes for topic in topics)),
            "queue.buffering.max.messages": 0,  # Each partition bounds what it has in flight.
            "queue.buffering.max.kbytes": 2**31 - 1,
        }
        with doing("connect to the cluster"):
            self._producer = new_producer(connection, settings)
        self._causes: list[Any] = []  # These are the fatal errors of the producer as a whole.
        self._is_open = True
        threading.Thread(target=self._poll_deliveries, name="acknowledgements", daemon=True).start()

    def send(self, topic: Topic, partition: int, records: Sequence[Outgoing]) -> Future[int]:
        callback = _DeliveryCallback(topic.name, len(records), self._causes)
        produce = self._producer.produce
        try:
            for key, value, headers in records:
                # Keywords would double the cost of the call. `None, 0` are another callback and a timestamp.
                produce(topic.name, value, key, partition, callback, None, 0, list(headers) or None)
        except KafkaException as error:
            callback.fail(error.args[0])
        return callback.future

    def close(self) -> None:
        self._is_open = False

    def _poll_deliveries(self) -> None:
        while self._is_open:
            try:
                self._producer.poll(0.5)
            except KafkaException as error:
                if error.args[0].fatal():
                    self._causes.append(error.args[0])
            except BrokerError:  # There is no OAuth token, and the library will ask again.
                continue
