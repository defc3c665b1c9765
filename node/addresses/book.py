"""What an agent's contacts stand for just now, and which of their addresses it uses."""

import asyncio
import math
import random
from collections.abc import Iterable
from itertools import islice

from maxgossip.node.addresses.reachability import ping
from maxgossip.protocol.discovery.peers import MOST_PEERS
from maxgossip.protocol.machine import AgentMachine
from maxgossip.protocol.wire.addresses import WILDCARDS, Address, is_numeric, parse_address
from maxgossip.runtime import clock
from maxgossip.runtime.binding import Binding
from maxgossip.runtime.names import family_of, is_local, resolve, route_to
from maxgossip.runtime.udp import Driver

AGAIN_IF_SILENT_S = 1.0
AGAIN_S = 30.0
SILENT_S = 2.0
SILENT_EXCHANGES = 3
PING_IF_SILENT_S = 1.0
PING_S = 5.0
MOST_PINGED = 64
MOST_ROUTED = 4


class AddressBook:
    """Tells the machine what each contact stands for, for as long as that can change."""

    def __init__(self, machine: AgentMachine, driver: Driver, binding: Binding) -> None:
        self.names = tuple(dict.fromkeys((*machine.settings.coordinators, *machine.settings.peers)))
        self._machine = machine
        self._driver = driver
        self._binding = binding
        self._found: dict[str, list[Address]] = {}
        self._failing: set[str] = set()
        self._answered: set[Address] = set()  # when a ping last heard from any
        self._aliases: dict[Address, Address] = {}
        self._pinged_at = -math.inf

    @property
    def cut_off(self) -> bool:
        machine = self._machine
        # Many named peers take long to fall silent one by one.
        between = machine.algorithm.stride * machine.settings.interval
        patience = max(SILENT_S, SILENT_EXCHANGES * between)
        if machine.peers and clock.now() > machine.endpoint.received_at + patience:
            return True
        return not (
            any(map(machine.directory.answers, self.names)) if self.names else machine.peers
        )

    async def follow(self, name: str) -> None:
        address = parse_address(name)
        while True:
            try:
                self._found[name] = await resolve(address)
                if self._tell(name):
                    self._failing.discard(name)
            except OSError as error:
                # The last addresses stay in use: the fault may be the name server's alone.
                self._fail(name, error.strerror)
            self._driver.flush()
            if is_numeric(address[0]):
                return
            due = clock.now() + AGAIN_S
            await asyncio.sleep(AGAIN_IF_SILENT_S)
            while self._machine.directory.answers(name) and clock.now() < due:  # noqa: ASYNC110
                await asyncio.sleep(AGAIN_IF_SILENT_S)

    def tell_all(self) -> None:
        for name in self._found:
            self._tell(name)

    def routes(self) -> list[str]:
        """The local addresses that lead to the cluster, best first."""
        everywhere, host = self._everywhere(), self._binding.host
        answered = [at for at in everywhere if at in self._answered]
        if host == "::":
            targets = [at for found in self._found.values() for at in self._usable(found)]
        elif answered:
            targets = _of_family(answered, min(answered, key=lambda at: ":" in at[0])[0])
        else:
            targets = _of_family(everywhere, host) or (everywhere if self._may_choose else [])
        # A name of this very agent leads nowhere but here.
        others = (at for at in targets if not self._is_own(at))
        return _routes(others) or _routes(sorted(self._machine.peers.sample(MOST_PEERS)))

    async def explore(self) -> None:
        """Try the addresses that the agent's own socket does not, where that may help."""
        peers, endpoint = self._machine.peers, self._machine.endpoint
        if stale := [at for at, alias in self._aliases.items() if alias not in peers]:
            self._aliases = {at: to for at, to in self._aliases.items() if at not in stale}
            self.tell_all()
        if clock.now() < self._pinged_at + (PING_IF_SILENT_S if self.cut_off else PING_S):
            return
        choices, twins = self._choices(), self._twins()
        if not (choices or twins):
            return
        echoes = await ping([*choices, *twins], endpoint)
        self._pinged_at = clock.now()
        self._answered = set(choices).intersection(echoes) or self._answered
        aliases = {at: echoes[at] for at in twins if echoes.get(at, at) != at}
        if aliases:  # a datagram may come from an address that cannot be reached
            reached = await ping(aliases.values(), endpoint)
            self._aliases |= {at: alias for at, alias in aliases.items() if alias in reached}
        self.tell_all()

    @property
    def _may_choose(self) -> bool:
        """Whether the user has left its network and its family open."""
        return not (self._binding.name.given or self._machine.settings.advertised)

    def _is_own(self, address: Address) -> bool:
        return address[1] == self._binding.ports.address[1] and is_local(address[0])

    def _everywhere(self) -> list[Address]:
        return [at for name in self.names for at in self._found.get(name, ())]

    def _choices(self) -> list[Address]:
        """Addresses between which the agent may choose, if it has cause to."""
        host, directory = self._binding.host, self._machine.directory
        if host == "::":
            open_names = [
                found
                for name, found in self._found.items()
                if _has_both(found) and (not directory.answers(name) or ":" in self._lead(found))
            ]
            return _some([at for found in open_names for at in found])
        if host in WILDCARDS or not self._may_choose:
            return []
        everywhere = self._everywhere()
        # Newcomers take IPv4 wherever it works, so those on IPv6 must come back to meet them.
        if ":" in host and any(map(_has_both, self._found.values())):
            return _some(everywhere)
        if self.cut_off and len(everywhere) > 1 and set(map(route_to, everywhere)) - {None, host}:
            return _some(everywhere)
        return []

    def _twins(self) -> list[Address]:
        """Named peers that are not heard, while a stranger speaks from the same port."""
        peers, names = self._machine.peers, self._machine.settings.peers
        found = [at for name in names for at in self._usable(self._found.get(name, []))]
        named = {self._aliases.get(at, at) for at in found}
        ports = {at[1] for at in peers if at not in named}
        return _some([at for at in named if at[1] in ports and peers.awaited(at)])

    def _lead(self, found: list[Address]) -> str:
        """The host whose family a socket of both takes, so that one peer is not two."""
        best = [at for at in found if at in self._answered] or [at for at in found if route_to(at)]
        return (best or found)[0][0]

    def _usable(self, found: list[Address]) -> list[Address]:
        host = self._binding.host
        if host != "::":
            return _of_family(found, host)
        return _of_family(found, self._lead(found)) if _has_both(found) else found

    def _tell(self, name: str) -> bool:
        host = self._binding.host
        if not (usable := self._usable(self._found[name])):
            family = "IPv6" if ":" in host else "IPv4"
            self._fail(name, f"it has no {family} address, and this agent is bound to {host}")
            return False
        if host in WILDCARDS:  # hosts that share a command line each name themselves
            usable = [at for at in usable if not self._is_own(at)]
        self._machine.resolved(name, [self._aliases.get(at, at) for at in usable], clock.now())
        return True

    def _fail(self, name: str, error: str | None) -> None:
        if name not in self._failing:
            self._failing.add(name)
            self._machine.endpoint.emit("warning", "resolve_failed", name=name, error=error)


def _routes(targets: Iterable[Address]) -> list[str]:
    return list(dict.fromkeys(islice(filter(None, map(route_to, targets)), MOST_ROUTED)))


def _of_family(addresses: list[Address], host: str) -> list[Address]:
    return [at for at in addresses if family_of(at[0]) == family_of(host)]


def _has_both(addresses: list[Address]) -> bool:
    return len({family_of(host) for host, _ in addresses}) > 1


def _some(addresses: list[Address]) -> list[Address]:
    return random.sample(addresses, min(len(addresses), MOST_PINGED))
