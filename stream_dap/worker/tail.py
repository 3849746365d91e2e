"""Reads the results and the changelog as they grow, to tell each Replica what all the workers have written."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from confluent_kafka import OFFSET_END

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Unavailable
from stream_dap.kafka.reading import Reader
from stream_dap.kafka.topics import Topic, Topics
from stream_dap.protocol import serde
from stream_dap.state.records import NO_EPOCH, CorruptState, Key, unseal
from stream_dap.state.restoring import read_epoch
from stream_dap.worker.replica import Replica

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2


class TopicTail:
    """It starts at the topics' ends, because older records may belong to a history that `repair` has replaced."""

    def __init__(self, admin: Admin, topics: Topics, fail: Callable[[BaseException], None]) -> None:
        self._admin = admin
        self._topics = topics
        self._replicas: Mapping[int, Replica] = {}
        self._fail = fail
        self._is_open = True
        for topic, see in ((topics.results, self._see_result), (topics.changelog, self._see_state)):
            threading.Thread(target=self._read, args=(topic, see), name=f"tail-{topic.name}", daemon=True).start()

    def follow(self, replicas: Mapping[int, Replica]) -> None:
        self._replicas = replicas

    def close(self) -> None:
        self._is_open = False

    def _read(self, topic: Topic, see: Callable[[Any], None]) -> None:
        while self._is_open:
            try:
                with Reader(self._admin.connection, topic.name, {}, wait=_POLL_SECONDS, reset="latest") as reader:
                    followed = None
                    while self._is_open:
                        if followed is not self._replicas:
                            followed = self._replicas
                            wanted = {number % topic.partitions for number in followed}
                            reader.remove(reader.positions.keys() - wanted)
                            reader.add(dict.fromkeys(wanted - reader.positions.keys(), OFFSET_END))
                        for record in reader.read(_POLL_SECONDS):
                            see(record)
            except Unavailable:  # What is missed meanwhile can only be repeated.
                time.sleep(_POLL_SECONDS)
            except Exception as error:
                self._fail(error)
                return

    def _see_result(self, record: Any) -> None:
        if (source := serde.read_source(record.value())) is None:
            return
        number, offset, index = source
        replica = self._replicas.get(number)
        if replica is None or number % self._topics.results.partitions != record.partition():
            return
        if offset >= replica.input_end:
            replica.input_end = max(replica.input_end, self._admin.offsets(self._topics.events.name, [number])[number])
        if offset < replica.input_end:
            replica.see_result((offset, index))
        else:  # If it were believed, no worker would answer the input below that offset.
            log.warning("the record at offset %d of %s answers no event", record.offset(), self._topics.results.name)

    def _see_state(self, record: Any) -> None:
        if (replica := self._replicas.get(record.partition())) is not None:
            with suppress(CorruptState):  # The mark has a key of another form, and a recovery reports any other.
                key = Key.parse(record.key() or b"")
                value = record.value()
                epoch = NO_EPOCH if value is None else read_epoch(key, unseal(record.key(), value))
                replica.see_state(key, value is not None, epoch)
