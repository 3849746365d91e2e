"""The commands that send events and read results."""

import asyncio
import signal
import sys
import time
from argparse import Namespace
from collections import deque
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, closing, suppress

from stream_dap.cli.arguments import limits
from stream_dap.cli.files import open_source
from stream_dap.cli.logs import connect
from stream_dap.cli.output import Answers, Lines, complain, items
from stream_dap.client.background import Background
from stream_dap.client.feed import Feed
from stream_dap.client.link import Link
from stream_dap.client.publisher import Publisher
from stream_dap.engine import wire
from stream_dap.engine.errors import EventError
from stream_dap.errors import StreamDapError
from stream_dap.formats.source import Source
from stream_dap.formats.text import FileError
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import BrokerError, Connection, doing

_WINDOW = 10_000  # events that are waited for together


def _encoded(source: Source) -> Iterator[tuple[int, str, bytes]]:
    for line, problem, event in items(source):
        yield line, problem, event if isinstance(event, bytes) else wire.encode(event)


class _Replay:
    """Sends a window of events while the one before is being answered, and prints in the file's order."""

    def __init__(self, source: Source, background: Background, timeout: float) -> None:
        self.answers = Answers(source)
        self._source, self._background, self._timeout = source, background, timeout
        self._replies: dict[int, list[bytes]] = {}
        self._sent: deque[tuple[dict[int, int], Future[None]]] = deque()

    def on_reply(self, number: int, value: bytes) -> None:
        self._replies.setdefault(number, []).append(value)

    def run(self, link: Link) -> None:
        lines: dict[int, int] = {}  # by event number
        failure = None
        try:
            for line, problem, value in _encoded(self._source):
                try:
                    lines[link.post(problem, value)] = line
                except StreamDapError as error:
                    raise self._source.text.error(line, str(error)) from None
                if len(lines) == _WINDOW or link.publisher.full:
                    window, lines = lines, {}
                    self._dispatch(link, window, keep=1)
        except FileError as error:
            if self.answers.failed and self._source.format != "jsonl":
                raise
            failure = error  # as under `solve`, the answers before a bad line come first
        self._dispatch(link, lines, keep=0)
        if failure:
            raise failure

    def _dispatch(self, link: Link, lines: dict[int, int], keep: int) -> None:
        with doing("send the events"):
            self._background.run(asyncio.wait_for(link.publisher.flush(), self._timeout))
        self._sent.append((lines, self._background.start(link.settle(dict(link.publisher.ends), self._timeout))))
        while len(self._sent) > keep:
            lines, settled = self._sent.popleft()
            settled.result()
            for number, line in lines.items():
                for reply in self._replies.pop(number, ()):
                    self.answers.write(line, reply)


def replay(arguments: Namespace) -> int:
    connection, source = connect(arguments, quiet=True), open_source(arguments)
    with closing(Background()) as background:
        run = _Replay(source, background, arguments.timeout)
        with background.enter(Link.open(connection, run.on_reply, arguments.partitions)) as link:
            background.run(link.require_worker(arguments.timeout))
            run.run(link)
    return run.answers.failed


@asynccontextmanager
async def _publisher(connection: Connection, partitions: int | None) -> AsyncIterator[Publisher]:
    async with Admin.open(connection) as admin:
        events, _ = await admin.prepare_for_client(partitions)
        async with Publisher.open(admin, events) as publisher:
            yield publisher


def publish(arguments: Namespace) -> int:
    connection = connect(arguments, quiet=True)
    piped = arguments.file == "-"
    arguments.format = arguments.format or ("jsonl" if piped else None)
    source, bounds, failed = open_source(arguments), limits(arguments), False
    if piped and not arguments.problem:
        source.problem = ""
    with (
        closing(Background()) as background,
        background.enter(_publisher(connection, arguments.partitions)) as publisher,
    ):

        def flush(seconds: float = 60) -> None:
            with doing("send the events"):
                background.run(asyncio.wait_for(publisher.flush(), seconds))

        try:
            for line, problem, value in _encoded(source):
                try:
                    if problem:  # even what is not JSON, so that it is kept as a dead letter
                        publisher.post((problem.encode(), value, ()))
                    wire.decode(value, bounds)
                    if not problem:
                        raise StreamDapError("not sent: the event has no 'problem', and there is no --problem")
                except (StreamDapError, EventError) as error:
                    complain(str(source.text.error(line, getattr(error, "message", str(error)))))
                    failed = True
                if publisher.full:
                    flush()
        finally:
            flush(2 if isinstance(sys.exception(), KeyboardInterrupt) else 60)
    return failed


def results(arguments: Namespace) -> int:
    connection = connect(arguments, quiet=True)
    key, lines = arguments.problem and arguments.problem.encode(), Lines(flush=not arguments.no_follow)

    async def follow() -> None:
        async with Admin.open(connection) as admin:
            _, topic = await admin.prepare_for_client(arguments.partitions)
        async with Feed.open(connection, topic, None if arguments.new else {}) as feed:
            ends, checked = await feed.ends(), time.monotonic()
            while not (arguments.no_follow and feed.reached(ends)):
                for record in await feed.read():
                    if key is None or record.key == key:
                        lines.write(record.value)
                if time.monotonic() > checked + 10:  # aiokafka waits out an outage in silence
                    try:
                        await connection.probe()
                    except BrokerError as error:
                        if arguments.no_follow:
                            raise
                        complain(f"{error}; still trying")
                    checked = time.monotonic()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):  # the usual way to end it
        asyncio.run(follow())
    return 0
