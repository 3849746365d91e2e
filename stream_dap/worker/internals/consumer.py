"""Faust's consumer, cut down to passing on the group's assignments."""

from typing import Any

from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from stream_dap.worker.internals.membership import Membership


class Consumer(driver.Consumer):
    app: Any
    _thread: Membership

    def _new_consumer_thread(self) -> Membership:
        return Membership(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        """Lets the work in hand go on, as whoever owns the partition next writes the same bytes."""

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        app = self.app
        events = app.store.topics.events
        # The agent gets every partition that the store fetches, and a standby fetches those of others too.
        await app.topics.on_partitions_assigned({TP(events.name, number) for number in range(events.partitions)})
        share = app.group.share
        if app.is_resigning:  # It still has to store what it has applied.
            share = share._replace(held={*share.held, *app.store.runners})
        app.store.assign(share, generation_id, self._thread.member_id())
        app.joined = True
        app.is_kept_out = False
        app.on_rebalance_return()
        app.on_rebalance_end()

    async def _drain_messages(self, fetcher: Any) -> None:
        """Keeps the membership alive, in place of Faust's fetch loop."""
        try:
            await self._thread.ask(self._thread.keep_up())
        except Exception as error:
            self.app.fail(error)

    def track_message(self, message: Any) -> None:
        """Does nothing, as no message is acked: the offsets to commit come from the store."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Does nothing, as Faust's stall warnings rely on acks."""

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        return False


class Transport(driver.Transport):
    Consumer = Consumer
