"""Sends requests to the coordinator of the workers' group, without joining it. Every call blocks, and tries once.

We speak the protocol ourselves because librdkafka can crash when the coordinator moves or hangs up. With librdkafka
2.16's own admin calls for groups, the process aborted in three of three trials, after 17 to 53 dropped connections.
"""

import asyncio
import json
import random
import threading
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.commit import OffsetCommitRequest, OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest

from stream_dap.kafka.connection import BrokerError, Connection, Forbidden, Unavailable
from stream_dap.kafka.wire.broker_connection import FAILURES, connect_to_broker

_SECONDS = 3
_GROUP_KEY = 0
_NO_GENERATION = -1
_BROKERS_RETENTION = -1
_READ_UNCOMMITTED = 0
_HARMLESS = 0, errors.GroupIdNotFound.errno
_FORBIDDEN = errors.GroupAuthorizationFailedError.errno, errors.TopicAuthorizationFailedError.errno


class Progress(NamedTuple):
    offsets: dict[int, int]  # Every event below its partition's offset has been answered.
    facts: dict[str, int]  # The workers publish these about themselves in their commits' metadata.


class _InlineExecutor(ThreadPoolExecutor):
    """Runs name look-ups and SASL inline, as a pool takes no work while Python exits, when many clients close."""

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        outcome: Future[Any] = Future()
        try:
            outcome.set_result(work(*arguments, **options))
        except Exception as error:
            outcome.set_exception(error)
        return outcome


class _NetworkLoop:
    """Owns the socket to the coordinator, and the event loop that serves it."""

    def __init__(self, connection: Connection) -> None:
        self.loop = asyncio.new_event_loop()
        self.loop.set_default_executor(_InlineExecutor())
        self._connection = connection
        self._broker: Any = None
        self._request_lock = asyncio.Lock()

    def run(self) -> None:
        with closing(self.loop):
            self.loop.run_forever()
            self.disconnect()
            self.loop.run_until_complete(asyncio.sleep(0.01))  # This lets the socket close.

    def disconnect(self) -> None:
        if self._broker is not None:
            self._broker.close()
        self._broker = None

    async def send(self, request: Any, codes: Callable[[Any], list[int]]) -> Any:
        async with self._request_lock:
            try:
                self._broker = self._broker or await self._connect()
                response = await self._broker.send(request)
                _raise_for(codes(response))
            except BaseException:
                self.disconnect()
                raise
            return response

    async def _connect(self) -> Any:
        bootstrap = random.choice(self._connection.servers())
        with closing(await connect_to_broker(self._connection, bootstrap, _SECONDS)) as broker:
            found = await broker.send(FindCoordinatorRequest(self._connection.app_id, _GROUP_KEY))
        _raise_for([found.error_code])
        return await connect_to_broker(self._connection, (found.host, found.port), _SECONDS)


def _raise_for(codes: list[int]) -> None:
    for code in codes:
        if code not in _HARMLESS:
            raise errors.for_code(code)()


class CoordinatorConnection:
    """Serves the requests about the group and, where the coordinator is the only broker, fetches too."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._group = connection.app_id
        self._topic = connection.events
        self._io = io = _NetworkLoop(connection)
        threading.Thread(target=io.run, name="stream-dap-group", daemon=True).start()
        self.close = weakref.finalize(self, io.loop.call_soon_threadsafe, io.loop.stop)
        self.close.atexit = False

    def _request(self, what: str, right: str, request: Any, codes: Callable[[Any], list[int]]) -> Any:
        if not self.close.alive:
            raise BrokerError(f"cannot {what}: the connection is closed")
        asking = asyncio.run_coroutine_threadsafe(self._io.send(request, codes), self._io.loop)
        try:
            return asking.result(5 * _SECONDS)
        except FAILURES as error:
            if isinstance(error, errors.BrokerResponseError) and error.errno in _FORBIDDEN:
                raise Forbidden(f"cannot {what}: not authorised; grant {right} on the group {self._group}") from None
            raise Unavailable(f"cannot {what}: {type(error).__name__}") from None

    def describe_group(self) -> tuple[str, bool]:
        """Returns the name of its protocol, and whether it has members."""
        request = DescribeGroupsRequest([self._group])
        response = self._request("look at the workers' group", "Describe", request, lambda found: [found.groups[0][0]])
        protocol, members = response.groups[0][4:6]
        return protocol, bool(members)

    def progress(self, partitions: Iterable[int]) -> Progress:
        request = OffsetFetchRequest(self._group, [(self._topic, list(partitions))])
        response = self._request("read the workers' progress", "Describe", request, offset_codes)
        progress = Progress({}, {})
        for partition, offset, metadata, _ in _partitions(response):
            if offset >= 0:
                progress.offsets[partition] = offset
                with suppress(ValueError, TypeError):
                    progress.facts.update(json.loads(metadata))
        return progress

    def set_progress(self, offsets: dict[int, int], facts: dict[str, int]) -> None:
        """Commits offsets for the group, which must have no members."""
        request = commit_request(self._connection, offsets, json.dumps(facts), _NO_GENERATION, "")
        self._request("record the workers' progress", "Read", request, offset_codes)

    def fetch_ends(self, topic: str, starts: dict[int, int]) -> dict[int, int]:
        """Returns each partition's end offset, as a fetch gives it. The coordinator must be the only broker."""
        wait_ms = least_bytes = most_bytes = 1  # The records themselves are not needed.
        places = [(partition, start, most_bytes) for partition, start in starts.items()]
        request = FetchRequest(wait_ms, least_bytes, most_bytes, _READ_UNCOMMITTED, [(topic, places)])
        response = self._request(f"read the offsets of {topic}", "Describe", request, _fetch_codes)
        return {partition: end for partition, _, end, *_ in _partitions(response)}


def commit_request(connection: Connection, offsets: dict[int, int], facts: str, generation: int, member: str) -> Any:
    places = [(partition, offset, facts) for partition, offset in offsets.items()]
    return OffsetCommitRequest(connection.app_id, generation, member, _BROKERS_RETENTION, [(connection.events, places)])


def _fetch_codes(response: Any) -> list[int]:
    return [code for _, code, *_ in _partitions(response)]


def _partitions(response: Any) -> list[Any]:
    return [partition for _, partitions in response.topics for partition in partitions]


def offset_codes(response: Any) -> list[int]:
    return [getattr(response, "error_code", 0), *(partition[-1] for partition in _partitions(response))]
