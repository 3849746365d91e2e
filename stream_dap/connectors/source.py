"""Reads users' topics and publishes their events.

Its offsets and what it remembers are saved in one transaction, once the broker has the events before them.
After a crash it sends the same events again, with the same stamps.
"""

import logging
import time
from concurrent.futures import Future
from contextlib import ExitStack, closing
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from stream_dap.client import Client, RefusedEvent
from stream_dap.client.publisher import FRAMING
from stream_dap.connectors.decoding import Decoder
from stream_dap.connectors.fenced import FencedTopic
from stream_dap.connectors.service import Service, Stopped
from stream_dap.connectors.source_events import Outgoing, Translator
from stream_dap.errors import StreamDapError
from stream_dap.kafka import security, sending
from stream_dap.kafka.connection import Connection, Forbidden, Unavailable, doing, failure
from stream_dap.protocol.errors import show
from stream_dap.source import Source

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 30
_SAVE_SECONDS = 1
_MOST_UNSAVED = 50_000
_MOST_UNSAVED_LETTERS = 100
_FORGET_SECONDS = 86_400
_CAUSE_LENGTH = 1000


class SourceReader:
    def __init__(self, service: Service, source: Source, name: str, registry: str | None, from_beginning: bool) -> None:
        self.service = service
        self.source = source
        self.name = name
        self.decoder = Decoder(registry)
        self.from_beginning = from_beginning
        self.records = service.counter("source_records", "Records read")
        self.dead_letters = service.counter("source_dead_letters", "Records that gave no events, but an error")
        self.refusals = service.counter("source_refusals", "Events that a worker has refused")
        self.gaps = service.counter("source_gaps", "Times that records were deleted before they were read")

    def run(self, connection: Connection) -> None:
        with ExitStack() as exits, doing("read the source's topics", "Read on them"):
            _Term(self, connection, exits).run()


class _Term:
    """Holds the connections and the state of one term as the leader. A failure ends it, and what is unsaved."""

    def __init__(self, reader: SourceReader, connection: Connection, exits: ExitStack) -> None:
        self._reader = reader
        self._service = reader.service
        self._client = exits.enter_context(Client(**vars(connection), on_refusal=self._note_refusal))
        channel = self._client._session.channel
        self._admin = channel.admin
        self._group = f"{connection.app_id}.source.{reader.name}"
        self._state = exits.enter_context(FencedTopic(self._admin, self._service, f"{self._group}.state"))
        room = channel.publisher.topic.safe_bytes - FRAMING
        self._translator = Translator(reader.source._init, reader.source._rules, self._state.read(), room)
        self._letters_topic = self._admin.ensure(connection.dead_letters, channel.publisher.topic.partitions)
        self._sender = exits.enter_context(closing(sending.Sender(connection, [self._letters_topic], gapless=False)))
        self._letters: list[Future[int]] = []
        settings = {"group.id": self._group, "enable.auto.commit": False, "enable.auto.offset.store": False}
        settings |= {"auto.offset.reset": "error", "fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 10}
        self._consumer: Any = exits.enter_context(closing(Consumer(security.for_librdkafka(connection) | settings)))
        self._consumer.poll(0)  # Polling fetches the OAuth token.
        self._assigned = dict.fromkeys(reader.source._rules, 0)  # It counts each topic's partitions.
        if reader.from_beginning:
            self._rewind()
        self._offsets: dict[tuple[str, int], int] = {}

    def _rewind(self) -> None:
        """Saves the first offsets at once, so that a replay goes on after a failure, and does not start again."""
        starts = []
        for topic in filter(None, map(self._admin.outline, self._assigned)):
            firsts = self._admin.offsets(topic.name, range(topic.partitions), first=True)
            starts += [TopicPartition(topic.name, *first) for first in firsts.items()]
        self._state.commit([], starts, self._consumer.consumer_group_metadata())
        self._reader.from_beginning = False

    def run(self) -> None:
        next_save = 0.0
        next_forgetting = time.monotonic() + _FORGET_SECONDS
        while not self._service.stopping.is_set():
            is_full = len(self._translator.unsaved) > _MOST_UNSAVED or len(self._letters) > _MOST_UNSAVED_LETTERS
            if is_full or time.monotonic() > next_save:
                self._save()
                self._assign()
                next_save = time.monotonic() + _SAVE_SECONDS
            if time.monotonic() > next_forgetting:
                self._translator.forget_departed()
                next_forgetting += _FORGET_SECONDS
            if (first := self._consumer.poll(0.1)) is not None:
                self._state.check_leader()
                self._take([first, *self._consumer.consume(2000, 0)])
            self._service.note_turn()
        self._save()

    def _assign(self) -> None:
        """Debezium creates a topic with its first row, so one that is missing is waited for."""
        for name, count in self._assigned.items():
            topic = self._admin.cached_metadata(name) if count else self._admin.outline(name)
            if topic is None and not count:
                self._service.warn(f"topic {name}", f"waiting for the topic {name}, which does not exist")
            elif topic is not None and topic.partitions > count:
                added = [TopicPartition(name, number) for number in range(count, topic.partitions)]
                starts = self._consumer.committed(added, _TIMEOUT_SECONDS)
                for start in starts:
                    if start.offset < 0:
                        start.offset = OFFSET_BEGINNING
                self._consumer.incremental_assign(starts)
                self._assigned[name] = topic.partitions

    def _take(self, records: list[Any]) -> None:
        post = self._client._post
        for record in records:
            if record.error() is not None:
                self._note_error(record)
                continue
            for key, value in self._events_of(record):
                post(key, value)
            self._offsets[record.topic(), record.partition()] = record.offset() + 1
        self._reader.records.inc(len(records))

    def _events_of(self, record: Any) -> Outgoing:
        code = "bad_record"
        try:
            value = record.value()
            decoded = None if value is None else self._decode(value)
            code = "mapping_failed"
            moment = 1000 * max(record.timestamp()[1], 0)
            return self._translator.translate(record.topic(), record.key(), decoded, moment)
        except Exception as error:  # A decoder or the user's function may raise anything.
            if code == "bad_record" and isinstance(error, StreamDapError | TimeoutError | Stopped):
                raise
            self._set_aside(record, code, f"{type(error).__name__}: {error}"[:_CAUSE_LENGTH])
            return []

    def _decode(self, value: bytes) -> Any:
        while True:
            try:
                return self._reader.decoder.decode(value)
            except Unavailable as outage:
                self._service.note_turn(str(outage))
            self._save()
            if self._service.stopping.wait(1):
                raise Stopped

    def _set_aside(self, record: Any, code: str, cause: str) -> None:
        place = {"topic": record.topic(), "partition": record.partition(), "offset": record.offset()}
        about = {"code": code, "message": cause, **place}
        headers = [(name, str(value).encode(errors="replace")) for name, value in about.items()]
        letter: sending.Outgoing = record.key(), record.value(), headers
        if sending.size(letter) > self._letters_topic.safe_bytes:
            letter = None, None, headers
        partition = record.partition() % self._letters_topic.partitions
        self._letters.append(self._sender.send(self._letters_topic, partition, [letter]))
        self._reader.dead_letters.inc()
        where = "{topic} at {partition}:{offset}".format_map(place)
        self._service.warn("letter", f"the record of {where} has gone to {self._letters_topic.name}: {cause}")

    def _note_error(self, record: Any) -> None:
        if record.error().code() == KafkaError._AUTO_OFFSET_RESET:
            self._reader.gaps.inc()
            log.error("%s has lost records that were not read: take a new snapshot of its source", record.topic())
            start = TopicPartition(record.topic(), record.partition(), OFFSET_BEGINNING)
            self._consumer.incremental_unassign([start])
            self._consumer.incremental_assign([start])
        elif isinstance(error := failure(f"read {record.topic()}", record.error(), "Read on it"), Forbidden):
            raise error

    def _note_refusal(self, refusal: RefusedEvent) -> None:
        self._reader.refusals.inc()
        self._service.warn("refusal", f"problem {show(refusal.problem)} has refused an event: {refusal}")
        if refusal.code == "unknown_problem" and refusal.problem is not None:
            self._translator.created.discard(refusal.problem.encode())

    def _save(self) -> None:
        self._state.check_leader()
        self._client._session.channel.check()
        if not self._offsets and not self._translator.unsaved:
            return
        self._client._session.channel.publisher.flush(_TIMEOUT_SECONDS)
        while self._letters:
            self._letters.pop().result(_TIMEOUT_SECONDS)
        offsets = [TopicPartition(*place, offset) for place, offset in self._offsets.items()]
        self._state.commit(self._translator.take_unsaved(), offsets, self._consumer.consumer_group_metadata())
        self._offsets.clear()
