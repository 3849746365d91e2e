"""Where the cluster is and how to get in, and a plain message when that fails."""

import asyncio
import os
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from stream_dap.errors import StreamDapError

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_PROBE_SECONDS = 5
_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::([0-9]{1,5}))?")


class BrokerError(StreamDapError):
    """The cluster cannot be reached, refuses us, or is not set up as it must be."""


@dataclass(frozen=True)
class Connection:
    """Passwords are no fields: they come from the environment or a file at the time of use."""

    broker: str = "127.0.0.1:9092"
    app_id: str = "dap"
    tls: bool = False
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_key_password_file: str | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password_file: str | None = None

    @classmethod
    def from_environment(cls, **given: Any) -> "Connection":
        """Each setting that is not given comes from its STREAM_DAP_* variable."""
        found: dict[str, Any] = {f.name: os.environ.get(f"STREAM_DAP_{f.name.upper()}") or None for f in fields(cls)}
        found["tls"] = found["tls"] and found["tls"].lower() not in ("0", "false", "no", "off")
        return cls(**{name: value for source in (found, given) for name, value in source.items() if value is not None})

    def __post_init__(self) -> None:
        self.servers()
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.app_id):
            raise ValueError("the application id must be 1 to 200 letters, digits, dots, dashes or underscores")
        if self.sasl_mechanism and self.sasl_mechanism.upper() not in MECHANISMS:
            raise ValueError(f"the SASL mechanism must be one of {', '.join(MECHANISMS)}")
        if bool(self.sasl_mechanism) != bool(self.sasl_username):
            raise ValueError("SASL needs both a mechanism and a user name")
        if self.tls_key and not self.tls_cert:
            raise ValueError("a TLS key needs its certificate")

    def servers(self) -> list[tuple[str, int]]:
        matches = [_ADDRESS.fullmatch(server.strip()) for server in self.broker.split(",")]
        found = [(match[1] or match[2], int(match[3] or 9092)) for match in matches if match]
        if len(found) < len(matches) or not all(0 < port < 65536 for _, port in found):
            # Not echoed: a URL here may well hold a password.
            raise ValueError("the broker must be HOST:PORT, or several of those with commas between")
        return found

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

    def options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        servers = [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.servers()]
        return {"bootstrap_servers": servers, "client_id": "stream-dap", **self._security()}

    def _security(self) -> dict[str, Any]:
        tls = self.tls or self.tls_ca or self.tls_cert
        options: dict[str, Any] = {"security_protocol": "SSL" if tls else "PLAINTEXT"}
        if tls:
            options["ssl_context"] = self._tls_context()
        if self.sasl_mechanism:
            password = _secret("STREAM_DAP_SASL_PASSWORD", self.sasl_password_file)
            if not password:
                raise BrokerError("SASL needs a password: set STREAM_DAP_SASL_PASSWORD or --sasl-password-file")
            options["security_protocol"] = f"SASL_{options['security_protocol']}"
            options["sasl_mechanism"] = self.sasl_mechanism.upper()
            options |= {"sasl_plain_username": self.sasl_username, "sasl_plain_password": password}
        return options

    def _tls_context(self) -> ssl.SSLContext:
        what = f"the TLS authority file {self.tls_ca}"
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                what = f"the TLS certificate {self.tls_cert} and its key (is the key's password right?)"
                password = _secret("STREAM_DAP_TLS_KEY_PASSWORD", self.tls_key_password_file)
                context.load_cert_chain(self.tls_cert, self.tls_key, password)
        except OSError as error:
            raise BrokerError(f"cannot load {what}: {error.strerror}") from None
        return context

    async def probe(self) -> None:
        """Fail within seconds, with the cause, unless some server lets us in. aiokafka only logs it."""
        security = self._security()
        attempts = [asyncio.create_task(self._try(host, port, security)) for host, port in self.servers()]
        causes = []
        try:
            for attempt in asyncio.as_completed(attempts):
                if (cause := await attempt) is None:
                    return
                causes.append(cause)
        finally:
            for task in attempts:
                task.cancel()
        raise BrokerError(f"cannot reach the Kafka broker at {'; nor '.join(sorted(causes))}")

    async def _try(self, host: str, port: int, security: dict[str, Any]) -> str | None:
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                link = await create_conn(host, port, **security)
                try:
                    await link.send(MetadataRequest([]))
                finally:
                    link.close()
        except errors.UnsupportedSaslMechanismError:
            cause = f"it does not offer the SASL mechanism {self.sasl_mechanism}"
        except errors.SaslAuthenticationFailed:
            cause = f"authentication failed: wrong password or user name for {self.sasl_username!r}"
        except ssl.SSLCertVerificationError as error:
            cause = f"its TLS certificate is not trusted: {error.verify_message}; see --tls-ca"
        except ConnectionRefusedError:
            cause = "connection refused; start one with `stream-dap dev`, or name yours with --broker"
        except TimeoutError:
            cause = f"no answer in {_PROBE_SECONDS} seconds"
        except (errors.KafkaError, ssl.SSLError, ConnectionError):
            cause = "it closed the connection; check the TLS, client certificate and SASL settings"
        except OSError as error:
            cause = error.strerror or "connection refused"
        else:
            return None
        return f"{host}:{port} ({cause})"


def _secret(variable: str, file: str | None) -> str:
    try:
        return Path(file).read_text("utf-8-sig").rstrip("\r\n") if file else os.environ.get(variable, "")
    except (OSError, UnicodeError) as error:
        raise BrokerError(f"cannot read a password from {file}: {getattr(error, 'strerror', 'not UTF-8')}") from None


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Says what we were doing when Kafka failed."""
    try:
        yield
    except errors.KafkaError as error:
        raise BrokerError(f"cannot {what}: {error}") from error
    except TimeoutError as error:
        raise BrokerError(f"cannot {what}: the broker did not answer in time") from error
