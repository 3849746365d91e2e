"""Publishes events, queries and subscribes from Python. It does not import Faust. See docs/python.md."""

from stream_dap.client.async_local import AsyncLocalClient
from stream_dap.client.asynchronous import AsyncClient, AsyncProblem
from stream_dap.client.blocking import Client, Problem
from stream_dap.client.events import Changes
from stream_dap.client.happenings import Happening
from stream_dap.client.local import LocalClient
from stream_dap.client.records import RefusedEvent, Result, UndeliveredEvents
from stream_dap.errors import StreamDapError

__all__ = [
    "AsyncClient",
    "AsyncLocalClient",
    "AsyncProblem",
    "Changes",
    "Client",
    "Happening",
    "LocalClient",
    "Problem",
    "RefusedEvent",
    "Result",
    "StreamDapError",
    "UndeliveredEvents",
]
