"""Keeps a compacted topic with one record for each live line of the problems that have the setting `table`."""

import time

from stream_dap.client import Client, RefusedEvent, Result
from stream_dap.client.listing import listings
from stream_dap.client.watching import Subscription
from stream_dap.connectors.fenced import FencedTopic
from stream_dap.connectors.service import Service
from stream_dap.connectors.table_records import Records, Table
from stream_dap.kafka.connection import Connection
from stream_dap.protocol import serde
from stream_dap.protocol.errors import show

_PATIENCE_SECONDS = 60  # A question may have been lost if nothing has been answered for this long.


class TableWriter:
    def __init__(self, service: Service, topic: str, by: str) -> None:
        self._service = service
        self._topic = topic
        self._by = by
        self._written = service.counter("table_records", "Records written, with tombstones")
        self._awaited = service.gauge("table_awaited_problems", "Problems whose records may be out of date")

    def run(self, connection: Connection) -> None:
        """Starts from what the workers say now, so it needs no place of its own in the results topic."""
        with (
            Client(**vars(connection), timeout=10, on_refusal=self._note_refusal) as client,
            FencedTopic(client._session.channel.admin, self._service, self._topic) as topic,
        ):
            table = Table(self._by, topic.read())
            results = Subscription(client._session, None, from_beginning=False)
            table.start_from(listings(client))
            last_answer = time.monotonic()
            while not self._service.stopping.is_set():
                client._session.channel.check()
                topic.check_leader()
                while table.questions:
                    client._post(table.questions.pop().encode(), table.question)
                awaited = len(table.awaited)
                results.step()
                records: Records = {}
                while results.ready:
                    if isinstance(result := results.ready.popleft(), Result):
                        records |= table.hear(result)
                topic.write({key: self._fitted(key, value, topic.room) for key, value in records.items()})
                self._written.inc(len(records))
                self._awaited.set(len(table.awaited))
                if not awaited or awaited != len(table.awaited):
                    last_answer = time.monotonic()
                elif time.monotonic() > last_answer + _PATIENCE_SECONDS:
                    raise TimeoutError(f"no worker has answered for the problem {show(min(table.awaited))}")
                self._service.note_turn()

    def _note_refusal(self, refusal: RefusedEvent) -> None:
        self._service.warn("refusal", f"problem {show(refusal.problem)} has refused to give its state: {refusal}")

    def _fitted(self, key: bytes, value: bytes | None, room: int) -> bytes | None:
        """One line with too many pairs must neither stop the table nor keep an old value."""
        if value is None or len(key) + len(value) <= room:
            return value
        self._service.warn("size", f"the pairs of {key.decode()} are left out: raise the topic's max.message.bytes")
        record = serde.read_reply(value)
        return serde.encode(record | {"pairs": None, "pairs_omitted": len(record["pairs"])})
