"""Implements the commands that send events and read results."""

import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress

from stream_dap.cli.arguments import limits
from stream_dap.cli.files import open_source, timed_items
from stream_dap.cli.logs import connect
from stream_dap.cli.output import Answers, Lines, print_diagnostic
from stream_dap.client.channel import RequestChannel
from stream_dap.client.feed import Feed
from stream_dap.client.publisher import Publisher, is_probe
from stream_dap.engine.screening import screen
from stream_dap.errors import StreamDapError
from stream_dap.formats.source import Source
from stream_dap.formats.text import FileError
from stream_dap.kafka.admin import Admin, no_worker
from stream_dap.kafka.connection import BrokerError, Connection
from stream_dap.kafka.wire.probe import probe
from stream_dap.model.clock import NO_TIMESTAMP
from stream_dap.protocol import serde
from stream_dap.protocol.errors import EventError

_WINDOW = 10_000  # Replay waits for the replies to this many events at once.
_PUBLISH_SECONDS = 60
_PROBE_SECONDS = 10


def _encoded(source: Source) -> Iterator[tuple[int, str, bytes]]:
    has_warned = False
    for line, problem, event, timestamp in timed_items(source):
        if timestamp != NO_TIMESTAMP and not has_warned:  # A broker would soon delete records with old timestamps.
            print_diagnostic("the file's timestamps are not sent, so its problems go by today's time; solve keeps them")
            has_warned = True
        yield line, problem, event if isinstance(event, bytes) else serde.encode(event)


class _Replay:
    """Sends a window of events while the one before is being answered, and prints in the file's order."""

    def __init__(self, source: Source, answers: Answers, timeout: float) -> None:
        self._source = source
        self._answers = answers
        self._timeout = timeout
        self._replies: dict[int, list[bytes]] = {}
        self._sent: list[tuple[dict[int, int], dict[int, int]]] = []  # A window has lines by event, and end offsets.

    def on_reply(self, number: int, value: bytes) -> None:
        self._replies.setdefault(number, []).append(value)

    def run(self, channel: RequestChannel) -> None:
        lines: dict[int, int] = {}
        failure = None
        try:
            for number, (line, problem, value) in enumerate(_encoded(self._source)):
                try:
                    channel.publisher.post(channel.headers(number), self._timeout, problem.encode(), value)
                except StreamDapError as error:
                    raise self._source.text.error(line, str(error)) from None
                lines[number] = line
                if len(lines) == _WINDOW:
                    window, lines = lines, {}
                    self._dispatch(channel, window, keep=1)
        except FileError as error:
            if self._answers.failed and self._source.format != "jsonl":
                raise
            failure = error  # As under `solve`, the answers before a bad line come first.
        self._dispatch(channel, lines, keep=0)
        if failure:
            raise failure

    def _dispatch(self, channel: RequestChannel, lines: dict[int, int], keep: int) -> None:
        channel.publisher.flush(self._timeout)
        self._sent.append((lines, channel.admin.offsets(channel.publisher.topic.name, channel.publisher.touched)))
        while len(self._sent) > keep:
            lines, ends = self._sent.pop(0)
            channel.wait_for(ends, self._timeout)
            for number, line in lines.items():
                for reply in self._replies.pop(number, ()):
                    self._answers.write(line, reply)


def replay(arguments: Namespace) -> int:
    connection = connect(arguments)
    source = open_source(arguments)
    answers = Answers(source, arguments.output)
    run = _Replay(source, answers, arguments.timeout)
    with RequestChannel(connection, run.on_reply, arguments.partitions) as channel:
        channel.admin.require_worker(arguments.timeout)
        run.run(channel)
    return answers.failed


def publish(arguments: Namespace) -> int:
    connection = connect(arguments)
    piped = arguments.file == "-"
    arguments.format = arguments.format or ("jsonl" if piped else None)
    source = open_source(arguments)
    if piped and not arguments.problem:
        source.problem = ""
    with Admin(connection) as admin:
        events = admin.ensure(connection.events, arguments.partitions)
        admin.check_layout(events)
        with suppress(BrokerError):  # A publisher may lack the right to describe the group.
            if not admin.has_workers():
                print_diagnostic(f"{no_worker(connection)}. The events will wait for one")
    publisher = Publisher(connection, events)
    try:
        return _publish_all(source, publisher, arguments)
    finally:
        with suppress(TimeoutError):  # raise_undelivered reports whatever is left.
            publisher.flush(2 if isinstance(sys.exception(), KeyboardInterrupt) else _PUBLISH_SECONDS)
        publisher.abandon()
        publisher.raise_undelivered()


def _publish_all(source: Source, publisher: Publisher, arguments: Namespace) -> bool:
    """Publishes the source's events, and returns whether any was invalid or could not be sent."""
    bounds = limits(arguments)
    failed = False
    for line, problem, value in _encoded(source):
        try:
            if problem:  # Even invalid JSON is sent, so that it is kept as a dead letter.
                publisher.post(None, _PUBLISH_SECONDS, problem.encode(), value)
            event = serde.decode(value, bounds)
            if not problem:
                raise StreamDapError("not sent: the event has no 'problem', and there is no --problem")
            screen(problem, event, bounds)
        except (StreamDapError, EventError) as error:
            print_diagnostic(str(source.text.error(line, getattr(error, "message", str(error)))))
            failed = True
    return failed


def results(arguments: Namespace) -> int:
    connection = connect(arguments)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Admin(connection) as admin:  # Ctrl-C is the usual way to end this command.
        topic = admin.require(connection.results)
        numbers = range(topic.partitions)
        ends = admin.offsets(topic.name, numbers)
        starts = ends if arguments.new else admin.offsets(topic.name, numbers, first=True)
        with Feed(admin, topic, starts, arguments.problem and arguments.problem.encode()) as feed:
            _print_results(feed, connection, ends if arguments.no_follow else None)
    return 0


def _print_results(feed: Feed, connection: Connection, ends: dict[int, int] | None) -> None:
    lines = Lines(flush=ends is None)
    last_contact = time.monotonic()
    is_unreachable = False
    while ends is None or not feed.reached(ends):
        for record in feed.read(0.2):
            if not is_probe(record.key()):
                lines.write(record.value())
            last_contact = time.monotonic()
        if time.monotonic() > last_contact + _PROBE_SECONDS:  # librdkafka waits out an outage in silence.
            try:
                probe(connection)
                is_unreachable = False
            except BrokerError as error:
                if ends is not None:
                    raise
                if not is_unreachable:
                    print_diagnostic(f"{error}; still trying")
                is_unreachable = True
            last_contact = time.monotonic()
