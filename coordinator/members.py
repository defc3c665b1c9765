"""The registrations that a coordinator holds. Adding, removing and sampling take constant time."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random


@dataclass(slots=True)
class Member:
    address: bytes
    name: str
    token: int
    refreshed: float
    expires: float
    slot: int = 0


class Members:
    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._by_address: dict[bytes, Member] = {}
        self._slots: list[bytes] = []

    def __len__(self) -> int:
        return len(self._slots)

    def __iter__(self) -> Iterator[Member]:
        return iter(self._by_address.values())

    def get(self, address: bytes) -> Member | None:
        return self._by_address.get(address)

    def add(self, member: Member) -> None:
        member.slot = len(self._slots)
        self._slots.append(member.address)
        self._by_address[member.address] = member

    def remove(self, member: Member) -> None:
        last = self._by_address[self._slots[-1]]
        last.slot = member.slot
        self._slots[last.slot] = last.address
        self._slots.pop()
        del self._by_address[member.address]

    def sample(self, count: int, without: bytes) -> list[bytes]:
        drawn = self._rng.sample(self._slots, min(count + 1, len(self._slots)))
        return [address for address in drawn if address != without][:count]
