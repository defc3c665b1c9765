"""How an agent finds its peers: the ones that its user named, and its coordinators' listings."""

import math
from collections.abc import Sequence

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.discovery.messages import Challenge, Full, Listing, Register, Unregister
from maxgossip.protocol.discovery.registration import Registration
from maxgossip.protocol.settings import MOST_COORDINATORS, MOST_NAMED_PEERS
from maxgossip.protocol.wire.addresses import WILDCARDS, Address, unpack_address


class Directory:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._claim = context.address
        self._named: dict[str, Sequence[Address]] = {}
        # A name may stand for several coordinators, and each of them must list every agent.
        self._registrations: dict[tuple[str, Address], Registration] = {}

    @property
    def deadline(self) -> float:
        return min((each.deadline for each in self._registrations.values()), default=math.inf)

    def resolved(self, name: str, addresses: Sequence[Address]) -> None:
        context = self._context
        if name in context.settings.coordinators:
            old = self._registrations
            self._registrations = {key: each for key, each in old.items() if key[0] != name}
            for address in addresses[:MOST_COORDINATORS]:
                self._registrations[name, address] = old.get((name, address)) or Registration(
                    name, address, self._claim, context
                )
        if name in context.settings.peers:
            self._named[name] = addresses
            named = [at for each in self._named.values() for at in each if at != context.address]
            context.peers.name(named[:MOST_NAMED_PEERS])

    def answers(self, name: str) -> bool:
        """False where resolving this coordinator's or peer's name again might help."""
        if name in self._context.settings.coordinators:
            return {each.answering for each in self._under(name)} == {True}
        return not set(self._context.peers).isdisjoint(self._named.get(name, ()))

    def registered(self) -> dict[str, bool]:
        names = self._context.settings.coordinators
        return {name: any(each.registered for each in self._under(name)) for name in names}

    def wake(self) -> None:
        for registration in self._registrations.values():
            if self._context.endpoint.now >= registration.deadline:
                registration.wake()
                self._count()

    def receive(
        self, message: Register | Unregister | Challenge | Listing | Full, source: Address
    ) -> None:
        context, registrations = self._context, self._registrations.values()
        asker = next((each for each in registrations if each.token == message.token), None)
        if asker is None or isinstance(message, Register | Unregister):
            context.endpoint.drop("unexpected", "a discovery message that nobody asked for", source)
            return
        asker.receive(message)
        if isinstance(message, Listing):
            if context.address[0] in WILDCARDS:
                context.address = unpack_address(message.address, source[0])
            sample = [unpack_address(peer, source[0]) for peer in message.peers]
            asker.everyone = sample if message.complete else None
            lists = [each.everyone for each in registrations if each.registered]
            everyone = None if None in lists else [at for each in lists for at in each or ()]
            context.peers.listed(sample, everyone)
            self._count()

    def leave(self) -> None:
        for registration in self._registrations.values():
            registration.leave()

    def _under(self, name: str) -> list[Registration]:
        return [each for each in self._registrations.values() if each.name == name]

    def _count(self) -> None:
        self._context.listed_size = max(each.size for each in self._registrations.values())
