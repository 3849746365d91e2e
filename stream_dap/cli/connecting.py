"""Implements the commands that run a connector."""

import asyncio
import pkgutil
import re
import resource
import runpy
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stream_dap.cli.logs import connect
from stream_dap.connectors.gateway.server import Gateway
from stream_dap.connectors.gateway.tokens import Tokens
from stream_dap.connectors.osrm import Osrm
from stream_dap.connectors.router import Router, Routing
from stream_dap.connectors.service import Service
from stream_dap.connectors.source import SourceReader
from stream_dap.connectors.table import TableWriter
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection, is_loopback
from stream_dap.source import Source
from stream_dap.web.listening import listen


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


def source(arguments: Namespace) -> int:
    file = Path(arguments.file)
    sys.path.append(str(file.parent))  # It may import the modules beside it.
    try:
        found = runpy.run_path(str(file)).get("source")
    except Exception as error:  # The user's file may raise anything.
        raise StreamDapError(f"cannot run {file}: {type(error).__name__}: {error}") from None
    if not isinstance(found, Source) or not found._rules:
        raise StreamDapError(f"{file} must define `source`, a Source with a function for rows or for columns")
    if arguments.registry and not arguments.registry.startswith(("http://", "https://")):
        arguments.usage_error("--registry takes an address that starts with http:// or https://")
    service = Service()
    name = arguments.name or re.sub(r"[^A-Za-z0-9._-]", "_", file.stem)
    return _serve(
        arguments, service, SourceReader(service, found, name, arguments.registry, arguments.from_beginning).run
    )


def table(arguments: Namespace) -> int:
    service = Service()
    return _serve(arguments, service, TableWriter(service, arguments.topic, arguments.by).run)


def gateway(arguments: Namespace) -> int:
    if not arguments.token_file and not is_loopback(arguments.host):
        arguments.usage_error("off loopback anyone could change any problem: give --token-file")
    connection = connect(arguments)
    tokens = Tokens(arguments.token_file) if arguments.token_file else None
    with suppress(ValueError, OSError):  # Each stream is an open file, and the usual soft limit is 1,024.
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    service = Service()
    service.stop_on_signals()
    server = Gateway(service, arguments.host, arguments.web_allowed_hosts, tokens, arguments.timeout)
    asyncio.run(server.serve(listen(arguments.host, arguments.port, "--host and --port"), connection))
    return 0
