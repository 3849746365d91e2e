"""Opens bare aiokafka connections to single brokers, for the requests that we make ourselves."""

import asyncio
import random
import time
from functools import partial
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Connection, Unavailable

Address = tuple[str, int]

FAILURES = errors.KafkaError, OSError, EOFError, Unavailable  # A time-out is an OSError.
_CONNECT_SECONDS = 3
_NEXT_ADDRESS_SECONDS = 0.25
# The pause between two attempts to connect doubles from the first to the longest, as some brokers ration them.
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2
_SETTLED_SECONDS = 10  # After so long without an attempt, the pause starts from the first again.


class _Authenticator(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # A broker refuses a token with a challenge (RFC 7628), which aiokafka takes for success.
            raise errors.SaslAuthenticationFailed(payload.decode(errors="replace"))
        return await super().step(payload)


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    def authenticator_oauth(self) -> _Authenticator:
        return _Authenticator(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


def try_every_address() -> None:
    """Makes the running loop, which must be ours, go on to a name's next address while the first is silent."""
    loop: Any = asyncio.get_running_loop()
    if isinstance(loop, asyncio.BaseEventLoop) and "create_connection" not in vars(loop):
        vars(loop)["create_connection"] = partial(loop.create_connection, happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS)


async def connect_to_broker(
    connection: Connection,
    address: Address,
    answer_seconds: float,
    connect_seconds: float = _CONNECT_SECONDS,
    is_patient: bool = True,
) -> Any:
    try_every_address()
    try:
        settings = security.for_aiokafka(connection)
    except BrokerError as error:
        if not is_patient:
            raise
        raise security.NoSecret(str(error)) from None  # The files may be in the middle of a renewal.
    if provider := settings.get("sasl_oauth_token_provider"):
        await provider.token()  # Without one, the connection would be opened in vain.
    timeout_ms = 1000 * connection.request_seconds(answer_seconds)
    broker = _Connection(*address, request_timeout_ms=timeout_ms, **settings)
    async with asyncio.timeout(connect_seconds):
        await broker.connect()
    return broker


def refusal(connection: Connection, error: errors.SaslAuthenticationFailed) -> str:
    """Returns the words for credentials that a broker has refused."""
    user = f" for {connection.sasl_username!r}" if connection.sasl_username else ""
    if connection.mechanism == "OAUTHBEARER":
        return f"authentication failed: the token was refused{user}: {', '.join(map(str, error.args))[:300]}"
    return f"authentication failed: wrong password or user name{user}"


class BrokerConnection:
    """Keeps one connection to one broker, for one request at a time. It reconnects when it must, and no faster than
    is polite, and it waits for as long as a quota says (KIP-219)."""

    def __init__(self, connection: Connection, address: Address, answer_seconds: float) -> None:
        self.address = address
        self.local_address: str | None = None  # The broker sees this host at this address.
        self.throttled_until = 0.0
        self._connection = connection
        self._answer_seconds = answer_seconds
        self._broker: Any = None
        self._attempted = -float(_SETTLED_SECONDS)
        self._pause = 0.0

    async def make_ready(self) -> None:
        """Waits until a request can be sent at once."""
        if (throttled := self.throttled_until - time.monotonic()) > 0:
            await asyncio.sleep(throttled)
        if self._broker is None or not self._broker.connected():
            await self._connect()

    async def send(self, request: Any) -> Any:
        await self.make_ready()
        try:
            response = await self._broker.send(request)
        except BaseException:
            self.close()
            raise
        self.throttled_until = time.monotonic() + getattr(response, "throttle_time_ms", 0) / 1000
        return response

    async def _connect(self) -> None:
        self.close()
        if time.monotonic() > self._attempted + _SETTLED_SECONDS:
            self._pause = 0
        await asyncio.sleep(self._attempted + self._pause * random.uniform(0.8, 1.2) - time.monotonic())
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        self._attempted = time.monotonic()
        broker = await connect_to_broker(self._connection, self.address, self._answer_seconds)
        place = broker._writer and broker._writer.get_extra_info("sockname")
        if not place:
            raise Unavailable("the broker has hung up already")
        self._broker = broker
        self.local_address = str(place[0])

    def close(self) -> None:
        if self._broker is not None:
            self._broker.close()
        self._broker = None
