"""Sends Kafka's Fetch request, by the topic's id wherever the broker allows it.

A name may come to mean another topic between any two requests, and an id never does. aiokafka only fetches by name,
so version 13, the first with ids, is spelled out here.
"""

import base64
from collections.abc import Sequence
from io import BytesIO
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.types import (
    CompactArray,
    CompactBytes,
    CompactString,
    Int8,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

from stream_dap.kafka.topics import Topic

_FETCH = 1
_FIRST_WITH_IDS = 13
_READ_COMMITTED = 1
_LEAST_BYTES = 1
_MOST_BYTES = 2**30
_PARTITION_BYTES = 2**20
_NONE = -1  # The protocol writes this for no replica, epoch or offset.
_NO_SESSION = 0


class PartitionData(NamedTuple):
    """Holds what the broker says of one partition."""

    number: int
    code: int  # This is Kafka's error code, or 0.
    end: int
    stable_end: int  # The first open transaction starts here.
    aborted: Sequence[tuple[int, int]]  # Each transaction is given by its producer and first offset.
    data: bytes | None


class FetchResponse(NamedTuple):
    parts: list[PartitionData]
    is_by_id: bool  # If it is false, the data may be that of a newer topic with the same name.


class _Id:
    @staticmethod
    def encode(value: str) -> bytes:
        return base64.b64decode(value + "==")  # librdkafka leaves out the padding.

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(16)


def _array(**fields: Any) -> Any:
    return CompactArray(*fields.items(), ("tags", TaggedFields))


def _schema(**fields: Any) -> Any:
    return Schema(*fields.items(), ("tags", TaggedFields))


class _ResponseById(Response):  # type: ignore[misc]
    API_KEY = _FETCH
    API_VERSION = _FIRST_WITH_IDS
    SCHEMA = _schema(
        throttle_time_ms=Int32,
        error_code=Int16,
        session=Int32,
        topics=_array(
            id=_Id,
            partitions=_array(
                number=Int32,
                error_code=Int16,
                high_watermark=Int64,
                last_stable=Int64,
                log_start=Int64,
                aborted=_array(producer=Int64, first_offset=Int64),
                preferred_replica=Int32,
                records=CompactBytes,
            ),
        ),
    )


class _RequestById(RequestStruct):  # type: ignore[misc]
    API_KEY = _FETCH
    API_VERSION = _FIRST_WITH_IDS
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _ResponseById
    SCHEMA = _schema(
        replica=Int32,
        wait_ms=Int32,
        least_bytes=Int32,
        most_bytes=Int32,
        isolation=Int8,
        session=Int32,
        session_epoch=Int32,
        topics=_array(
            id=_Id,
            partitions=_array(
                number=Int32,
                leader_epoch=Int32,
                offset=Int64,
                last_fetched_epoch=Int32,
                log_start=Int64,
                most_bytes=Int32,
            ),
        ),
        forgotten=_array(id=_Id, partitions=CompactArray(Int32)),
        rack=CompactString("utf-8"),
    )


class _Request(NamedTuple):
    topic: Topic
    starts: dict[int, int]
    wait_ms: int

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        """Returns the request to send. aiokafka calls this with the versions of each request that the broker takes."""
        oldest, newest = versions.get(_FETCH, (0, 0))
        if self.topic.id and oldest <= _FIRST_WITH_IDS <= newest:
            return self._by_id()
        return self._by_name().prepare(versions)

    def _by_id(self) -> _RequestById:
        places: list[Any] = [
            (number, _NONE, start, _NONE, _NONE, _PARTITION_BYTES, {}) for number, start in self.starts.items()
        ]
        return _RequestById(
            replica=_NONE,
            wait_ms=self.wait_ms,
            least_bytes=_LEAST_BYTES,
            most_bytes=_MOST_BYTES,
            isolation=_READ_COMMITTED,
            session=_NO_SESSION,
            session_epoch=_NONE,
            topics=[(self.topic.id, places, {})],
            forgotten=[],
            rack="",
            tags={},
        )

    def _by_name(self) -> Any:
        places = [(number, start, _PARTITION_BYTES) for number, start in self.starts.items()]
        return FetchRequest(self.wait_ms, _LEAST_BYTES, _MOST_BYTES, _READ_COMMITTED, [(self.topic.name, places)])


async def request_fetch(broker: Any, topic: Topic, starts: dict[int, int], wait: float) -> FetchResponse:
    """Fetches each partition from its offset in `starts`. The broker waits up to `wait` seconds for a record."""
    response = await broker.send(_Request(topic, starts, int(1000 * wait)))
    if code := getattr(response, "error_code", 0):
        raise errors.for_code(code)()
    is_by_id = isinstance(response, _ResponseById)
    read = _part_by_id if is_by_id else _part_by_name
    parts = [read(*fields) for _, partitions, *_ in response.topics for fields in partitions]
    return FetchResponse(parts, is_by_id)


def _part_by_id(number: int, code: int, end: int, *rest: Any) -> PartitionData:
    stable_end, _log_start, transactions, _replica, data, _tags = rest
    aborted = [(producer, first) for producer, first, _ in transactions or ()]
    return PartitionData(number, code, end, stable_end, aborted, data)


def _part_by_name(number: int, code: int, end: int, *rest: Any) -> PartitionData:
    """Reads a partition's fields in any version before 13. In each, the only list holds the aborted transactions."""
    aborted = next((field for field in rest if isinstance(field, list)), ())
    return PartitionData(number, code, end, rest[0] if len(rest) > 1 else end, aborted, rest[-1])
