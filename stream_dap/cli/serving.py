"""Implements the commands that run a worker, or repair or repartition its topics."""

import asyncio
import logging
import os
import threading
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import fields
from functools import partial
from typing import NoReturn

from stream_dap.admin import repartitioning
from stream_dap.admin.repair import ChangelogWriter, Remedies
from stream_dap.admin.repair import repair as repair_partition
from stream_dap.cli.arguments import limits
from stream_dap.cli.connecting import new_router
from stream_dap.cli.logs import connect
from stream_dap.cli.output import print_diagnostic
from stream_dap.connectors.service import Service
from stream_dap.demo import broker, courier, kafka
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.web import server
from stream_dap.worker.lifecycle import Worker
from stream_dap.worker.settings import Settings

log = logging.getLogger(__name__)


def _settings(arguments: Namespace) -> Settings:
    plain = {field.name: getattr(arguments, field.name) for field in fields(Settings)[2:]}
    return Settings(connect(arguments), limits(arguments), **plain)


def _serve(settings: Settings, exits: ExitStack, on_ready: Callable[[str], None]) -> NoReturn:
    async def run() -> None:
        worker = Worker(settings)
        address = await server.start(worker)
        await worker.run(address, lambda: on_ready(address(None)))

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
    os._exit(status)  # A normal exit would wait for a solve or a send that has been abandoned.


def worker(arguments: Namespace) -> NoReturn:
    _serve(_settings(arguments), ExitStack(), lambda url: log.info("ready; the page is at %s", url))


def dev(arguments: Namespace) -> NoReturn:
    settings = _settings(arguments)
    service = Service()
    router = new_router(arguments, service)
    exits = ExitStack()
    if arguments.kafka:
        fetching = "" if kafka.available() else ", which Maven fetches first"
        log.info("starting Apache Kafka %s%s", kafka.VERSION, fetching)
        exits.enter_context(kafka.apache_kafka(settings.connection))
    else:
        exits.enter_context(broker.embedded_broker(settings.connection))
        log.info(broker.LIMITS)

    def on_ready(url: str) -> None:
        log.info("ready; the broker is at %s and the page at %s. Nothing is kept after Ctrl-C", arguments.broker, url)
        if arguments.courier_day:
            courier.feed(settings.connection)
        if router:
            threading.Thread(target=service.run, args=[partial(router.run, settings.connection)], daemon=True).start()

    _serve(settings, exits, on_ready)


def repair(arguments: Namespace) -> int:
    partition, offset = arguments.skip_offset or (arguments.partition, None)
    remedies = Remedies(arguments.discard_state, arguments.skip_lost_input, arguments.adopt_topic, offset)
    if partition is None:
        arguments.usage_error("give --partition or --skip-offset")
    if arguments.partition not in (None, partition):
        arguments.usage_error("--partition and --skip-offset name different partitions")
    if not any(remedies) and offset is None:
        arguments.usage_error("give --discard-state, --skip-lost-input, --adopt-topic or --skip-offset")
    with Admin(connect(arguments)) as admin, closing(ChangelogWriter(admin)) as writer:
        for done in repair_partition(admin, writer, partition, remedies, limits(arguments)):
            print_diagnostic(done)
    return 0


def grow(arguments: Namespace) -> int:
    if arguments.partitions is None:
        arguments.usage_error("give --partitions")
    with Admin(connect(arguments)) as admin, closing(ChangelogWriter(admin)) as writer:
        report, positions = repartitioning.grow(admin, writer, arguments.partitions, arguments.partitioner)
        admin.set_progress(positions, admin.progress([0]).facts | {"partitions": arguments.partitions})
    for done in report:
        print_diagnostic(done)
    return 0
