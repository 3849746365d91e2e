"""Fails within seconds, with the cause, unless some server lets us in. The libraries only log it, and try again."""

import asyncio
import ssl
import threading
from concurrent.futures import Future
from contextlib import closing

from aiokafka import errors
from aiokafka.protocol.metadata import MetadataRequest

from stream_dap.kafka import security
from stream_dap.kafka.connection import BrokerError, Connection, Unavailable
from stream_dap.kafka.wire.broker_connection import connect_to_broker, refusal

_SECONDS = 5


def probe(connection: Connection) -> str:
    """Returns the cluster's id. It works on a thread of its own, since the caller's may be running an event loop.
    CoordinatorConnection's loop will not do, as a name look-up that hangs there would hold up all other servers."""
    outcome: Future[str] = Future()

    def run() -> None:
        try:
            outcome.set_result(asyncio.run(_probe(connection)))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


async def _probe(connection: Connection) -> str:
    attempts = [asyncio.create_task(_probe_server(connection, host, port)) for host, port in connection.servers()]
    failures = []
    for attempt in asyncio.as_completed(attempts):
        outcome = await attempt
        if isinstance(outcome, str):
            return outcome
        failures.append(outcome)
    kind = Unavailable if all(isinstance(failure, Unavailable) for failure in failures) else BrokerError
    raise kind(f"cannot reach the Kafka broker at {'; nor '.join(sorted(map(str, failures)))}")


async def _probe_server(connection: Connection, host: str, port: int) -> str | BrokerError:
    """Returns the cluster's id, or why this server gave none."""
    kind: type[BrokerError] = BrokerError
    try:
        with closing(await connect_to_broker(connection, (host, port), _SECONDS, _SECONDS, is_patient=False)) as broker:
            metadata = await broker.send(MetadataRequest([]))
    except errors.UnsupportedSaslMechanismError:
        cause = f"it does not offer the SASL mechanism {connection.sasl_mechanism}"
    except errors.SaslAuthenticationFailed as error:
        cause = refusal(connection, error)
    except security.NoSecret as error:
        raise Unavailable(error.args[0]) from None
    except ssl.SSLCertVerificationError as error:
        cause = f"its TLS certificate is not trusted: {error.verify_message}; see --tls-ca"
        if security.for_aiokafka(connection)["ssl_context"].verify_flags & ssl.VERIFY_X509_STRICT:
            cause += " and --tls-lenient"
    except ConnectionRefusedError:
        kind = Unavailable
        cause = "connection refused; start one with `stream-dap dev`, or name yours with --broker or Client(broker)"
    except (TimeoutError, errors.RequestTimedOutError):
        kind = Unavailable
        cause = f"no answer in {_SECONDS} seconds"
    except (errors.KafkaError, ssl.SSLError, ConnectionError):  # A proxy does this too if its broker is down.
        kind = Unavailable
        cause = "it closed the connection; check the TLS, client certificate and SASL settings"
    except OSError as error:
        kind = Unavailable
        cause = error.strerror or "connection refused"
    else:
        return getattr(metadata, "cluster_id", None) or ""
    return kind(f"{host}:{port} ({cause})")
