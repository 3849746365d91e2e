"""Asks every worker for a view. Each partition is answered for by its owner, or by a standby if the owner is silent."""

import asyncio
from typing import Any, NamedTuple

import aiohttp

from stream_dap.protocol import serde
from stream_dap.web import views
from stream_dap.web.views import Wanted
from stream_dap.worker.lifecycle import Worker

_OF_ONE_PROBLEM = views.answer, views.picture, views.dot, views.explanation
VIEWS = {view.__name__: view for view in (views.problems, views.names, views.errors, *_OF_ONE_PROBLEM)}
_OWNER_SECONDS = 0.5  # A standby may be a moment behind, so the owners get this long to answer.
_NOTHING: dict[str, Any] = {"found": [], "partitions": [], "standby": []}


class Gathered(NamedTuple):
    found: list[dict[str, Any]]
    is_complete: bool  # Every partition was searched.


class Fleet:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=5))

    async def local(self, view: str, wanted: Wanted) -> dict[str, Any]:
        if (app := self._worker.app) is None:
            return _NOTHING
        owned = list(app.store.partitions)
        standby = list(app.store.readable().keys() - owned)
        return {"found": await VIEWS[view](app, wanted), "partitions": owned, "standby": standby}

    async def _remote(self, peer: str, view: str, wanted: Wanted) -> dict[str, Any]:
        url = f"{peer.rstrip('/')}/page/local/{view}"
        try:
            async with self._session.get(url, params=wanted._asdict(), allow_redirects=False) as reply:
                reply.raise_for_status()
                return _NOTHING | dict(serde.read_reply(await reply.read()))
        except (aiohttp.ClientError, TimeoutError, ValueError):
            return _NOTHING

    async def gather(self, view: str, wanted: Wanted, everywhere: bool = True) -> Gathered:
        """Unless `everywhere`, it stops at the first owner that has found something."""
        if (app := self._worker.app) is None:
            return Gathered([], False)
        partitions = app.store.topics.events.partitions
        replies = [await self.local(view, wanted)]
        pending = None
        deadline = asyncio.get_running_loop().time() + _OWNER_SECONDS
        try:
            while True:
                patience = deadline - asyncio.get_running_loop().time()
                roles = ["partitions"] if patience > 0 and pending != set() else ["partitions", "standby"]
                gathered = _merged(replies, roles, partitions)
                if gathered.is_complete or (gathered.found and not everywhere) or pending == set():
                    return gathered
                if pending is None:
                    pending = {asyncio.create_task(self._remote(peer, view, wanted)) for peer in app.peers()}
                else:
                    timeout = patience if patience > 0 else None
                    done, pending = await asyncio.wait(pending, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
                    replies += [task.result() for task in done]
        finally:
            for task in pending or ():
                task.cancel()


def _merged(replies: list[dict[str, Any]], roles: list[str], partitions: int) -> Gathered:
    speakers: dict[int, dict[str, Any]] = {}
    for role in roles:
        for reply in replies:
            for number in reply[role]:
                speakers.setdefault(number, reply)
    found = [one for reply in replies for one in reply["found"] if speakers.get(one["partition"]) is reply]
    return Gathered(found, len(speakers) == partitions)
