"""The gateway's routes, and who may use them."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from stream_dap.client.records import RefusedEvent, Result
from stream_dap.connectors.gateway.link import Link
from stream_dap.connectors.gateway.streams import Streams
from stream_dap.connectors.gateway.tokens import Grant, Tokens
from stream_dap.connectors.service import STATUS_PATHS, Service
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection
from stream_dap.protocol import serde
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import Limits
from stream_dap.protocol.parts import Record
from stream_dap.web.listening import FOREIGN_HOST, answers_to

log = logging.getLogger(__name__)

_PROBLEM = r"/problems/{id:[\s\S]+}"
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
_STREAM_HEADERS = _HEADERS | {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
_KEEP_ALIVE_SECONDS = 15
_MOST_STREAMS = 10_000


class _Refusal(Exception):
    """Ends a request with a status, a code and a message."""


def _json(value: Any, status: int = 200) -> web.Response:
    headers = _HEADERS | ({"WWW-Authenticate": "Bearer"} if status == 401 else {})
    return web.Response(body=serde.encode(value), status=status, content_type="application/json", headers=headers)


def _error(status: int, code: str, message: str) -> web.Response:
    return _json({"type": "error", "code": code, "message": message}, status)


class Gateway:
    def __init__(self, service: Service, host: str, allowed_hosts: str | None, tokens: Tokens | None, timeout: float):
        self._service = service
        self._host = host
        self._allowed_hosts = allowed_hosts
        self._tokens = tokens
        self._timeout = timeout
        self._link: Link | None = None
        self._streams = Streams()
        self._requests = service.counter("gateway_requests", "Requests that have ended", "status")
        self._refusals = service.counter("gateway_refusals", "Events that a worker has refused after their 202")
        self._dropped = service.counter("gateway_dropped_streams", "Subscribers that were too slow")
        service.gauge("gateway_streams", "Open streams").set_function(lambda: self._streams.count)

    async def serve(self, listener: socket.socket, connection: Connection) -> None:
        application = web.Application(middlewares=[self._guard])
        application.add_routes([web.get(path, self._status) for path in STATUS_PATHS])
        application.add_routes([web.get("/openapi.json", self._describe), web.post(f"{_PROBLEM}/events", self._post)])
        application.add_routes([web.get(f"{_PROBLEM}/stream", self._stream, allow_head=False)])
        runner = web.AppRunner(application, access_log=None, handler_cancellation=True, shutdown_timeout=10)
        await runner.setup()
        await web.SockSite(runner, listener, backlog=1024).start()
        log.info("the gateway is at http://%s:%d", self._host, listener.getsockname()[1])
        loop = asyncio.get_running_loop()

        async def finish_requests() -> None:
            self._streams.close()
            await runner.cleanup()

        def finish() -> None:
            asyncio.run_coroutine_threadsafe(finish_requests(), loop).result()

        await asyncio.to_thread(self._service.run, lambda: self._stay_connected(connection, finish))

    def _stay_connected(self, connection: Connection, finish_requests: Callable[[], None]) -> None:
        with Link(connection, self._timeout, self._note_refusal) as link:
            self._link = link
            try:
                while not self._service.stopping.is_set():
                    link.session.channel.check()
                    link.session.channel.admin.outline(connection.events)  # This fails in a long outage.
                    self._reload_tokens()
                    self._service.note_turn()
                    self._service.stopping.wait(1)
                finish_requests()
            finally:
                self._link = None

    def _reload_tokens(self) -> None:
        try:
            if self._tokens is not None:
                self._tokens.reload()
        except StreamDapError as error:
            self._service.warn("tokens", f"the tokens stay as they were: {error}")

    def _note_refusal(self, refusal: RefusedEvent) -> None:
        self._refusals.inc()
        self._service.warn("refusal", f"problem {show(refusal.problem)} has refused an event: {refusal}")

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        try:
            if not answers_to(request.host, self._host, self._allowed_hosts, request.path in STATUS_PATHS):
                raise _Refusal(403, "forbidden", FOREIGN_HOST)
            if _is_from_other_site(request):
                raise _Refusal(403, "forbidden", "the pages of other sites may not use this server")
            response = await handler(request)
        except _Refusal as refusal:
            response = _error(*refusal.args)
        except RefusedEvent as refusal:
            response = _json(refusal.args[0], 422)
        except web.HTTPException as error:
            response = _error(error.status, "no_route", "/openapi.json lists the routes")
        except TimeoutError:
            response = _error(504, "timeout", "the broker or a worker has not answered; an event may still be applied")
        except StreamDapError as error:
            self._service.warn("request", str(error))  # It may name other problems, so only the log has it.
            response = _error(503, "unavailable", "the gateway cannot use the broker; its log says why")
        self._requests.labels(response.status).inc()
        return response

    def _grants(self, request: web.Request) -> list[Grant]:
        """Returns all that the request's token allows, if that includes its problem."""
        if self._tokens is None:
            return [Grant("", may_write=True)]
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not (grants := self._tokens.grants(token.strip())):
            raise _Refusal(401, "unauthorized", "send a known token, as: Authorization: Bearer TOKEN")
        if not _covering(grants, request.match_info["id"]):
            raise _Refusal(403, "forbidden", "this token is for other problems")
        return grants

    def _connected(self) -> Link:
        if (link := self._link) is None:
            raise _Refusal(503, "unavailable", "the gateway is not connected to the broker; nothing was sent")
        return link

    async def _status(self, request: web.Request) -> web.Response:
        status, content_type, body = self._service.status(request.path, request.headers.get("Accept", ""))
        return web.Response(status=status, body=body, headers=_HEADERS | {"Content-Type": content_type})

    async def _describe(self, request: web.Request) -> web.Response:
        return _json(serde.read_reply(files(__package__).joinpath("openapi.json").read_bytes()))

    async def _post(self, request: web.Request) -> web.Response:
        grants = self._grants(request)
        problem = request.match_info["id"]
        waits = request.query.get("wait", "false")
        if waits not in ("true", "false"):
            raise _Refusal(400, "bad_request", "wait must be true or false")
        link = self._connected()
        value, event = await self._read_event(request, link.record_bytes)
        is_query = event.get("op") == "query"
        is_assumed = is_query and event.get("assume") is not None
        if not any(grant.may_write for grant in _covering(grants, problem)):
            if not is_query or event.get("time") is not None:
                raise _Refusal(403, "forbidden", "this token may only read: it may send a query without a time")
            event["assume"] = event["assume"] if is_assumed else []  # It must not take anyone's `changes`.
        if is_query:
            value = serde.encode(event | {"split": True})
        elif waits == "false":
            await link.publish(problem.encode(), value)
            return _json({"type": "accepted"}, 202)
        return _json(_as_record(await link.ask(problem.encode(), value, event), event, is_assumed, grants))

    async def _read_event(self, request: web.Request, most_bytes: int) -> tuple[bytes, Record]:
        body = bytearray()
        try:
            async with asyncio.timeout(self._timeout):
                while max(len(body), request.content_length or 0) <= most_bytes:
                    if not (chunk := await request.content.readany()):
                        break
                    body += chunk
                else:
                    raise _Refusal(413, "limit_exceeded", f"an event may have {most_bytes:,} bytes")
            event = serde.decode(bytes(body), Limits())
            if type(event) is not dict:
                raise EventError("bad_event", "the body must be one event, as a JSON object")
            serde.check_meta(event, Limits())
        except EventError as error:
            raise _Refusal(400, error.code, error.message) from None
        except (TimeoutError, web.RequestPayloadError):
            raise _Refusal(400, "bad_request", "the body has not come whole") from None
        return bytes(body), event

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        self._grants(request)
        if self._streams.count >= _MOST_STREAMS:
            raise _Refusal(503, "unavailable", f"one gateway serves {_MOST_STREAMS:,} streams")

        def drop() -> None:
            self._dropped.inc()
            if request.transport is not None:
                request.transport.abort()

        with self._streams.subscribe(self._connected().session, request.match_info["id"], drop) as subscriber:
            await subscriber.woken.wait()
            if subscriber.failure is not None:
                raise subscriber.failure
            response = web.StreamResponse(headers=_STREAM_HEADERS)
            with suppress(ConnectionError, _Refusal):
                await response.prepare(request)
                while subscriber.failure is None:
                    self._grants(request)  # Its token may have been withdrawn.
                    await response.write(subscriber.take() or b":\n\n")
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_KEEP_ALIVE_SECONDS):
                            await subscriber.woken.wait()
        return response


def _is_from_other_site(request: web.Request) -> bool:
    """A browser names the page's origin in every post, and in any request whose answer that page could read."""
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.host.lower()


def _covering(grants: list[Grant], problem: str) -> list[Grant]:
    return [grant for grant in grants if problem.startswith(grant.prefix)]


def _as_record(result: Result, event: Record, is_assumed: bool, grants: list[Grant]) -> Record:
    echo = {field: event[field] for field in ("id", "meta") if event.get(field) is not None}
    record = {"type": "result", **echo, **vars(result), "source": result.source._asdict()}
    if not is_assumed and event.get("op") == "query":  # The gateway's own empty `assume` is none of the caller's.
        record.pop("assumed", None)
    if result.problems is not None:
        record["problems"] = [one for one in result.problems if _covering(grants, one["problem"])]
    return record
