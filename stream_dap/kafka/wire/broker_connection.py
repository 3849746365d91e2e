"""Opens a bare aiokafka connection to one broker, for the requests that we make ourselves."""

import asyncio
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn

from stream_dap.kafka import security
from stream_dap.kafka.connection import Connection, Unavailable

Address = tuple[str, int]

FAILURES = errors.KafkaError, OSError, EOFError  # A time-out is an OSError.
_CONNECT_SECONDS = 3


async def connect_to_broker(connection: Connection, address: Address, answer_seconds: float) -> Any:
    settings = security.for_aiokafka(connection)
    async with asyncio.timeout(_CONNECT_SECONDS):
        return await create_conn(*address, request_timeout_ms=1000 * answer_seconds, **settings)


def own_address(broker: Any) -> str:
    """Returns this host's IP address on its connection to the broker."""
    place = broker._writer and broker._writer.get_extra_info("sockname")
    if not place:
        raise Unavailable("the broker has hung up already")
    return str(place[0])
