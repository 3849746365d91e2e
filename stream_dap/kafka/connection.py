"""Holds the cluster's address and credentials, and turns Kafka's errors into plain messages."""

import ipaddress
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException

from stream_dap.errors import StreamDapError

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::([0-9]{1,5}))?")
_EXTENSION = re.compile(r"(?!auth=)([A-Za-z]+)=([!-~][ -~]*)")  # RFC 7628 keeps the name "auth" for the token.
_EVENT_HUBS = re.compile(r"\.servicebus\.(windows\.net|usgovcloudapi\.net|chinacloudapi\.cn)\.?$", re.IGNORECASE)
_EVENT_HUBS_SECONDS = 30


class BrokerError(StreamDapError):
    """The cluster cannot be reached, refuses us, or is not set up as it must be."""


class Unavailable(BrokerError):
    """The cluster cannot be reached now, and may be later."""


class Forbidden(BrokerError):
    """The cluster's access rules forbid the request."""


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class Closeable(ABC):
    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(frozen=True)
class Connection:
    """Holds the settings, but no passwords: those come from the environment or a file at the time of use."""

    broker: str = "127.0.0.1:9092"
    app_id: str = "dap"
    tls: bool = False
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_key_password_file: str | None = None
    tls_lenient: bool = False
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password_file: str | None = None
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_token_callback: Any = None  # It is a function, or "module:function".
    oauth_extensions: str | None = None  # It is "name=value", or several of those with commas between.

    @classmethod
    def from_environment(cls, **given: Any) -> "Connection":
        """Returns a Connection in which each setting that is not given comes from its STREAM_DAP_* variable."""
        found: dict[str, Any] = {f.name: os.environ.get(f"STREAM_DAP_{f.name.upper()}") or None for f in fields(cls)}
        for flag in ("tls", "tls_lenient"):
            found[flag] = found[flag] and found[flag].lower() not in ("0", "false", "no", "off")
        return cls(**{name: value for source in (found, given) for name, value in source.items() if value is not None})

    def __post_init__(self) -> None:
        self.servers()
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.app_id):
            raise ValueError("the application id must be 1 to 200 letters, digits, dots, dashes or underscores")
        if self.sasl_mechanism and self.sasl_mechanism.upper() not in MECHANISMS:
            raise ValueError(f"the SASL mechanism must be one of {', '.join(MECHANISMS)}")
        token_sources = sum(map(bool, (self.oauth_token_url, self.oauth_token_callback)))
        if token_sources != (self.mechanism == "OAUTHBEARER"):
            raise ValueError("the mechanism OAUTHBEARER goes with either a token URL or a token callback")
        if bool(self.sasl_mechanism) != bool(self.sasl_username) and not self.oauth_token_callback:
            raise ValueError("SASL needs both a mechanism and a user name")
        if self.sasl_extensions() and self.mechanism != "OAUTHBEARER":
            raise ValueError("OAuth extensions go with the mechanism OAUTHBEARER")
        if self.tls_key and not self.tls_cert:
            raise ValueError("a TLS key needs its certificate")

    def servers(self) -> list[tuple[str, int]]:
        if any(server.strip().isdigit() for server in self.broker.split(",")):  # It would be taken for a host.
            raise ValueError("the broker must be HOST:PORT, and not a port alone: try 127.0.0.1:PORT")
        matches = [_ADDRESS.fullmatch(server.strip()) for server in self.broker.split(",")]
        found = [(match[1] or match[2], int(match[3] or 9092)) for match in matches if match]
        if len(found) < len(matches) or not all(0 < port < 65536 for _, port in found):
            # The value is not echoed, because a URL here may well hold a password.
            raise ValueError("the broker must be HOST:PORT, or several of those with commas between")
        return found

    def addresses(self) -> list[str]:
        return [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.servers()]

    def sasl_extensions(self) -> dict[str, str]:
        if not self.oauth_extensions:
            return {}
        is_text = isinstance(self.oauth_extensions, str)
        matches = [_EXTENSION.fullmatch(pair.strip()) for pair in self.oauth_extensions.split(",")] if is_text else []
        if not matches or not all(matches):
            raise ValueError("the OAuth extensions must be NAME=VALUE, with commas between, and letters in each name")
        return {match[1]: match[2] for match in matches if match}

    def request_seconds(self, usual: float) -> float:
        """Returns how long a request may take. Azure Event Hubs asks for more than 20 seconds."""
        return max(usual, _EVENT_HUBS_SECONDS) if self.is_event_hubs else usual

    @property
    def is_event_hubs(self) -> bool:
        return any(_EVENT_HUBS.search(host) for host, _ in self.servers())

    @property
    def mechanism(self) -> str:
        return (self.sasl_mechanism or "").upper()

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.tls_ca or self.tls_cert)

    @property
    def protocol(self) -> str:
        return ("SASL_" if self.sasl_mechanism else "") + ("SSL" if self.uses_tls else "PLAINTEXT")

    @property
    def events(self) -> str:
        return f"{self.app_id}.events"

    @property
    def results(self) -> str:
        return f"{self.app_id}.results"

    @property
    def dead_letters(self) -> str:
        return f"{self.app_id}.dead-letters"

    @property
    def changelog(self) -> str:
        return f"{self.app_id}-problems-changelog"


_FORBIDDEN = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
}
# librdkafka has many local error codes for trouble on the network. All but these are retriable.
_PERMANENT_LOCAL = {
    *(KafkaError._INVALID_ARG, KafkaError._UNSUPPORTED_FEATURE, KafkaError._NOT_IMPLEMENTED),
    *(KafkaError._AUTHENTICATION, KafkaError._SSL, KafkaError._FS, KafkaError._GAPLESS_GUARANTEE),
}
_RETRIABLE = {
    *(KafkaError.LEADER_NOT_AVAILABLE, KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.NOT_CONTROLLER),
    *(KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.UNKNOWN_TOPIC_ID, KafkaError.OFFSET_NOT_AVAILABLE),
    *(KafkaError.FENCED_LEADER_EPOCH, KafkaError.UNKNOWN_LEADER_EPOCH, KafkaError.BROKER_NOT_AVAILABLE),
    *(KafkaError.NETWORK_EXCEPTION, KafkaError.REPLICA_NOT_AVAILABLE, KafkaError.REQUEST_TIMED_OUT),
    *(KafkaError.KAFKA_STORAGE_ERROR, KafkaError.THROTTLING_QUOTA_EXCEEDED),
    KafkaError.POLICY_VIOLATION,  # Azure Event Hubs throttles with it.
}


def _is_retriable(error: Any) -> bool:
    if "OAuth token not set" in error.str():  # A token source that refuses us has already raised its own error.
        return True
    is_local = error.code() < KafkaError.UNKNOWN
    return error.code() not in _PERMANENT_LOCAL if is_local else error.code() in _RETRIABLE or bool(error.retriable())


def failure(what: str, error: Any, right: str | None = None) -> BrokerError:
    """Returns the exception for one of librdkafka's errors. `right` is the access rule that `what` needs."""
    if error.code() in _FORBIDDEN:
        return Forbidden(f"cannot {what}: not authorised" + (f"; grant {right}" if right else ""))
    if error.code() in (KafkaError._FATAL, KafkaError._PURGE_QUEUE):  # The library no longer says why.
        return BrokerError(
            f"cannot {what}: the cluster has refused this producer; if it has access rules, grant {right}"
        )
    kind = Unavailable if _is_retriable(error) else BrokerError
    return kind(f"cannot {what}: {error.str()}")


@contextmanager
def doing(what: str, right: str | None = None) -> Iterator[None]:
    """Turns a KafkaException into a BrokerError that says what we were doing."""
    try:
        yield
    except KafkaException as error:
        raise failure(what, error.args[0], right) from None
