"""Loopback proxies whose links can be cut. A cut holds bytes back without a word, as a broken network does."""

import asyncio
import multiprocessing
from contextlib import suppress
from typing import Any, Self

Link = tuple[int, str]  # a proxy's port, and "up" towards the server or "down"
BOTH = "up", "down"


class _Wires:
    def __init__(self, routes: dict[int, int]) -> None:
        self._routes = routes
        self._cuts = dict.fromkeys([(port, way) for port in routes for way in BOTH], 0)  # they may overlap
        self._whole = {link: asyncio.Event() for link in self._cuts}
        self._writers: dict[int, set[asyncio.StreamWriter]] = {port: set() for port in routes}

    async def serve(self, orders: Any) -> None:
        for whole in self._whole.values():
            whole.set()
        servers = [await asyncio.start_server(self._connect, "127.0.0.1", port) for port in self._routes]
        orders.send(len(servers))
        with suppress(EOFError):
            while True:
                self._obey(*await asyncio.to_thread(orders.recv))
                orders.send(None)

    def _obey(self, links: list[Link], change: int, reset: bool) -> None:
        for link in links:
            for writer in self._writers[link[0]] if reset else ():
                writer.transport.abort()
            self._cuts[link] += change
            (self._whole[link].clear if self._cuts[link] else self._whole[link].set)()

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        port = writer.get_extra_info("sockname")[1]
        self._writers[port].add(writer)
        with suppress(OSError):
            await self._whole[port, "up"].wait()
            server_reader, server = await asyncio.open_connection("127.0.0.1", self._routes[port])
            await asyncio.gather(
                self._pass(reader, server, (port, "up")), self._pass(server_reader, writer, (port, "down"))
            )
        self._writers[port].remove(writer)
        writer.close()

    async def _pass(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, link: Link) -> None:
        with suppress(OSError):
            while data := await reader.read(2**18):
                await self._whole[link].wait()
                writer.write(data)
                await writer.drain()
        await self._whole[link].wait()
        writer.close()


def _run(routes: dict[int, int], orders: Any) -> None:
    asyncio.run(_Wires(routes).serve(orders))


class Proxies:
    """`routes` gives the server's port for each proxy's. They run in a process of their own."""

    def __init__(self, routes: dict[int, int]) -> None:
        context = multiprocessing.get_context("spawn")
        self._orders, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(routes, theirs), daemon=True)

    def __enter__(self) -> Self:
        self._process.start()
        self._orders.recv()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    def cut(self, links: list[Link]) -> None:
        self._order(links, 1, False)

    def mend(self, links: list[Link], reset: bool = False) -> None:
        """With `reset`, the connections that were open are lost. Else what was held back arrives late."""
        self._order(links, -1, reset)

    def _order(self, *order: object) -> None:
        self._orders.send(order)
        self._orders.recv()
