"""The Faust table of problems. The agent changes them through it, and look-ups read them through it."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import faust
from faust.tables.manager import TableManager
from faust.types import TP

from stream_dap.engine import Engine
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.worker.activity import View
from stream_dap.worker.store import ProblemStore

T = TypeVar("T")


class ProblemTable(faust.Table[str, View]):
    """By a problem's id, its latest View."""

    @property
    def _store_of_problems(self) -> ProblemStore:
        return self.app.store  # type: ignore[attr-defined, no-any-return]

    def _new_store(self) -> Any:
        return self._store_of_problems

    def apply(self, fetch: Fetch) -> None:
        """Hands the events to their partition, which works on a thread of its own."""
        self._store_of_problems.feed(fetch)

    def inspect(self, view: View, work: Callable[[Engine], T]) -> Future[T | None]:
        """Runs `work` between two records of the view's partition. It gives None if that has gone."""
        return self._store_of_problems.inspect(view.partition, work)


class Tables(TableManager):
    """Leaves recovery to the store, which restores a partition before anything is read from it."""

    async def on_start(self) -> None:
        self._tables_registered.set()
        self.app.flow_control.resume()
        await self.app._fetcher.start()  # type: ignore[attr-defined]

    def on_partitions_revoked(self, revoked: set[TP]) -> None:
        pass
