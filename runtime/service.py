"""What `Agent` and `Coordinator` share: a life within `async with`, keys, a socket and HTTP."""

import logging
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Any, Self, TypeVar

from maxgossip.protocol.wire.addresses import Address, format_address, parse_address
from maxgossip.protocol.wire.endpoint import Event, Machine
from maxgossip.runtime.keys import read_keys
from maxgossip.runtime.names import is_loopback, resolve_own
from maxgossip.runtime.udp import Driver, bind_socket

if TYPE_CHECKING:
    from aiohttp.web import Application

    from maxgossip.protocol.wire.seal import Seal

A = TypeVar("A")
T = TypeVar("T")


def checked(argument: str, check: Callable[[A], T], given: A) -> T:
    """`check(given)`, with the argument's name in front of its ValueError."""
    try:
        return check(given)
    except ValueError as error:
        raise ValueError(f"{argument}: {error}") from None


def own_address(argument: str, text: str) -> Address:
    return checked(argument, lambda given: parse_address(given, free_port=True), text)


def _log_warnings(event: Event) -> None:
    if event.level in ("warning", "error"):
        level = logging.WARNING if event.level == "warning" else logging.ERROR
        logging.getLogger("maxgossip").log(level, "%s: %r", event.name, event.fields)


class Service(ABC):
    def __init__(
        self,
        key_file: str | os.PathLike[str] | None,
        http: str | None,
        on_event: Callable[[Event], None] | None,
    ) -> None:
        self._key_file = key_file
        self._seal: Seal | None = None
        if key_file is not None:
            from maxgossip.protocol.wire import seal

            keys = checked("key_file", read_keys, key_file)
            self._seal = seal.Seal(keys, os.urandom(16), time.time(), time.monotonic())
        self._http = None if http is None else own_address("http", http)
        self._http_socket: socket.socket | None = None
        self._on_event = _log_warnings if on_event is None else on_event
        self._stack: AsyncExitStack | None = None

    async def __aenter__(self) -> Self:
        if self._stack is not None:
            raise RuntimeError(f"this {type(self).__name__} has been used; make a new one")
        self._stack = AsyncExitStack()
        try:
            await self._listen(self._stack)
            await self._start(self._stack)
        except BaseException:
            await self._stack.aclose()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._stack:
            await self._stack.aclose()

    @property
    def http_address(self) -> str | None:
        """Where HTTP is served, with the port filled in."""
        return format_address(self._http) if self._http else None

    def reload_keys(self) -> None:
        """Read the key file again. On a ValueError the keys in use stay."""
        if self._seal is None or self._key_file is None:
            raise ValueError("it was started without a key file")
        keys = read_keys(self._key_file)
        self._seal.set_keys(keys)
        self._dispatch(Event("info", "keys_reloaded", {"keys": len(keys)}))

    @abstractmethod
    def status(self) -> dict[str, Any]: ...

    @abstractmethod
    async def _start(self, stack: AsyncExitStack) -> None: ...

    def _moved(self) -> None:  # noqa: B027
        """Called after each step that may have changed what the machine believes."""

    def _dispatch(self, event: Event) -> None:
        if event.name == "started":
            event.fields["http"] = self.http_address
        self._on_event(event)

    async def _listen(self, stack: AsyncExitStack) -> None:
        """Take the HTTP port first, so that a bad one fails before the cluster hears of us."""
        if self._http:
            from maxgossip.runtime.http import listen

            self._http_socket = stack.enter_context(listen(await resolve_own("http", self._http)))
            self._http = self._http_socket.getsockname()[:2]

    async def _bind(self, stack: AsyncExitStack, address: Address) -> socket.socket:
        return stack.enter_context(bind_socket(await resolve_own("bind", address)))

    def _new_driver(self, machine: Machine, sock: socket.socket) -> Driver:
        bound = sock.getsockname()[:2]
        if self._seal is None and not is_loopback(bound[0]):
            hint = "whoever can reach this address can mislead the cluster; see --key-file"
            machine.endpoint.emit(
                "warning", "unauthenticated", address=format_address(bound), hint=hint
            )
        return Driver(machine, sock, self._dispatch, self._moved)

    async def _serve(self, stack: AsyncExitStack, app: "Application") -> None:
        from maxgossip.runtime.http import serving

        assert self._http_socket, "only called where an HTTP address was given"
        await stack.enter_async_context(serving(app, self._http_socket, self._dispatch))
