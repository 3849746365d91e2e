"""The routes. A look-up asks every worker, so it works whichever partitioner placed the problem."""

import asyncio
import heapq
import ipaddress
import socket
from contextlib import suppress
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder
from yarl import URL

from stream_dap.client.listing import mark_split
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import is_loopback
from stream_dap.protocol import serde
from stream_dap.web import split_problems, views
from stream_dap.web.fleet import VIEWS, Fleet
from stream_dap.web.listening import FOREIGN_HOST, answers_to, listen
from stream_dap.web.views import Wanted
from stream_dap.worker import health, metrics
from stream_dap.worker.lifecycle import Address, Worker

_DEFAULT_PORT = 6066
_BUSIEST = 10
_SCRIPTS = "page", "common", "address", "status", "lists", "matrix", "map", "camera", "history", "why"
_ASSETS = {"index.html": "text/html", "page.css": "text/css"} | {f"{name}.js": "text/javascript" for name in _SCRIPTS}
_FOR_MONITORS = "/health", "/live", "/metrics"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _json(value: Any, status: int = 200) -> web.Response:
    return web.Response(body=serde.encode(value), status=status, content_type="application/json")


def _wanted(request: web.Request) -> Wanted:
    return Wanted(*(request.query.get(name, "") for name in Wanted._fields))


class _Routes:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self.fleet = Fleet(worker)
        self._checking = asyncio.create_task(split_problems.keep_checking(worker, self.fleet))

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_allowed(request):
            return _json({"error": FOREIGN_HOST}, 403)
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    def _is_allowed(self, request: web.Request) -> bool:
        settings = self._worker.settings
        own = URL(settings.web_url or "").host
        return answers_to(
            request.host, settings.web_host, settings.web_allowed_hosts, request.path in _FOR_MONITORS, own
        )

    async def health(self, request: web.Request) -> web.Response:
        worker = self._worker
        status = worker.status()
        partitions = sorted(worker.app.store.partitions) if worker.app else []
        body: dict[str, Any] = {"status": status, "partitions": partitions}
        if worker.app and worker.settings.has_peers():
            body["standby"] = sorted(worker.app.store.restored.keys() - partitions)
        if worker.kept_out_by and status == "waiting":
            body["waiting_for"] = f"the workers {worker.kept_out_by}"
        if stalls := worker.stalls():
            body["stalled"] = stalls
        if worker.app and (slow := health.slow_solves(worker.app.store)):
            body["solving"] = slow
        # A rolling restart must go on past a waiting worker, or the old ones would never leave.
        return _json(body, 200 if status in ("ready", "waiting") else 503)

    async def live(self, request: web.Request) -> web.Response:
        is_stuck = self._worker.is_stuck()
        return _json({"status": "stuck" if is_stuck else "alive"}, 503 if is_stuck else 200)

    async def metrics(self, request: web.Request) -> web.Response:
        app = self._worker.app
        partitions = app.store.partitions.values() if app else []
        metrics.CONNECTED.set(not self._worker.silent_connections())
        metrics.LAG.set(app.store.lag() if app else 0)
        metrics.PROBLEMS.set(len(app.problems) if app else 0)
        metrics.CELLS.set(max((partition.engine.charge for partition in partitions), default=0))
        metrics.PARTITIONS.labels("ready").set(len(partitions))
        metrics.PARTITIONS.labels("standby").set(len(app.store.restored) - len(partitions) if app else 0)
        metrics.PARTITIONS.labels("recovering").set(app.store.recovering() if app else 0)
        metrics.PARTITIONS.labels("failed").set(len(app.store.failures()) if app else 0)
        metrics.show_busiest({partition.number: partition.activity.busy_shares() for partition in partitions})
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(metrics.REGISTRY), headers={"Content-Type": content_type})

    async def asset(self, request: web.Request) -> web.Response:
        name = request.path.rpartition("/")[2] or "index.html"
        body = files(__package__).joinpath("page", name).read_bytes()
        return web.Response(body=body, content_type=_ASSETS[name], charset="utf-8")

    async def _one(self, view: str, wanted: Wanted) -> web.Response:
        found, complete = await self.fleet.gather(view, wanted, everywhere=False)
        if found:
            return _json(found[0])
        if complete:
            return _json({"error": "there is no such problem"}, 404)
        return _json({"error": "not found so far: a worker is recovering or out of reach; see --web-url"}, 503)

    async def _listing(self) -> dict[str, Any]:
        found, complete = await self.fleet.gather("problems", Wanted())
        warnings = list(mark_split(found).values())
        listing = {"problems": sorted(found, key=lambda one: one["problem"]), "complete": complete}
        return listing | ({"warnings": warnings[:_BUSIEST]} if warnings else {})

    async def problems(self, request: web.Request) -> web.Response:
        listing = await self._listing()
        busy = [one for one in listing["problems"] if one.get("busy_ratio")]
        busiest = heapq.nlargest(_BUSIEST, busy, key=lambda one: one["busy_ratio"])
        return _json(listing | {"busiest": [one["problem"] for one in busiest]})

    async def problem(self, request: web.Request) -> web.Response:
        return await self._one("answer", Wanted(request.match_info["id"]))

    async def local(self, request: web.Request) -> web.Response:
        return _json(await self.fleet.local(request.match_info["view"], _wanted(request)))

    async def look(self, request: web.Request) -> web.Response:
        return await self._one(request.match_info["view"], _wanted(request))

    async def overview(self, request: web.Request) -> web.Response:
        listing = await self._listing()
        text = request.query.get("filter", "").lower()
        matching = [one for one in listing["problems"] if text in one["problem"].lower()]
        return _json(listing | {"problems": matching[:200], "matching": len(matching), "status": self._worker.status()})

    async def errors(self, request: web.Request) -> web.Response:
        wanted = _wanted(request)
        found, _ = await self.fleet.gather("errors", wanted)
        recent = sorted(found, key=lambda error: -error["time"])
        own = [error for error in recent if error["problem"] == wanted.problem]
        others = [error for error in recent if error["problem"] != wanted.problem]
        return _json({"own": own[: views.RECENT_ERRORS], "others": others[: views.RECENT_ERRORS]})


def _listen(host: str, port: int | None) -> socket.socket:
    flags = "--web-host and --web-port"
    if port is None:
        with suppress(StreamDapError):
            return listen(host, _DEFAULT_PORT, flags)
    return listen(host, port or 0, flags)


async def start(worker: Worker) -> Address:
    """Serves until the process ends. Returns a function that gives its URL, for people and other workers."""
    settings = worker.settings
    listener = _listen(settings.web_host, settings.web_port)
    routes = _Routes(worker)
    application = web.Application(middlewares=[routes.guard])
    application.add_routes(
        [
            web.get("/health", routes.health),
            web.get("/live", routes.live),
            web.get("/metrics", routes.metrics),
            web.get("/problems", routes.problems),
            web.get(r"/problems/{id:[\s\S]+}", routes.problem),
            *(web.get(path, routes.asset) for path in ("/", *(f"/page/{name}" for name in _ASSETS))),
            web.get("/page/overview", routes.overview),
            web.get("/page/errors", routes.errors),
            web.get("/page/{view:picture|dot|explanation}", routes.look),
            web.get(f"/page/local/{{view:{'|'.join(VIEWS)}}}", routes.local),
        ]
    )
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    host, port = listener.getsockname()[:2]
    is_everywhere = ipaddress.ip_address(host).is_unspecified
    by_name = _own_address() if is_everywhere else host

    def address(seen_as: str | None) -> str:
        goes_by_route = is_everywhere and seen_as and not is_loopback(seen_as) and (":" in seen_as) == (":" in host)
        reachable = str(seen_as) if goes_by_route else by_name
        return settings.web_url or str(URL.build(scheme="http", host=reachable, port=port))

    return address


def _own_address() -> str:
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError:
        return socket.gethostname()
