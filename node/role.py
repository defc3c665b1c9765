"""An agent's part in the election, as its users and its guard see it.

The state machine knows only the time of its last step. So every answer here reads the clock
afresh, and an agent that wakes from a stall never says that it still leads.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from maxgossip.node.changes import SwitchoverError
from maxgossip.node.deadline import Deadline, Deadlines
from maxgossip.node.timetable import NEEDS_VOTERS
from maxgossip.protocol.belief import Leader
from maxgossip.protocol.machine import AgentMachine
from maxgossip.protocol.watch.algorithm import Watch
from maxgossip.protocol.watch.election.slots import Result, Timetable
from maxgossip.runtime import clock
from maxgossip.runtime.udp import Driver

T = TypeVar("T")
Ending = tuple[Result, dict[str, Any]]  # of a run, with fields for the log


class Role:
    def __init__(
        self, machine: AgentMachine, watch: Watch, driver: Driver, deadlines: Deadlines
    ) -> None:
        self._machine = machine
        self._watch = watch
        self._election = watch.election
        self._driver = driver
        self._deadlines = deadlines
        self._moved = asyncio.Event()

    @property
    def token(self) -> int | None:
        return self._election.token(clock.now())

    @property
    def work_token(self) -> int:
        """That of the term in which work runs, even once that work has been told to stop."""
        return self._election.tenure.candidate.token

    @property
    def leader(self) -> Leader | None:
        return self._watch.leader(clock.now())

    @property
    def heartbeat(self) -> float:
        return self._election.timing.heartbeat

    @contextlib.contextmanager
    def following(self, timetable: Timetable) -> Iterator[None]:
        """Within this it claims each slot while it leads, for `each_slot` to run."""
        slots = self._election.slots
        if slots is None:
            raise ValueError(f"voters: {NEEDS_VOTERS}")
        if slots.timetable:
            raise RuntimeError("a cluster has one schedule: give each job a cluster of its own")
        self._step(lambda: slots.follow(timetable))
        try:
            yield
        finally:
            self._step(lambda: slots.follow(None))

    async def each_slot(self, run: Callable[[int], Awaitable[Ending]]) -> None:
        """A job for `lead`."""
        slots = self._election.slots
        assert slots
        while True:
            while not (slots.due and self.start_work() and slots.due):
                await self._moved.wait()
            ending: Ending = ("stopped", {})
            try:
                ending = await run(self._step(slots.begin))
            finally:
                self._step(partial(slots.end, ending[0], **ending[1]))

    def _step(self, call: Callable[[], T]) -> T:
        self._machine.endpoint.now = clock.now()
        result = call()
        self._watch.settle()
        self._driver.flush()
        return result

    def status(self) -> dict[str, Any]:
        election, leader, token = self._election, self.leader, self.token
        flaw = election.electorate.flaw
        remaining = round(election.tenure.kill_by - clock.now(), 3) if token else None
        return {
            "is_leader": token is not None,
            "token": token,
            "leader": leader and leader.name,
            "leader_address": leader and leader.address,
            "leader_tags": leader and leader.tags,
            "leader_token": leader and leader.token,
            "waiting": election.states.obstacle,
            "voters": election.named and election.named.roll.status(),
            "schedule": slots.status() if (slots := election.slots) and slots.timetable else None,
            "lease": {
                "seconds": round(election.timing.lease, 6),
                "remaining": remaining,
                "promise": flaw is None,
                "why_not": flaw,
                "crowded": flaw == "crowded",
            },
        }

    async def switchover(self, to: str | None) -> Leader:
        if self._machine.leaving:
            raise SwitchoverError("this agent has left")
        switchover = self._watch.switch_over(to, clock.now())
        self._driver.flush()
        while not (switchover.done or self._machine.leaving):
            await self._moved.wait()
        if not switchover.done:
            raise SwitchoverError("this agent left before the switchover ended")
        if switchover.error or (leader := self.leader) is None:
            raise SwitchoverError(switchover.error or "the new leader has stopped already")
        return leader

    def start_work(self) -> bool:
        allowed = self._watch.start_work(clock.now())
        self._driver.flush()
        return allowed

    async def start_work_when_allowed(self) -> None:
        while not self.start_work():
            await self._moved.wait()

    def work_ended(self) -> None:
        self._watch.work_ended(clock.now())
        self._driver.flush()

    def resign(self) -> None:
        self._watch.resign(clock.now())
        self._driver.flush()

    async def hand_over(self) -> None:
        """Call it last before leaving. It returns at once unless its vote may be needed."""
        self.resign()
        while (left := self._election.votes_until - clock.now()) > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(left):
                    await self._moved.wait()

    def moved(self) -> None:
        """Call it before the state is published, so that no work starts without a deadline."""
        tenure, latest = self._election.tenure, self._deadlines.latest
        if self._election.states.term and not (latest and latest.kill_by == tenure.kill_by):
            times = tenure.stop_by, tenure.kill_by, tenure.dead_by
            self._deadlines.publish(Deadline(*times, self._watch.outbox.last_word()))
        self._moved.set()
        self._moved.clear()


NO_ROLE: dict[str, Any] = dict.fromkeys(
    ("token", "leader", "leader_address", "leader_tags", "leader_token", "waiting", "lease")
)
NO_ROLE |= dict.fromkeys(("voters", "schedule"))
