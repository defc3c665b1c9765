"""The estimate as a stream that keeps only its latest item."""

import asyncio
from collections.abc import AsyncGenerator
from dataclasses import dataclass

from maxgossip.protocol.belief import Holder
from maxgossip.protocol.values import Value


@dataclass(frozen=True, slots=True)
class Change:
    """What an agent believes after a change. Only `watch` names a `holder`."""

    estimate: Value
    holder: Holder | None
    is_holder: bool


class Changes:
    def __init__(self) -> None:
        self._latest: Change | None = None
        self._closed = False
        self._moved = asyncio.Event()

    def publish(self, change: Change) -> None:
        if change != self._latest:
            self._latest = change
            self._wake_readers()

    def close(self) -> None:
        self._closed = True
        self._wake_readers()

    async def follow(self) -> AsyncGenerator[Change, None]:
        seen = None
        while not self._closed:
            if self._latest is None or self._latest == seen:
                await self._moved.wait()
            else:
                seen = self._latest
                yield seen

    def _wake_readers(self) -> None:
        self._moved.set()
        self._moved.clear()
