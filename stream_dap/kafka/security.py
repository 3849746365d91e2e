"""Turns a Connection into settings for the two Kafka libraries: aiokafka for Faust and fetches, and librdkafka."""

import asyncio
import logging
import os
import ssl
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from stream_dap.kafka import tokens
from stream_dap.kafka.connection import BrokerError, Connection, Unavailable

_CLIENT_ID = "stream-dap"
_SYSTEM_AUTHORITIES = "probe"  # This makes librdkafka look in the usual places.

# In an outage librdkafka logs many lines a second. We log what matters ourselves.
_library_log = logging.getLogger("librdkafka")
_library_log.addHandler(logging.NullHandler())
_library_log.propagate = False


class NoSecret(KafkaConnectionError):  # type: ignore[misc]
    """A token or a secret cannot be had now. aiokafka takes this for a broker that is down, and tries again."""


def for_librdkafka(connection: Connection) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "bootstrap.servers": ",".join(connection.addresses()),
        "client.id": _CLIENT_ID,
        "security.protocol": connection.protocol,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "logger": _library_log,
        "log_level": 0,
        "reconnect.backoff.max.ms": 1000,
        "retry.backoff.max.ms": 500,
        "socket.connection.setup.timeout.ms": 5000,
        # The default takes a minute to give up on a broker that has moved.
        "socket.timeout.ms": int(1000 * connection.request_seconds(10)),
        "socket.keepalive.enable": True,
        "socket.nagle.disable": True,
        "topic.metadata.refresh.interval.ms": 10_000,
    }
    if connection.uses_tls:
        settings["ssl.ca.location"] = connection.tls_ca or os.environ.get("SSL_CERT_FILE") or _SYSTEM_AUTHORITIES
    if connection.tls_cert:
        settings["ssl.certificate.location"] = connection.tls_cert
        settings["ssl.key.location"] = connection.tls_key or connection.tls_cert
        settings["ssl.key.password"] = _key_password(connection)
    if connection.mechanism == "OAUTHBEARER":
        source = _token_source(connection)
        extensions = connection.sasl_extensions()
        settings["sasl.mechanism"] = connection.mechanism
        settings["oauth_cb"] = lambda _: (*source.get_or_last(), "", extensions)
    elif connection.mechanism:
        settings |= {"sasl.mechanism": connection.mechanism, "sasl.username": connection.sasl_username}
        settings["sasl.password"] = sasl_password(connection)
    return settings


def for_aiokafka(connection: Connection) -> dict[str, Any]:
    settings: dict[str, Any] = {"client_id": _CLIENT_ID, "security_protocol": connection.protocol}
    if connection.uses_tls:
        settings["ssl_context"] = tls_context(connection)
    if connection.mechanism == "OAUTHBEARER":
        settings |= {"sasl_mechanism": connection.mechanism, "sasl_oauth_token_provider": _TokenProvider(connection)}
    elif connection.mechanism:
        settings |= {"sasl_mechanism": connection.mechanism, "sasl_plain_username": connection.sasl_username}
        settings["sasl_plain_password"] = sasl_password(connection)
    return settings


def _token_source(connection: Connection) -> tokens.Source:
    return tokens.source_for(connection, lambda: sasl_password(connection))


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(_token_source(self._connection).get))[0]
        except Unavailable as error:
            raise NoSecret(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._connection.sasl_extensions()


def tls_context(connection: Connection) -> ssl.SSLContext:
    """Returns the context that all connections share until a file changes, as loading the authorities is slow."""
    return _load_tls_context(connection, tls_version(connection))


def tls_version(connection: Connection) -> tuple[object, ...]:
    """Returns what changes when a file for TLS does."""
    return _version_of(connection.tls_ca, connection.tls_cert, connection.tls_key, connection.tls_key_password_file)


def version(connection: Connection) -> tuple[object, ...]:
    """Returns what changes when any file of secrets does."""
    return tls_version(connection) + _version_of(connection.sasl_password_file)


def _version_of(*files: str | None) -> tuple[object, ...]:
    found = []
    for file in filter(None, files):
        with suppress(OSError):
            status = os.stat(file)
            found.append((status.st_ino, status.st_mtime_ns, status.st_size))
    return tuple(found)


@lru_cache(16)
def _load_tls_context(connection: Connection, files_version: tuple[object, ...]) -> ssl.SSLContext:
    what = f"the TLS authority file {connection.tls_ca}"
    try:
        context = ssl.create_default_context(cafile=connection.tls_ca)
        if connection.tls_cert:
            what = f"the TLS certificate {connection.tls_cert} and its key (is the key's password right?)"
            context.load_cert_chain(connection.tls_cert, connection.tls_key, _key_password(connection))
    except OSError as error:
        raise BrokerError(f"cannot load {what}: {error.strerror}") from None
    if connection.tls_lenient:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _key_password(connection: Connection) -> str:
    return _secret("STREAM_DAP_TLS_KEY_PASSWORD", connection.tls_key_password_file)


def sasl_password(connection: Connection) -> str:
    password = _secret("STREAM_DAP_SASL_PASSWORD", connection.sasl_password_file)
    if not password:
        raise BrokerError("SASL needs a password: set STREAM_DAP_SASL_PASSWORD or --sasl-password-file")
    return password


def _secret(variable: str, file: str | None) -> str:
    try:
        return Path(file).read_text("utf-8-sig").rstrip("\r\n") if file else os.environ.get(variable, "")
    except (OSError, UnicodeError) as error:
        raise BrokerError(f"cannot read a password from {file}: {getattr(error, 'strerror', 'not UTF-8')}") from None
