"""Runs loopback proxies whose links can be cut. A cut silently holds bytes back, as a broken network does."""

import asyncio
import multiprocessing
from contextlib import suppress
from typing import Any, Self

Link = tuple[int, str]  # A link is a proxy's port, and "up" towards the server or "down" from it.
BOTH = "up", "down"


class _ProxyServer:
    def __init__(self, routes: dict[int, int]) -> None:
        self._routes = routes
        self._cuts = dict.fromkeys([(port, way) for port in routes for way in BOTH], 0)  # Cuts may overlap.
        self._connected = {link: asyncio.Event() for link in self._cuts}
        self._writers: dict[int, set[asyncio.StreamWriter]] = {port: set() for port in routes}

    async def serve(self, commands: Any) -> None:
        for connected in self._connected.values():
            connected.set()
        servers = [await asyncio.start_server(self._connect, "127.0.0.1", port) for port in self._routes]
        commands.send(len(servers))
        with suppress(EOFError):
            while True:
                self._apply(*await asyncio.to_thread(commands.recv))
                commands.send(None)

    def _apply(self, links: list[Link], change: int, reset: bool) -> None:
        for link in links:
            for writer in self._writers[link[0]] if reset else ():
                writer.transport.abort()
            self._cuts[link] += change
            (self._connected[link].clear if self._cuts[link] else self._connected[link].set)()

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        port = writer.get_extra_info("sockname")[1]
        self._writers[port].add(writer)
        with suppress(OSError):
            await self._connected[port, "up"].wait()
            server_reader, server = await asyncio.open_connection("127.0.0.1", self._routes[port])
            await asyncio.gather(
                self._forward(reader, server, (port, "up")), self._forward(server_reader, writer, (port, "down"))
            )
        self._writers[port].remove(writer)
        writer.close()

    async def _forward(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, link: Link) -> None:
        with suppress(OSError):
            while data := await reader.read(2**18):
                await self._connected[link].wait()
                writer.write(data)
                await writer.drain()
        await self._connected[link].wait()
        writer.close()


def _run(routes: dict[int, int], commands: Any) -> None:
    asyncio.run(_ProxyServer(routes).serve(commands))


class Proxies:
    """Runs the proxies in a process of their own. `routes` maps each proxy's port to its server's."""

    def __init__(self, routes: dict[int, int]) -> None:
        context = multiprocessing.get_context("spawn")
        self._commands, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(routes, theirs), daemon=True)

    def __enter__(self) -> Self:
        self._process.start()
        self._commands.recv()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    def cut(self, links: list[Link]) -> None:
        self._command(links, 1, False)

    def mend(self, links: list[Link], reset: bool = False) -> None:
        """Restores the links. With `reset`, open connections are lost; otherwise the bytes held back arrive late."""
        self._command(links, -1, reset)

    def _command(self, *command: object) -> None:
        self._commands.send(command)
        self._commands.recv()
