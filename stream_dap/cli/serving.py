"""The commands that run or mend a worker."""

import asyncio
import logging
import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from typing import NoReturn

from stream_dap.cli.arguments import limits
from stream_dap.cli.logs import connect
from stream_dap.cli.output import complain
from stream_dap.demo import courier
from stream_dap.demo.broker import embedded_broker
from stream_dap.errors import StreamDapError
from stream_dap.web import server
from stream_dap.worker import recovery
from stream_dap.worker.app import Worker
from stream_dap.worker.settings import Settings

log = logging.getLogger(__name__)


def _settings(arguments: Namespace, quiet: bool) -> Settings:
    plain = {field.name: getattr(arguments, field.name) for field in fields(Settings)[2:]}
    return Settings(connect(arguments, quiet), limits(arguments), **plain)


def _serve(settings: Settings, exits: ExitStack, on_ready: Callable[[str], None]) -> NoReturn:
    async def run() -> None:
        worker = Worker(settings)
        url = await server.start(worker)
        await worker.run(url, lambda: on_ready(url))

    status = 1
    with exits:
        try:
            asyncio.new_event_loop().run_until_complete(run())
            log.info("stopped")
            status = 0
        except StreamDapError as error:
            log.error("%s", error)
        except Exception:
            log.exception("stopped by an unexpected error; the stored state is intact")
    logging.shutdown()
    os._exit(status)  # a normal exit would wait for a solve or a send that has been abandoned


def worker(arguments: Namespace) -> NoReturn:
    _serve(_settings(arguments, quiet=False), ExitStack(), lambda url: log.info("ready; the page is at %s", url))


def dev(arguments: Namespace) -> NoReturn:
    settings, exits = _settings(arguments, quiet=True), ExitStack()
    exits.enter_context(embedded_broker(settings.connection))

    def on_ready(url: str) -> None:
        log.info("ready; the broker is at %s and the page at %s. Nothing is kept after Ctrl-C", arguments.broker, url)
        if arguments.courier_day:
            courier.feed(settings.connection)

    _serve(settings, exits, on_ready)


def repair(arguments: Namespace) -> int:
    if not (arguments.discard_state or arguments.skip_lost_input):
        arguments.usage_error("give --discard-state, --skip-lost-input or both")
    connection = connect(arguments, quiet=True)
    for done in asyncio.run(
        recovery.repair(connection, arguments.partition, arguments.discard_state, arguments.skip_lost_input)
    ):
        complain(done)
    return 0
