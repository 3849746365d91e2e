"""What every connector shares: health, metrics, going on after an outage, and a clean stop."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector
from prometheus_client.exposition import choose_encoder

from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Unavailable

log = logging.getLogger(__name__)

STATUS_PATHS = "/health", "/live", "/metrics"
_STALLED_SECONDS = 120
_REPEAT_SECONDS = 30


class Stopped(Exception):
    """Ends a wait when the process has been told to stop."""


class Service:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._fault: str | None = "starting"
        self._has_worked = False
        self._last_turn = time.monotonic()
        self._warned: dict[str, float] = {}

    @cached_property
    def leading(self) -> Gauge:
        return self.gauge("leading", "Whether this copy does the work, where only one may")

    def counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(f"stream_dap_{name}", about, labels, registry=self.registry)

    def gauge(self, name: str, about: str, *labels: str) -> Gauge:
        return Gauge(f"stream_dap_{name}", about, labels, registry=self.registry)

    def note_turn(self, fault: str | None = None) -> None:
        """Call it at each turn of the main loop, with what keeps the connector from its work."""
        if fault is not None:
            self.warn("fault", fault)
        elif self._fault is not None:
            log.info("working again" if self._has_worked else "ready")
        self._fault = fault
        self._has_worked |= fault is None
        self._last_turn = time.monotonic()

    def warn(self, kind: str, message: str) -> None:
        """Logs each kind of trouble only now and then."""
        if time.monotonic() >= self._warned.get(kind, 0):
            self._warned[kind] = time.monotonic() + _REPEAT_SECONDS
            log.warning("%s", message)

    def run(self, work: Callable[[], None]) -> None:
        """Calls `work` again after each failure, until the stop. Any but an outage is final if it has never worked."""
        while not self.stopping.is_set():
            try:
                work()
            except Stopped:
                return
            except (StreamDapError, TimeoutError) as error:
                if not self._has_worked and not isinstance(error, Unavailable | TimeoutError):
                    raise
                self.note_turn(str(error))
                self.stopping.wait(1)

    def stop_on_signals(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.stopping.set())

    def status(self, path: str, accept: str) -> tuple[int, str, bytes]:
        """Returns the status, the content type and the body of the reply to a request for one of `STATUS_PATHS`."""
        if path == "/metrics":
            encode, content_type = choose_encoder(accept)
            return 200, content_type, encode(self.registry)
        fault = self._fault if path == "/health" else None
        if time.monotonic() > self._last_turn + _STALLED_SECONDS:
            fault = "stalled"
        return 503 if fault else 200, "text/plain; charset=utf-8", f"{fault or 'ok'}\n".encode()

    def listen(self, host: str, port: int) -> None:
        status = self.status

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                path = self.path.partition("?")[0]
                if path not in STATUS_PATHS:
                    return self.send_error(404)
                code, content_type, body = status(path, self.headers.get("Accept", ""))
                self.send_response(code)
                self.send_header("Content-Type", content_type)
                self.send_header("X-Content-Type-Options", "nosniff")
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: object) -> None:
                """Probes would fill the log."""

        try:
            server = ThreadingHTTPServer((host, port), Handler)
        except OSError as error:
            raise StreamDapError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        log.info("health and metrics are at http://%s:%d", host, server.server_port)
