"""The Faust application: a table of problems, and the agent that feeds it. `internals/` adapts Faust to them."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import faust

from stream_dap.kafka.wire.batches import Fetch
from stream_dap.model.problem import Problem
from stream_dap.worker.internals.app import BaseApp

T = TypeVar("T")


class ProblemTable(faust.Table[str, Problem]):
    """By its id, each live problem with its solver. A problem belongs to its partition's thread."""

    app: Any

    def _new_store(self) -> Any:
        return self.app.store

    def apply(self, fetch: Fetch) -> None:
        """Hands events to their partition's thread, which applies them, sends the results, and stores the state."""
        self.app.store.feed(fetch)

    def inspect(self, name: str, work: Callable[[Problem], T]) -> Future[T | None]:
        """Runs `work` on a problem between two of its records. The result is None if there is no such problem."""
        return self.app.store.inspect(name, work)  # type: ignore[no-any-return]


class App(BaseApp):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(ProblemTable, *arguments)
        topics = self.store.topics
        events = self.topic(topics.events.name, key_serializer="raw", value_serializer="raw", allow_empty=True)
        self.problems: Any = self.Table("problems", partitions=topics.changelog.partitions)

        @self.agent(events, name="assign")
        async def assign(stream: Any) -> None:
            # A message holds whole fetches. None is acked, as the store says which offsets are safe to commit.
            async for event in stream.noack().events():
                fetches, taken = event.value
                try:
                    for fetch in fetches:
                        self.problems.apply(fetch)
                except Exception as error:  # Faust would restart the agent, and say little.
                    self.fail(error)
                taken.set()
