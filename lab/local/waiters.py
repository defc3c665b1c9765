"""Waiting for a condition that is tested whenever something happens, and so is timed exactly."""

import asyncio
import time
from collections.abc import Callable


class Waiters:
    def __init__(self) -> None:
        self._waiting: dict[asyncio.Future[float], Callable[[], object]] = {}
        self._failure: Exception | None = None

    async def wait_for(self, condition: Callable[[], object]) -> float:
        """Return when `condition` first held."""
        waiter: asyncio.Future[float] = asyncio.get_running_loop().create_future()
        self._waiting[waiter] = condition
        try:
            self.wake(time.monotonic())
            return await waiter
        finally:
            del self._waiting[waiter]

    def fail(self, error: Exception) -> None:
        """Every wait from now on raises the first such error."""
        self._failure = self._failure or error

    def wake(self, at: float) -> None:
        for waiter, condition in self._waiting.items():
            if waiter.done():
                continue
            try:
                if self._failure:
                    waiter.set_exception(self._failure)
                elif condition():
                    waiter.set_result(at)
            except Exception as error:
                waiter.set_exception(error)
