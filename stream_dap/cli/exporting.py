"""Implements `export`, which prints a problem's events in the form that `solve` replays."""

import tempfile
from argparse import Namespace
from contextlib import ExitStack
from typing import IO, Any

from stream_dap.cli.logs import connect
from stream_dap.cli.output import Lines, print_diagnostic
from stream_dap.errors import StreamDapError
from stream_dap.formats import jsonl
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.reading import Reader
from stream_dap.protocol.errors import EventError, show


class _History:
    """The problem's events in one partition. They wait in a file, as a day of them may not fit in memory."""

    def __init__(self, file: IO[bytes], first_timestamp: int) -> None:
        self.file = file
        self.first_timestamp = first_timestamp
        self.has_init = False

    def add(self, problem: str, record: Any) -> None:
        try:
            event = jsonl.exported(problem, record.value(), record.timestamp()[1])
        except EventError as error:
            place = f"partition {record.partition()}, offset {record.offset()}"
            print_diagnostic(f"left out the record at {place}, which a worker refuses: {error.message}")
            return
        self.has_init = self.has_init or (record.value() is not None and _creates(event))
        self.file.write(jsonl.encode(event) + b"\n")


def _creates(event: dict[str, Any]) -> bool:
    inner = event["events"] if type(event.get("events")) is list else []
    return any(type(one) is dict and one.get("op") in ("init", "load") for one in (event, *inner))


def export(arguments: Namespace) -> int:
    connection = connect(arguments)
    problem = arguments.problem
    key = problem.encode()
    with Admin(connection) as admin:
        topic = admin.require(connection.events)
        starts = admin.offsets(topic.name, range(topic.partitions), first=True)
        ends = admin.offsets(topic.name, range(topic.partitions))
    histories: dict[int, _History] = {}
    with ExitStack() as stack:
        # Every partition is read, as the publishers may have another partitioner, or the topic may have grown.
        reader = stack.enter_context(Reader(connection, topic.name, starts, committed=True))
        for record in reader.below(ends):
            if record.key() != key:
                continue
            if record.partition() not in histories:
                file = stack.enter_context(tempfile.TemporaryFile())
                histories[record.partition()] = _History(file, record.timestamp()[1])
            histories[record.partition()].add(problem, record)
        if not histories:
            raise StreamDapError(f"{topic.name} holds no event of problem {show(problem)}")
        _print(problem, histories)
    return 0


def _print(problem: str, histories: dict[int, _History]) -> None:
    order = sorted(histories, key=lambda partition: histories[partition].first_timestamp)
    if len(order) > 1:
        print_diagnostic(f"the events lie in partitions {', '.join(map(str, order))}, and are printed in that order")
    if not any(history.has_init for history in histories.values()):
        print_diagnostic(f"the topic no longer holds an init of {show(problem)}: put one first, with its lines")
    lines = Lines(flush=False)
    for partition in order:
        file = histories[partition].file
        file.seek(0)
        for line in file:
            lines.write(line.rstrip(b"\n"))
