"""What can be done to a live cluster, whatever runs it."""

from typing import Literal, Protocol

from maxgossip.observe.analysis.lives import Life
from maxgossip.protocol.values import Value

Action = Literal["stop", "kill", "pause", "unpause", "disconnect", "connect"]

MOST_AGENTS = 250  # no more are added


class Controls(Protocol):
    """What cannot be done raises ReportError, with the cause."""

    def target(self, life: Life) -> str:
        """The name by which `act` knows the agent of these log lines."""

    async def running(self) -> list[str]:
        """The running agents' targets, in an order that the same history repeats."""

    async def act(self, action: Action, target: str) -> None: ...

    async def add(self, value: Value | None) -> str:
        """Start an agent, with None on a value like the others', and return its name."""
