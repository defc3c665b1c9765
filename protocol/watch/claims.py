"""What an agent knows of who leads, and of who has lately asked to.

The seat travels with all gossip. A claim is remembered by those that it was put to, for long
enough that the seat which may follow it has spread.
"""

from maxgossip.protocol.values import INT64_MAX
from maxgossip.protocol.watch.messages import MOST_CLAIMANTS, Seat
from maxgossip.protocol.watch.table import Entry


class Claims:
    def __init__(self, memory_s: float) -> None:
        self.term = 0
        self.held = False
        self.leader: Entry | None = None  # the latest, whether or not it still leads
        self.claimants: dict[int, Entry] = {}
        self._memory_s = memory_s

    def seat(self, now: float) -> Seat | None:
        return Seat(self.term, self.held, self.leader.record(now)) if self.leader else None

    def is_later(self, seat: Seat) -> bool:
        card, stamp, _ = seat.record
        known = self.leader
        return not known or (seat.term, card.id, stamp) > (self.term, known.card.id, known.stamp)

    def hear_seat(self, seat: Seat, sender: str, now: float) -> None:
        if self.is_later(seat):
            entry = Entry.of(seat.record, sender, now)
            if self.leader and self.leader.card.id == entry.card.id:
                self.leader.follow(entry)
            else:
                self.leader = entry
            self.term, self.held = seat.term, seat.held
            self.settle_claim(entry.card.id, entry.stamp)

    def take_seat(self, own: Entry) -> None:
        self.term, self.held, self.leader = min(self.term + 1, INT64_MAX), True, own

    def hear_claim(self, entry: Entry) -> None:
        known = self.claimants.get(entry.card.id)
        if known is None:
            self.claimants[entry.card.id] = entry
            if len(self.claimants) > MOST_CLAIMANTS:
                del self.claimants[min(self.claimants, key=lambda id: self.claimants[id].born)]
        elif entry.stamp > known.stamp:
            known.follow(entry)

    def settle_claim(self, id: int, stamp: int) -> None:
        """By `stamp`, this agent had either taken the seat or given up its claim."""
        if id in self.claimants and self.claimants[id].stamp <= stamp:
            del self.claimants[id]

    def expire(self, now: float) -> None:
        for id in [id for id, each in self.claimants.items() if now > each.born + self._memory_s]:
            del self.claimants[id]
