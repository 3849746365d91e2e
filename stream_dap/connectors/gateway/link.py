"""The gateway's connection to the broker. Unlike a client, it learns of each event when the broker has it."""

import asyncio
from collections.abc import Sequence

from stream_dap.client.publisher import partition_of
from stream_dap.client.records import Result
from stream_dap.client.refusals import OnRefusal
from stream_dap.client.session import Session
from stream_dap.kafka.connection import Closeable, Connection, Unavailable
from stream_dap.kafka.sending import Headers, Sender, size
from stream_dap.protocol import serde
from stream_dap.protocol.parts import Record

_MOST_PENDING_BYTES = 64 * 2**20


class Link(Closeable):
    def __init__(self, connection: Connection, timeout: float, on_refusal: OnRefusal) -> None:
        """Blocks until it is connected."""
        self.session = Session(connection, timeout, on_refusal)
        try:
            self._topic = self.session.channel.publisher.topic
            self.record_bytes = self.session.channel.record_bytes()
            self._sender = Sender(connection, [self._topic], gapless=False)
        except BaseException:
            self.session.close(in_error=True)
            raise
        self._pending_bytes = 0

    def close(self) -> None:
        self._sender.close()
        self.session.close(in_error=True)

    async def publish(self, key: bytes, value: bytes) -> None:
        async with asyncio.timeout(self.session.timeout):
            await self._send(key, [(value, self.session.channel.unnumbered)])

    async def ask(self, key: bytes, value: bytes, event: Record) -> Result:
        """Returns the event's last result. A change that gives none is followed by a query that leaves no trace."""
        session = self.session
        request = session.begin_request(is_query=event.get("op") == "query")
        records = [(value, session.channel.headers(request.number))]
        if request.probe_number is not None:
            query = {"op": "query", "assume": [], "ignore_unknown": True}
            records.append((serde.encode(query), session.channel.headers(request.probe_number)))
        try:
            async with asyncio.timeout(session.timeout):
                await self._send(key, records)
                # A cancelled future would make the thread that reads replies fail.
                await asyncio.shield(asyncio.wrap_future(request.answered))
            if not request.refused and request.answered.result() is None:
                raise Unavailable("an event has been applied, but the query after it was refused")
            result = session.take_result(request)
            if request.probe_number is not None and request.result is None:
                del vars(result)["assumed"]
            return result
        finally:
            session.end_request(request)

    async def _send(self, key: bytes, values: Sequence[tuple[bytes, Headers]]) -> None:
        self.session.channel.check()
        if self._pending_bytes > _MOST_PENDING_BYTES:
            raise Unavailable("the broker is not taking events, and this one was not sent")
        records = [(key, value, headers) for value, headers in values]
        added = sum(map(size, records))

        def settle(sent: asyncio.Future[int]) -> None:
            self._pending_bytes -= added
            sent.exception()  # Its request may have gone, and asyncio would log a failure that nobody has looked at.

        sent = asyncio.wrap_future(self._sender.send(self._topic, partition_of(key, self._topic.partitions), records))
        self._pending_bytes += added
        sent.add_done_callback(settle)
        await asyncio.shield(sent)
