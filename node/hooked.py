"""The agent of the command line: an `Agent` with its hooks, and a command to run while it leads."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any

from maxgossip.node.agent import Agent
from maxgossip.node.hooks import OnChange, ValueCommand
from maxgossip.protocol.values import Value

SETBACK_INTERVALS = 5
FAREWELL_LEAD_S = 0.5  # so that the last hook lets go before the next holder's takes over


@dataclass(frozen=True)
class Hooks:
    value_command: str | None
    value_interval: float
    value_failures: int
    on_change: str | None
    command_timeout: float


class HookedAgent(Agent):
    def __init__(
        self, value: Value | None, hooks: Hooks, ask_first: bool, **arguments: Any
    ) -> None:
        """With `ask_first`, the value command is run before the agent joins."""
        super().__init__(value, **arguments)
        timeout, log = hooks.command_timeout, self._dispatch
        self._hooks = hooks
        self._ask_first = ask_first
        self._source = (
            ValueCommand(hooks.value_command, timeout, log) if hooks.value_command else None
        )
        self._on_change = OnChange(hooks.on_change, timeout, log) if hooks.on_change else None
        self._tasks: list[asyncio.Task[None]] = []

    async def run_command(self, command: Sequence[str]) -> int | None:
        """The command's exit code, or None if the agent leaves first."""
        from maxgossip.node.job import run_job

        return await self.lead(lambda: run_job(command, self._settings.grace, self._sockets))

    def status(self) -> dict[str, Any]:
        if self._source is None:
            return super().status()
        about = {"failures": self._source.in_a_row, "error": self._source.error}
        return super().status() | {"value_command": about}

    def _why_not_ready(self) -> str | None:
        if self._source and self._source.in_a_row >= (self._hooks.value_failures or 1):
            return f"its --value-command fails: {self._source.error}"
        return super()._why_not_ready()

    async def _start(self, stack: AsyncExitStack) -> None:
        hooks, source = self._hooks, self._source
        if source and self._ask_first:
            # It never joins with a made-up value, which could become the maximum.
            first = (
                source.run() if hooks.value_failures else source.next_value(hooks.value_interval)
            )
            self.set_value(await first)
        await super()._start(stack)
        if source:
            wait = hooks.value_interval if self._ask_first else 0
            feed = source.feed(self, hooks.value_interval, wait, hooks.value_failures)
            self._tasks.append(asyncio.create_task(feed))
        if self._on_change:
            follow = self._on_change.follow(
                self._states, SETBACK_INTERVALS * self._settings.interval
            )
            self._tasks.append(asyncio.create_task(follow))

    async def _leave(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._on_change:
            self._tasks.append(asyncio.create_task(self._on_change.farewell()))
            await asyncio.wait(self._tasks[-1:], timeout=FAREWELL_LEAD_S)
        await super()._leave()
        if self._tasks:
            await asyncio.wait(self._tasks)
