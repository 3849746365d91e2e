"""Gives renewed secrets to librdkafka's clients, which read their files only once."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import KafkaException

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Connection

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1


class Renewal:
    """Make it just before the client that it serves."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._tls_version = security.tls_version(connection)
        self._password = self._read_password()
        self._next_check = time.monotonic() + _CHECK_SECONDS
        self._trouble: str | None = None
        self._lock = threading.Lock()

    def _read_password(self) -> str | None:
        connection = self._connection
        has_file = connection.sasl_password_file and connection.mechanism not in ("", "OAUTHBEARER")
        return security.sasl_password(connection) if has_file else None

    def check(self, client: Any, replace: Callable[[], bool | None]) -> None:
        """Call it often. A client can take a new password, but new certificates need a new client.
        `replace` is to make that, or to return False if it should be asked again later."""
        if time.monotonic() < self._next_check or not self._lock.acquire(blocking=False):
            return
        connection = self._connection
        try:
            if (password := self._read_password()) != self._password:
                client.set_sasl_credentials(connection.sasl_username, password)
                self._password = password
            if (version := security.tls_version(connection)) != self._tls_version:
                security.tls_context(connection)  # It fails while a certificate and its key do not match.
                if replace() is not False:
                    self._tls_version = version
        except (BrokerError, KafkaException) as error:
            if self._trouble != str(error):
                log.warning("keeping the secrets in use: %s", error)
            self._trouble = str(error)
        finally:
            self._next_check = time.monotonic() + _CHECK_SECONDS
            self._lock.release()
