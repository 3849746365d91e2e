"""Implements the commands that query the workers."""

import queue
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from stream_dap.cli import report
from stream_dap.cli.logs import connect
from stream_dap.cli.output import Lines, print_diagnostic
from stream_dap.client.channel import RequestChannel
from stream_dap.client.listing import LISTING, mark_split
from stream_dap.client.publisher import probe_key
from stream_dap.errors import StreamDapError
from stream_dap.protocol import serde
from stream_dap.protocol.parts import Record
from stream_dap.protocol.splitting import Joiner


def _ask(arguments: Namespace, keys_for: Callable[[int], list[str]], query: dict[str, Any]) -> list[Record]:
    """Sends the query for each of the keys, which may depend on the number of partitions."""
    replies: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
    joiner = Joiner()
    found: dict[int, Record] = {}
    with RequestChannel(connect(arguments), lambda *reply: replies.put(reply), create=False) as channel:
        channel.admin.require_worker(arguments.timeout)
        keys = keys_for(channel.publisher.topic.partitions)
        for number, key in enumerate(keys):
            value = serde.encode({"op": "query", "split": True, **query})
            channel.publisher.post(channel.headers(number), arguments.timeout, key.encode(), value)
        channel.publisher.flush(arguments.timeout)
        deadline = time.monotonic() + arguments.timeout
        while len(found) < len(keys):
            channel.check()
            if time.monotonic() > deadline:
                raise channel.timed_out(arguments.timeout)
            try:
                number, value = replies.get(timeout=0.1)
            except queue.Empty:
                continue
            if record := joiner.add(serde.read_reply(value)):
                found.setdefault(number, record)  # An unrequested result may follow the reply.
    for record in found.values():
        if record["type"] == "error":
            raise StreamDapError(record["message"])
    return list(found.values())


def query(arguments: Namespace) -> int:
    (result,) = _ask(arguments, lambda _: [arguments.problem], {"include": arguments.include})
    Lines(flush=False).write(serde.encode(result))
    return 0


def explain(arguments: Namespace) -> int:
    line = {"row": arguments.row, "col": arguments.col, "limit": arguments.limit}
    # With `assume`, the answer does not count as the previous one, so asking steers no later answer.
    asked = {"explain": line, "include": ["settings"], "assume": []}
    (result,) = _ask(arguments, lambda _: [arguments.problem], asked)
    if (arguments.output or ("table" if sys.stdout.isatty() else "json")) == "json":
        Lines(flush=False).write(serde.encode(result))
    else:
        sys.stdout.buffer.write(report.explanation(result["explanation"], result["settings"]).encode())
    return 0


def problems(arguments: Namespace) -> int:
    results = _ask(
        arguments, lambda partitions: [probe_key(at, partitions).decode() for at in range(partitions)], LISTING
    )
    found = [
        problem | {"partition": result["source"]["partition"]} for result in results for problem in result["problems"]
    ]
    for warning in mark_split(found).values():
        print_diagnostic(warning)
    lines = Lines(flush=False)
    for problem in sorted(found, key=lambda problem: problem["problem"]):
        lines.write(serde.encode(problem))
    return 0
