"""An event loop on a thread of its own, for callers that block."""

import asyncio
import threading
from collections.abc import Awaitable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


class _Loop(asyncio.SelectorEventLoop):
    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> Any:  # type: ignore[override, unused-ignore]
        try:
            return super().run_in_executor(executor, func, *args)
        except RuntimeError:  # at exit there are no more threads, yet a last send may need to look up a name

            async def inline() -> Any:
                return func(*args)

            return self.create_task(inline())


class Background:
    def __init__(self) -> None:
        self._loop = _Loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="stream-dap", daemon=True)
        self._thread.start()

    def start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def run(self, work: Awaitable[T]) -> T:
        async def awaited() -> T:
            return await work

        future = self.start(awaited())
        try:
            return future.result()
        finally:
            future.cancel()  # on Ctrl-C

    @contextmanager
    def enter(self, manager: AbstractAsyncContextManager[T]) -> Iterator[T]:
        entered = self.run(manager.__aenter__())
        try:
            yield entered
        finally:
            self.run(manager.__aexit__(None, None, None))

    def close(self) -> None:
        async def tidy() -> None:
            await self._loop.shutdown_asyncgens()
            if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks, timeout=1)

        self.run(tidy())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def closed(self) -> bool:
        return self._loop.is_closed()
