"""Implements the commands that run a connector."""

import pkgutil
import re
import sys
from argparse import Namespace
from collections.abc import Callable

from stream_dap.cli.logs import connect
from stream_dap.connectors.osrm import Osrm
from stream_dap.connectors.router import Router, Routing
from stream_dap.connectors.service import Service
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection


def _serve(arguments: Namespace, service: Service, work: Callable[[Connection], None]) -> int:
    connection = connect(arguments)
    service.stop_on_signals()
    service.listen(arguments.web_host, arguments.web_port)
    service.run(lambda: work(connection))
    return 0


def new_router(arguments: Namespace, service: Service) -> Router | None:
    """Returns None if the flags name no service."""
    given: list[tuple[str | None, Routing]] = []
    for flag in arguments.osrm:
        if not (match := re.fullmatch(r"(?:(.+?)=)??(https?://[^\s/?#]+[^\s?#]*)", flag)):
            arguments.usage_error(f"--osrm takes http://HOST:PORT or TAG=http://HOST:PORT, not {flag!r}")
        assert match is not None
        given.append((match[1], Osrm(match[2])))
    if arguments.function:
        sys.path.append("")
        try:
            given.append((None, pkgutil.resolve_name(arguments.function)))
        except (ImportError, AttributeError, ValueError) as error:
            raise StreamDapError(f"cannot find {arguments.function!r}, as MODULE:NAME: {error}") from None
    if len(dict(given)) < len(given):
        arguments.usage_error("give one service for each tag, and at most one without a tag")
    return Router(service, dict(given), arguments.table_size) if given else None


def router(arguments: Namespace) -> int:
    service = Service()
    if (found := new_router(arguments, service)) is None:
        arguments.usage_error("give --osrm or --function")
    assert found is not None
    return _serve(arguments, service, found.run)
