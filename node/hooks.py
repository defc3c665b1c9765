"""`--value-command` and `--on-change`: an agent for programs in any language."""

import asyncio
import math
from collections.abc import Callable
from time import monotonic

from maxgossip.node.agent import Agent
from maxgossip.node.shell import MOST_OUTPUT_BYTES, CommandFailed, run_shell
from maxgossip.protocol.values import Value, parse_value
from maxgossip.protocol.wire.endpoint import Event

LOG_EVERY_S = 30.0
BETWEEN_RUNS_S = 0.1


class _Hook:
    option: str

    def __init__(self, command: str, timeout: float, log: Callable[[Event], None]) -> None:
        self._command = command
        self._timeout = timeout
        self._log = log
        self._failures = 0
        self._quiet_until = -math.inf

    def _failed(self, error: Exception) -> None:
        self._failures += 1
        if monotonic() >= self._quiet_until:
            self._quiet_until = monotonic() + LOG_EVERY_S
            fields = {"option": self.option, "error": str(error), "count": self._failures}
            self._log(Event("warning", "command_failed", fields))


class ValueCommand(_Hook):
    option = "--value-command"

    async def next_value(self, every: float) -> Value:
        """Run the command until it gives a number."""
        while True:
            try:
                output = await run_shell(self._command, self._timeout, {})
                if len(output) > MOST_OUTPUT_BYTES:
                    raise ValueError(f"it printed more than {MOST_OUTPUT_BYTES} bytes")
                return parse_value(output.decode("utf-8-sig", errors="replace").strip())
            except (CommandFailed, ValueError) as error:
                self._failed(error)
            await asyncio.sleep(every)

    async def feed(self, agent: Agent, every: float, first_after: float) -> None:
        await asyncio.sleep(first_after)
        while True:
            agent.set_value(await self.next_value(every))
            await asyncio.sleep(every)


class OnChange(_Hook):
    option = "--on-change"

    async def follow(self, agent: Agent) -> None:
        """One run at a time; what changes during a run becomes one more."""
        previous = ""
        async for change in agent.changes():
            # Names come from the network, so they go in the environment and never in the command.
            variables = {
                "MAXGOSSIP_ESTIMATE": str(change.estimate),
                "MAXGOSSIP_PREVIOUS": previous,
                "MAXGOSSIP_HOLDER": change.holder.name if change.holder else "",
                "MAXGOSSIP_HOLDER_ADDRESS": change.holder.address if change.holder else "",
                "MAXGOSSIP_IS_HOLDER": str(int(change.is_holder)),
            }
            previous = str(change.estimate)
            try:
                await run_shell(self._command, self._timeout, variables)
            except CommandFailed as error:
                self._failed(error)
            await asyncio.sleep(BETWEEN_RUNS_S)
