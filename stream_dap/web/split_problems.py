"""Notices a problem whose id is on two partitions. No partition can see that alone."""

import asyncio
import logging

from stream_dap.client.listing import split_advice, split_problems
from stream_dap.client.publisher import partition_of
from stream_dap.web.fleet import Fleet
from stream_dap.web.views import Wanted
from stream_dap.worker import metrics
from stream_dap.worker.lifecycle import Worker
from stream_dap.worker.store import ProblemStore

log = logging.getLogger(__name__)

_CHECK_SECONDS = 5
_MOST_LOGGED = 10


def _strays(held: dict[int, list[str]], partitions: int) -> set[str]:
    """Of two copies at least one is not where murmur2 puts it. So a worker that has no such problem need not ask."""
    return {
        name for number, names in held.items() for name in names if partition_of(name.encode(), partitions) != number
    }


def _held(store: ProblemStore) -> dict[int, list[str]]:
    return {number: list(partition.activity.summaries) for number, partition in store.partitions.items()}


async def keep_checking(worker: Worker, fleet: Fleet) -> None:
    logged: set[str] = set()
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        if (app := worker.app) is None:
            continue
        strays = await asyncio.to_thread(_strays, _held(app.store), app.store.topics.events.partitions)
        found = (await fleet.gather("names", Wanted())).found if strays else []
        split = split_problems((name, one["partition"]) for one in found for name in strays.intersection(one["names"]))
        metrics.SPLIT_PROBLEMS.set(len(split))
        logged &= split.keys()
        for name in sorted(split.keys() - logged)[:_MOST_LOGGED]:
            log.error("%s", split_advice(name, split[name]))
            logged.add(name)
