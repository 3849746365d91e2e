"""Sets up the logs and the connection's settings for every command that talks to Kafka."""

import json
import logging
from argparse import Namespace
from dataclasses import fields
from datetime import UTC, datetime

from stream_dap.errors import printable
from stream_dap.kafka.connection import Connection


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, debug: bool) -> None:
        super().__init__()
        self._as_json, self._debug = as_json, debug

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        # A library's traceback is about the network; ours is about a bug.
        if record.exc_info and (self._debug or record.name.startswith("stream_dap")):
            entry["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(entry)
        line = f"{time} {entry['level']} {printable(entry['message'])}"
        return f"{line}\n{entry['traceback']}" if "traceback" in entry else line


class _Throttle(logging.Filter):
    """Passes each library message once in ten seconds, because in an outage they repeat many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if not record.name.startswith("stream_dap") and record.created < self._last.get(place, 0) + 10:
            return False
        self._last[place] = record.created
        return True


def connect(arguments: Namespace) -> Connection:
    """Configures logging and returns the connection's settings. Libraries are noisy, so only debugging shows them."""
    level = getattr(logging, arguments.log_level.upper())
    debug = arguments.log_level == "debug"
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(arguments.log_format == "json", debug))
    handler.addFilter(_Throttle())
    # The libraries never get DEBUG, because aiokafka would log its SASL requests, passwords included.
    others = logging.INFO if debug else logging.CRITICAL
    logging.basicConfig(level=others, handlers=[handler], force=True)
    logging.getLogger("stream_dap").setLevel(level)
    logging.getLogger("stream_dap.worker.internals").setLevel(others)  # Faust's services log here.
    logging.getLogger("mode.timers").setLevel(logging.ERROR)
    logging.captureWarnings(True)
    try:
        connection = Connection(**{field.name: getattr(arguments, field.name) for field in fields(Connection)})
    except ValueError as error:
        arguments.usage_error(str(error))
    return connection
