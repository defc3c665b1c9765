"""Running work while an agent leads, and holding the handover back until that work has stopped."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from maxgossip.node.changes import States

T = TypeVar("T")


class Work:
    def __init__(self, states: States, set_working: Callable[[bool], None]) -> None:
        self._states = states
        self._set_working = set_working
        self._running: set[asyncio.Future[Any]] = set()

    async def lead(self, job: Callable[[], Awaitable[T]]) -> T | None:
        while await self._states.until(lambda state: state.is_leader):
            task = self._start(job)
            lost = asyncio.create_task(self._states.until(lambda state: not state.is_leader))
            try:
                either: list[asyncio.Future[Any]] = [task, lost]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            finally:
                lost.cancel()
                interrupted = task.cancel()
                await outlast(task)
            if not (interrupted and (task.cancelled() or task.exception() is None)):
                return task.result()
        return None

    async def stopped(self) -> None:
        while self._running:
            await asyncio.wait(self._running)

    def _start(self, job: Callable[[], Awaitable[T]]) -> "asyncio.Future[T]":
        task = asyncio.ensure_future(job())
        self._running.add(task)
        task.add_done_callback(self._ended)
        self._set_working(True)
        return task

    def _ended(self, task: "asyncio.Future[Any]") -> None:
        self._running.remove(task)
        self._set_working(bool(self._running))


async def outlast(task: "asyncio.Future[T]") -> None:
    """Wait for its end even if cancelled meanwhile, and only then pass the cancellation on."""
    cancelled = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancelled = error
    if cancelled:
        raise cancelled
