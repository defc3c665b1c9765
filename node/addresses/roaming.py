"""Keeps an agent reachable while its host's addresses and routes change, or says why it is not."""

import asyncio
from contextlib import closing

from maxgossip.node.addresses.book import AddressBook
from maxgossip.node.tcp import AgentLifelines
from maxgossip.protocol.machine import AgentMachine
from maxgossip.protocol.wire.addresses import WILDCARDS, Address, format_address
from maxgossip.runtime import clock
from maxgossip.runtime.binding import LOOK_EVERY_S, Binding, OwnName
from maxgossip.runtime.names import family_of, is_local, is_loopback
from maxgossip.runtime.netlink import HostChanges
from maxgossip.runtime.udp import Driver

LOOKS_TO_WARN = 3
# A look costs as much as an exchange, so they thin out while there is no cause.
LOOKS_TO_REST = 5
REST_INTERVALS = 25
LEAST_REST, MOST_REST = 5, 30  # times as far apart


class Advertisement:
    """Where an agent tells others to reach it: `--advertise`, completed from where it listens."""

    def __init__(self, given: Address, first: str) -> None:
        self.name = OwnName(given[0], first)
        self._port = given[1]
        self._host = first
        # Any other is a router's, of which this host can tell nothing.
        self._was_local = bool(given[0]) and is_local(first)

    def address(self, bound: Address) -> Address:
        hosts = self.name.candidates(self._host)
        if hosts and hosts[0] != self._host:
            self._host = next(filter(is_local, hosts), hosts[0])
            self._was_local = is_local(self._host)
        gone = not self.name.given or (self._was_local and not is_local(self._host))
        return bound[0] if gone else self._host, self._port or bound[1]


class Roaming:
    def __init__(
        self,
        machine: AgentMachine,
        driver: Driver,
        binding: Binding,
        advertisement: Advertisement,
        book: AddressBook,
        lifelines: AgentLifelines | None,
    ) -> None:
        self._machine = machine
        self._driver = driver
        self._binding = binding
        self._advertisement = advertisement
        self._book = book
        self._lifelines = lifelines
        self._advertised = machine.address
        self._routes: list[str] = []
        self._trouble: str | None = None
        self._looks = 0

    async def follow(self) -> None:
        self._routes = self._book.routes()
        rest = REST_INTERVALS * self._machine.settings.interval
        rest = min(max(rest, LEAST_REST * LOOK_EVERY_S), MOST_REST * LOOK_EVERY_S)
        with closing(HostChanges()) as host:
            while True:
                for _ in range(LOOKS_TO_REST):
                    await asyncio.sleep(LOOK_EVERY_S)
                    await self._review()
                while not (self._book.cut_off or await host.wait(rest)):
                    await self._review()

    async def _review(self) -> None:
        await self._book.explore()
        await self._look()
        self._warn()
        self._driver.flush()

    async def _look(self) -> None:
        binding, routes = self._binding, self._book.routes()
        same_family = family_of(binding.host) in map(family_of, routes)
        if moved := await binding.review(routes, astray=self._book.cut_off or not same_family):
            self._book.tell_all()
            if self._lifelines:
                self._lifelines.use(binding.ports)
        advertised = self._advertisement.address(binding.ports.address)
        # A new route changes the address that a wildcard is listed under, and may cut off another.
        rerouted = bool(routes and self._routes) and routes[0] not in self._routes
        if moved or rerouted or advertised != self._advertised:
            self._machine.moved(advertised, clock.now())
        self._advertised, self._routes = advertised, routes or self._routes
        # The route to a peer on this very host counts only where there is no other.
        outward = [each for each in routes if not is_loopback(each)] or routes
        own = self._machine.directory.own_host
        if advertised[0] in WILDCARDS and outward and own not in outward:
            self._machine.set_own_host(outward[0], clock.now())

    def _warn(self) -> None:
        trouble = self._why_unreachable()
        self._looks = self._looks + 1 if trouble == self._trouble else 1
        self._trouble = trouble
        if trouble and self._looks == LOOKS_TO_WARN:
            address = format_address(self._machine.address)
            self._machine.endpoint.emit(
                "warning", "address_unreachable", address=address, hint=trouble
            )

    def _why_unreachable(self) -> str | None:
        machine, own = self._machine, self._machine.address[0]
        if own in WILDCARDS:
            return None
        listings = machine.directory.listings()
        advertised = machine.settings.advertised and self._advertised[0] not in WILDCARDS
        if advertised and listings and self._advertised not in (listed for listed, _ in listings):
            return (
                "its coordinator cannot reach it there, and lists it as"
                f" {format_address(listings[0][0])}; check --advertise and the forwarded port"
            )
        others = {host for _, sample in listings for host, _ in sample}
        if is_loopback(own) and not all(map(is_loopback, others)):
            return (
                "agents on other hosts cannot reach loopback; give --coordinator, and any --bind,"
                " an address that they can"
            )
        if self._binding.host != "::" and any(family_of(h) != family_of(own) for h in others):
            return "some agents use the other IP family; give all a --coordinator of the same one"
        return None
