"""Runs a loopback proxy that lets a test watch, delay or alter each of Kafka's requests and responses."""

import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Self

from harness.cluster.processes import free_port

PRODUCE, FETCH, API_VERSIONS, SASL_AUTHENTICATE = 0, 1, 18, 36

_SIZE = struct.Struct(">i")
_REQUEST_HEADER = struct.Struct(">h2xi")  # These are the API key and the correlation id.

Hook = Callable[[int, bytes], bytes]  # It gets the API key and a message, and returns the message to pass on.


def _unchanged(api: int, message: bytes) -> bytes:
    return message


def _messages(source: socket.socket) -> Iterator[bytes]:
    with source.makefile("rb") as stream:
        while len(size := stream.read(_SIZE.size)) == _SIZE.size:
            yield stream.read(_SIZE.unpack(size)[0])


class Interceptor:
    """Stands before the port `target`. The broker must advertise `port`, or clients would go around it."""

    def __init__(self, target: int) -> None:
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.connections = 0
        self._target = target
        self._server = socket.create_server(("127.0.0.1", self.port))
        self.reset()

    def reset(self) -> None:
        self.on_request: Hook = _unchanged
        self.on_response: Hook = _unchanged

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                self.connections += 1
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        apis: dict[int, int] = {}

        def request(message: bytes) -> bytes:
            api, correlation = _REQUEST_HEADER.unpack_from(message)
            apis[correlation] = api
            return self.on_request(api, message)

        def response(message: bytes) -> bytes:
            return self.on_response(apis.pop(_SIZE.unpack_from(message)[0]), message)

        with client, suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as broker:
            responses = threading.Thread(target=_forward, args=(broker, client, response), daemon=True)
            responses.start()
            _forward(client, broker, request)
            responses.join()


def _forward(source: socket.socket, sink: socket.socket, change: Callable[[bytes], bytes]) -> None:
    with suppress(OSError, struct.error):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for message in map(change, _messages(source)):
            sink.sendall(_SIZE.pack(len(message)) + message)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
