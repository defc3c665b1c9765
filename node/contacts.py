"""The coordinators and peers that a user named: where they are, and how to get there."""

import asyncio
import contextlib
import socket
from collections.abc import Iterable, Sequence
from functools import partial
from time import monotonic

from maxgossip.protocol.agent import AgentMachine
from maxgossip.protocol.wire.addresses import (
    LOOPBACK,
    WILDCARDS,
    Address,
    format_address,
    is_numeric,
    parse_address,
)
from maxgossip.runtime.names import is_local, resolve, route_to
from maxgossip.runtime.service import Service, checked
from maxgossip.runtime.udp import Driver

FIRST_LOOK_S = 0.15
AGAIN_IF_SILENT_S = 1.0
AGAIN_S = 30.0

Contact = str | Address | Service
Contacts = Contact | Iterable[Contact]


def read_contacts(argument: str, given: Contacts, port: int | None) -> tuple[str, ...]:
    """Each as HOST:PORT. `port` stands in for one that is left out."""
    read = partial(parse_address, host=LOOPBACK, port=port)
    addresses = (checked(argument, read, text) for text in _texts(given))
    return tuple(dict.fromkeys(map(format_address, addresses)))


def _texts(given: object) -> list[str]:
    match given:
        case Service():
            host, port = given.reached_at()
            return [format_address((LOOPBACK if host in WILDCARDS else host, port))]
        case str():
            return given.replace(",", " ").split() or [given]
        case (str(host), int(port)):
            return [format_address((host, port))]
        case Iterable() if not isinstance(given, bytes):
            return [text for each in given for text in _texts(each)]
    return [str(given)]


async def address_toward(contacts: Sequence[str]) -> Address:
    """Where to bind with no setting: on the route to the first contact that can be found."""
    if not contacts:
        return "127.0.0.1", 0
    for contact in contacts[:3]:
        with contextlib.suppress(OSError):  # TimeoutError too
            async with asyncio.timeout(FIRST_LOOK_S):
                found = await resolve(parse_address(contact))
            if host := route_to(found[0]):
                return host, 0
    # The name may resolve later, to any network.
    return "::" if socket.has_dualstack_ipv6() else "0.0.0.0", 0


async def follow(name: str, bound_host: str, machine: AgentMachine, driver: Driver) -> None:
    """Tell the machine what `name` stands for, for as long as that can change."""
    address = parse_address(name)
    failing = False
    while True:
        try:
            found = _usable(await resolve(address), bound_host)
            if bound_host in WILDCARDS:  # hosts that share a command line each name themselves
                found = [at for at in found if at[1] != machine.address[1] or not is_local(at[0])]
            machine.resolved(name, found, monotonic())
            failing = False
        except OSError as error:
            # The last addresses stay in use: the fault may be the name server's alone.
            if not failing:
                machine.endpoint.emit("warning", "resolve_failed", name=name, error=error.strerror)
            failing = True
        driver.flush()
        if is_numeric(address[0]):
            return
        due = monotonic() + AGAIN_S
        await asyncio.sleep(AGAIN_IF_SILENT_S)
        while machine.directory.answers(name) and monotonic() < due:  # noqa: ASYNC110
            await asyncio.sleep(AGAIN_IF_SILENT_S)


def _usable(addresses: list[Address], bound_host: str) -> list[Address]:
    """Those of one family, so that a host with both is one peer and not two."""
    ipv6 = ":" in (addresses[0][0] if bound_host == "::" else bound_host)
    usable = [address for address in addresses if (":" in address[0]) == ipv6]
    if not usable:
        family = "IPv6" if ipv6 else "IPv4"
        raise OSError(0, f"it has no {family} address, and this agent is bound to {bound_host}")
    return usable
