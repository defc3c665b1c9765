"""Turns at the CPU, for clusters that run side by side.

A cluster at rest costs little, but a launch takes a core for longer than a fast failover lasts.
"""

import asyncio

MOMENT_S = 0.5


class Floor(asyncio.Lock):
    """Held for a launch, and for the first moment of a timed event."""

    def __init__(self, shared: bool = False) -> None:
        super().__init__()
        self._moment = MOMENT_S if shared else 0

    async def take_for_a_moment(self) -> None:
        await self.acquire()
        self.release_in_a_moment()

    def release_in_a_moment(self) -> None:
        asyncio.get_running_loop().call_later(self._moment, self.release)
