"""Provides an asyncio client that needs no broker."""

import inspect
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterator
from typing import Any, Self, TypeVar

from stream_dap.client.asynchronous import AsyncProblem
from stream_dap.client.happenings import Happening
from stream_dap.client.loading import Init
from stream_dap.client.local import LocalClient
from stream_dap.client.records import RefusedEvent, Result
from stream_dap.client.refusals import OnRefusal

T = TypeVar("T")


class AsyncLocalClient:
    """Gives LocalClient the methods of AsyncClient, for tests. Its generators end when they have caught up."""

    def __init__(self, *, on_refusal: OnRefusal | None = None) -> None:
        self._on_refusal = on_refusal
        self._refused: deque[RefusedEvent] = deque()
        self._local = LocalClient(on_refusal=None if on_refusal is None else self._refused.append)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            await self.flush()

    def problem(self, name: str) -> AsyncProblem:
        return AsyncProblem(self, name)

    async def flush(self, timeout: float | None = None) -> None:
        await self._call(self._local.flush)

    async def advance(self, seconds: float) -> None:
        """Moves the clock on, with each tick that a worker would send meanwhile, at its own time."""
        await self._call(self._local.advance, seconds)

    def subscribe(
        self, problem: str | None = None, *, from_beginning: bool = False
    ) -> AsyncGenerator[Result | RefusedEvent, None]:
        return _awaited(self._local.subscribe(problem, from_beginning=from_beginning))

    def watch(self, problem: str, *, latest: bool = False, pairs: bool = False) -> AsyncGenerator[Any, None]:
        if pairs:
            return _awaited(self._local.watch(problem, latest=latest, pairs=True))
        return _awaited(self._local.watch(problem, latest=latest))

    def offers(self, problem: str) -> AsyncGenerator[Happening, None]:
        return _awaited(self._local.offers(problem))

    async def _call(self, method: Callable[..., T], *arguments: Any) -> T:
        try:
            return method(*arguments)
        finally:
            while self._on_refusal is not None and self._refused:
                if inspect.isawaitable(outcome := self._on_refusal(self._refused.popleft())):
                    await outcome

    async def _post(self, key: bytes, value: bytes) -> None:
        await self._call(self._local._post, key, value)

    async def _load(self, key: bytes, init: Init) -> None:
        await self._call(self._local._load, key, init)

    async def _confirm(self, key: bytes, change: bytes | Init) -> None:
        await self._call(self._local._confirm, key, change)

    async def _ask(self, key: bytes, value: bytes, timeout: float | None) -> Result:
        return await self._call(self._local._ask, key, value, timeout)


async def _awaited(items: Iterator[T]) -> AsyncGenerator[T, None]:
    for item in items:
        yield item
