"""One agent on the caller's loop."""

import asyncio
import os
import secrets
import socket
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import AsyncExitStack
from random import Random
from time import monotonic
from typing import Any, Literal

from maxgossip.node.changes import Change, Changes
from maxgossip.node.contacts import address_toward, follow
from maxgossip.protocol.agent import AgentMachine
from maxgossip.protocol.belief import Holder
from maxgossip.protocol.registry import find_algorithm
from maxgossip.protocol.settings import (
    DEFAULT_CLUSTER,
    DEFAULT_INTERVAL_S,
    DEFAULT_STATUS_INTERVAL_S,
    Settings,
    Threshold,
    parse_threshold,
)
from maxgossip.protocol.text import printable
from maxgossip.protocol.values import Aggregate, Value, check_value
from maxgossip.protocol.wire.addresses import Address, format_address, parse_address
from maxgossip.protocol.wire.endpoint import Event
from maxgossip.runtime.names import resolve_own
from maxgossip.runtime.service import Service, checked, own_address


def default_name() -> str:
    host = printable(socket.gethostname()).encode()[:56].decode(errors="ignore")
    return f"{host}-{secrets.token_hex(3)}"


class Agent(Service):
    """Takes part in a cluster for the length of an `async with` block, then leaves gracefully.

    The arguments are the options of `maxgossip agent`; a bad one raises ValueError. `on_event` gets
    what that command would log, and with `trace` an event for every message. Use an agent only
    from its loop's thread.
    """

    def __init__(
        self,
        value: Value,
        *,
        coordinator: str | Sequence[str] = (),
        peers: str | Sequence[str] = (),
        bind: str | None = None,
        advertise: str | None = None,
        name: str | None = None,
        cluster: str = DEFAULT_CLUSTER,
        algorithm: Literal["hybrid", "counter", "timeout", "watch"] = "hybrid",
        aggregate: Aggregate = "max",
        interval: float = DEFAULT_INTERVAL_S,
        threshold: Threshold = "auto",
        smoothing: float | None = None,
        failure_timeout: float | None = None,
        key_file: str | os.PathLike[str] | None = None,
        http: str | None = None,
        http_token: str | None = None,
        on_event: Callable[[Event], None] | None = None,
        trace: bool = False,
        status_interval: float = DEFAULT_STATUS_INTERVAL_S,
    ) -> None:
        super().__init__(key_file, http, on_event)
        find_algorithm(algorithm)
        self._settings = Settings(
            default_name() if name is None else name,
            cluster,
            algorithm,
            aggregate,
            interval,
            checked("threshold", parse_threshold, threshold),
            smoothing,
            failure_timeout,
            _contacts("coordinator", coordinator),
            _contacts("peers", peers),
            trace,
            status_interval,
        )
        self._value = checked("value", check_value, value)
        self._own = None if bind is None else own_address("bind", bind)
        self._advertise = None if advertise is None else own_address("advertise", advertise)
        self._http_token = http_token
        self._running: AgentMachine | None = None
        self._changes = Changes()
        self._left = asyncio.Event()

    @property
    def name(self) -> str:
        return self._settings.name

    @property
    def address(self) -> str:
        """What other agents can pass in `peers`."""
        return format_address(self._machine.address)

    @property
    def value(self) -> Value:
        return self._value

    @property
    def estimate(self) -> Value:
        """The largest value in the cluster (under `min`, the smallest), as far as it knows."""
        return self._machine.estimate.value

    @property
    def holder(self) -> Holder | None:
        """Who holds the estimate. None under the paper's algorithms, whose agents are anonymous."""
        return self._machine.algorithm.belief().holder

    @property
    def runners_up(self) -> list[Holder]:
        """Up to three agents that rank next, best first. Empty except under `watch`."""
        return self._machine.algorithm.belief().runners_up

    @property
    def is_holder(self) -> bool:
        """Whether the estimate is its own value. Only `watch` picks one among equal values."""
        return self._machine.algorithm.belief().is_holder

    def set_value(self, value: Value) -> None:
        value = checked("value", check_value, value)
        if self._running and self._running.leaving:
            raise RuntimeError("this Agent has left")
        self._value = value
        if self._running:
            self._running.set_value(value, monotonic())
            self._driver.flush()

    def changes(self) -> AsyncGenerator[Change, None]:
        """The present belief, then each new one, until the agent leaves.

        Nothing queues up: a reader that falls behind skips to the latest.
        """
        return self._changes.follow()

    def status(self) -> dict[str, Any]:
        """What `GET /status` returns."""
        machine = self._machine
        return {
            "agent": self.name,
            "holder": None,
            "is_holder": self.is_holder,
            **machine.status(),
            "peers": [format_address(peer) for peer in machine.peers],
            "coordinators": machine.directory.registered(),
            "settings": machine.settings_in_force(),
        }

    @property
    def _machine(self) -> AgentMachine:
        if self._running is None:
            raise RuntimeError("this Agent has not started: use it in `async with`")
        return self._running

    async def _start(self, stack: AsyncExitStack) -> None:
        stack.callback(self._changes.close)
        contacts = (*self._settings.coordinators, *self._settings.peers)
        sock = await self._bind(stack, self._own or await address_toward(contacts))
        bound: Address = sock.getsockname()[:2]
        host, port = await resolve_own("advertise", self._advertise) if self._advertise else bound
        if self._http:
            from maxgossip.node.routes import routes  # slow to load, so before gossip starts

        machine = AgentMachine(
            self._settings,
            self._value,
            (host, port or bound[1]),
            socket.gethostname(),
            Random(),
            monotonic(),
            self._seal,
        )
        if not contacts and self._own is None:
            hint = "with no --coordinator, --peer or --bind, nobody is likely to find this agent"
            machine.endpoint.emit("warning", "no_contacts", hint=hint)
        self._driver = self._new_driver(machine, sock)
        self._running = machine
        await stack.enter_async_context(self._driver)
        stack.push_async_callback(self._leave)
        for name in contacts:
            task = asyncio.create_task(follow(name, bound[0], machine, self._driver))
            stack.callback(task.cancel)
        if self._http:
            await self._serve(stack, routes(self, self._http_token))
            stack.callback(self._changes.close)  # streams end before the server cuts them off

    async def _leave(self) -> None:
        self._changes.close()
        self._machine.leave(monotonic())
        self._driver.flush()
        await self._left.wait()

    def _moved(self) -> None:
        belief = self._machine.algorithm.belief()
        self._changes.publish(Change(belief.estimate, belief.holder, belief.is_holder))
        if self._machine.left:
            self._left.set()


def _contacts(argument: str, given: str | Sequence[str]) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given
    addresses = (checked(argument, parse_address, text) for text in texts)
    return tuple(dict.fromkeys(map(format_address, addresses)))
