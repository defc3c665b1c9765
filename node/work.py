"""Running work while an agent leads, and holding the handover back until that work has stopped."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from maxgossip.node.changes import States
from maxgossip.node.role import Ending, Role
from maxgossip.protocol.watch.election.slots import Timetable
from maxgossip.protocol.wire.endpoint import Event

T = TypeVar("T")


class Work:
    def __init__(
        self,
        states: States,
        role: Callable[[], Role],
        grace: float,
        log: Callable[[Event], None],
    ) -> None:
        self._states = states
        self._role = role
        self._grace = grace
        self._log = log
        self._running: set[asyncio.Future[Any]] = set()

    async def lead(self, job: Callable[[], Awaitable[T]]) -> T | None:
        while await self._states.until(lambda state: state.is_leader):
            task = asyncio.create_task(self._call(job))
            self._running.add(task)
            task.add_done_callback(self._ended)
            lost = asyncio.create_task(self._states.until(lambda state: not state.is_leader))
            try:
                either: list[asyncio.Future[Any]] = [task, lost]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            finally:
                lost.cancel()
                interrupted = task.cancel()
                await self._await_clean_up(task)
            if not (interrupted and (task.cancelled() or task.exception() is None)):
                return task.result()
        return None

    async def lead_slots(
        self, timetable: Timetable, run: Callable[[int], Awaitable[Ending]]
    ) -> None:
        role = self._role()
        with role.following(timetable):
            await self.lead(lambda: role.each_slot(run))

    async def stopped(self) -> None:
        await outlast(*self._running)

    async def _call(self, job: Callable[[], Awaitable[T]]) -> T:
        """It asks in the job's own first step, since any datagram before that can take the role."""
        await self._role().start_work_when_allowed()
        return await job()

    def _ended(self, task: "asyncio.Future[Any]") -> None:
        self._running.remove(task)
        if not self._running:
            self._role().work_ended()

    async def _await_clean_up(self, task: "asyncio.Future[T]") -> None:
        hint = "its job has not ended, and no other agent leads until it has"
        slow = Event("warning", "slow_to_stop", {"grace": self._grace, "hint": hint})
        timer = asyncio.get_running_loop().call_later(self._grace, self._log, slow)
        try:
            await outlast(task)
        finally:
            timer.cancel()


async def outlast(*tasks: "asyncio.Future[Any]") -> None:
    """Wait for their end even if cancelled meanwhile, and only then pass the cancellation on."""
    cancelled = None
    while not all(task.done() for task in tasks):
        try:
            await asyncio.wait(tasks)
        except asyncio.CancelledError as error:
            cancelled = error
    if cancelled:
        raise cancelled
