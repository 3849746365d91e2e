"""Reads the results topic without repeats."""

import logging
import time
from typing import Any

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import BrokerError, Closeable, Unavailable
from stream_dap.kafka.reading import Reader
from stream_dap.kafka.topics import Topic
from stream_dap.protocol import serde

log = logging.getLogger(__name__)

METADATA_SECONDS = 1  # A topic is checked this often for new partitions, and for having been recreated.


class Repeats:
    """Finds repeated results. A repeat never passes its original, so the last source of each input partition is enough.
    That is kept per results partition: when those are added, one input partition's results lie in two."""

    def __init__(self) -> None:
        self._last_sources: dict[tuple[int, int], tuple[int, int]] = {}

    def is_new(self, record: Any) -> bool:
        source = serde.read_source(record.value())
        if source is None:
            log.warning("skipped a record at offset %d of the results topic: it is not a result", record.offset())
            return False
        stream = record.partition(), source[0]
        place = source[1:]
        if place <= self._last_sources.get(stream, (-1, 0)):
            return False
        self._last_sources[stream] = place
        return True


class Feed(Closeable):
    def __init__(self, admin: Admin, results: Topic, starts: dict[int, int], key: bytes | None = None) -> None:
        """Reads from `starts`, an offset for each partition. A `key` limits `read` to that problem's records."""
        self._admin = admin
        self._results = results
        self._key = key
        self._repeats = Repeats()
        self._metadata_checked = time.monotonic()
        self.reader = Reader(admin.connection, results.name, starts)

    def close(self) -> None:
        self.reader.close()

    def reached(self, ends: dict[int, int]) -> bool:
        return all(self.reader.positions.get(number, 0) >= end for number, end in ends.items())

    def read(self, timeout: float) -> list[Any]:
        """Returns the Kafka records that have come, less the repeats, or none after the time-out."""
        records = self.read_all(timeout)
        return [record for record in records if self._key in (None, record.key()) and self._repeats.is_new(record)]

    def read_all(self, timeout: float) -> list[Any]:
        if time.monotonic() > self._metadata_checked + METADATA_SECONDS:
            self._metadata_checked = time.monotonic()
            try:
                self._check_results_topic()
            except BrokerError as error:
                # Another thread may have closed the feed and its Admin meanwhile, which only ends the feed.
                if not isinstance(error, Unavailable) and not self.reader.closed:
                    raise
        return self.reader.read(timeout)

    def _check_results_topic(self) -> None:
        if (now := self._admin.cached_metadata(self._results.name)) is None:
            return
        self._results.check_same(now)
        self.reader.add({number: 0 for number in range(now.partitions) if number not in self.reader.positions})
