"""What the worker's server and the gateway share: opening a port, and the names that they answer to."""

import ipaddress
import os
import re
import socket
from contextlib import suppress

from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import is_loopback

FOREIGN_HOST = "this server does not answer to that name; see --web-allowed-hosts"


def listen(host: str, port: int, flags: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise StreamDapError(f"cannot serve HTTP on {host}:{port}: {cause}; see {flags}") from None


def answers_to(header: str, listens_on: str, allowed: str | None, is_monitor: bool, own: str | None = None) -> bool:
    """Checks the Host header, or any web site could reach a server by pointing its own name at that address."""
    host = re.sub(r":[0-9]+$", "", header).strip("[]").lower()
    if is_loopback(host) or (host and host in [own, *(allowed or "").lower().replace(" ", "").split(",")]):
        return True
    return not is_loopback(listens_on) and (allowed is None or is_monitor or _is_address(host))


def _is_address(host: str) -> bool:
    with suppress(ValueError):
        ipaddress.ip_address(host)
        return True
    return False
