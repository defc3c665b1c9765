"""Running a lab's coroutine so that a signal cleans up after it."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def run_until_signal(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, where SIGTERM unwinds as Ctrl-C does and then exits with 143."""

    async def cancellable() -> T:
        task = asyncio.current_task()
        assert task
        with suppress(NotImplementedError):  # Windows, which the cluster then refuses clearly
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await main

    try:
        return asyncio.run(cancellable())
    except asyncio.CancelledError:
        raise SystemExit(128 + signal.SIGTERM) from None
