"""Calls that may block for as long as a name server, a disk or a child likes."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def in_thread(call: Callable[[], T]) -> asyncio.Future[T]:
    """Unlike `asyncio.to_thread`, it cannot hold up the exit or fill the caller's pool."""
    answer: Future[T] = Future()
    answer.set_running_or_notify_cancel()

    def run() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
    except RuntimeError:
        answer.set_exception(OSError(0, "the system allows no more threads"))
    return asyncio.wrap_future(answer)
