"""The commands that ask the workers something."""

import asyncio
from argparse import Namespace
from itertools import count
from typing import Any

from stream_dap.cli.logs import connect
from stream_dap.cli.output import Lines
from stream_dap.client.link import Link
from stream_dap.client.publisher import partition_of
from stream_dap.engine import wire
from stream_dap.engine.splitting import Joiner, Record
from stream_dap.errors import StreamDapError


class _Answers:
    """Keeps the first whole reply to each event."""

    def __init__(self) -> None:
        self._joiner = Joiner()
        self._due: dict[int, asyncio.Future[Record]] = {}

    def on_reply(self, number: int, value: bytes) -> None:
        record = self._joiner.add(wire.read_reply(value))
        if record and (due := self._due.pop(number, None)):
            due.set_result(record)

    async def ask(self, link: Link, problem: str, query: dict[str, Any], timeout: float) -> Record:
        number = link.post(problem, wire.encode({"op": "query", "split": True, **query}))
        due: asyncio.Future[Record] = asyncio.get_running_loop().create_future()
        self._due[number] = due
        try:
            await asyncio.wait_for(link.wait(due), timeout)
        except TimeoutError:
            raise link.timed_out(timeout) from None
        if (record := due.result())["type"] == "error":
            raise StreamDapError(record["message"])
        return record


def query(arguments: Namespace) -> int:
    connection = connect(arguments, quiet=True)

    async def ask() -> Record:
        answers = _Answers()
        async with Link.open(connection, answers.on_reply) as link:
            await link.require_worker(arguments.timeout)
            return await answers.ask(link, arguments.problem, {"include": arguments.include}, arguments.timeout)

    Lines(flush=False).write(wire.encode(asyncio.run(ask())))
    return 0


def _key_for(partition: int, partitions: int) -> str:
    keys = (f"stream-dap-problems-{number}" for number in count())
    return next(key for key in keys if partition_of(key.encode(), partitions) == partition)


def problems(arguments: Namespace) -> int:
    connection = connect(arguments, quiet=True)
    listing = {"include": ["problems"], "ignore_unknown": True, "assume": []}

    async def ask() -> list[Record]:
        answers = _Answers()
        async with Link.open(connection, answers.on_reply) as link:
            await link.require_worker(arguments.timeout)
            partitions = link.publisher.topic.partitions
            keys = [_key_for(partition, partitions) for partition in range(partitions)]
            return await asyncio.gather(*(answers.ask(link, key, listing, arguments.timeout) for key in keys))

    found = [
        problem | {"partition": result["source"]["partition"]}
        for result in asyncio.run(ask())
        for problem in result["problems"]
    ]
    lines = Lines(flush=False)
    for problem in sorted(found, key=lambda problem: problem["problem"]):
        lines.write(wire.encode(problem))
    return 0
