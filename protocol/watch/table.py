"""The best four records that an agent knows, and its own.

For one owner the later stamp wins. Age never discards a record that is held; but one older than
the horizon is not let in, since the notice that retired it may have been forgotten.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from maxgossip.protocol.values import INT64_MAX, Value
from maxgossip.protocol.watch.messages import BEST, Card, Notice, Record
from maxgossip.protocol.watch.retired import MICROSECONDS, Retired
from maxgossip.protocol.wire.addresses import pack_address, unpack_address


@dataclass(slots=True, eq=False)
class Entry:
    card: Card
    stamp: int
    born: float  # when the owner stamped it, on this agent's clock
    doubted: bool = False  # it has outlived a verdict, and has answered no probe since
    spared_until: float = -math.inf  # no suspicion begins before this

    @classmethod
    def of(cls, record: Record, sender: str, now: float) -> "Entry":
        card, stamp, age = record
        return cls(_located(card, sender), stamp, now - age / MICROSECONDS)

    def record(self, now: float) -> Record:
        return self.card, self.stamp, min(int((now - self.born) * MICROSECONDS), INT64_MAX)

    def follow(self, later: "Entry") -> None:
        self.card, self.stamp, self.born = later.card, later.stamp, later.born

    def stamp_at(self, now: float) -> int:
        """The owner's clock at `now`, short by the time that the record spent in flight."""
        return min(self.stamp + int((now - self.born) * MICROSECONDS), INT64_MAX)


class Table:
    def __init__(
        self, card: Card, now: float, news_s: float, horizon_s: float, offered: bool
    ) -> None:
        self.own = Entry(card, 0, now)
        self.offered = offered  # False while this agent has no value
        self.best = [self.own] if offered else []
        self.others: dict[int, Entry] = {}  # the best, but for its own
        self.retired = Retired(news_s, horizon_s)
        self.horizon = horizon_s * MICROSECONDS
        self.reranked = False  # these three are for the caller to clear
        self.news = False
        self.wronged: tuple[Entry, Notice] | None = None  # a holder back from a private verdict
        self._epoch = now

    @property
    def holder(self) -> Entry | None:
        return self.best[0] if self.best else None

    def stamp(self, now: float) -> int:
        """A new stamp for its own record, later than any before."""
        own = self.own
        own.stamp = max(own.stamp + 1, int((now - self._epoch) * MICROSECONDS))
        return own.stamp

    def own_record(self, now: float) -> Record:
        return self.own.card, self.stamp(now), 0

    def records(self, now: float, shown: Sequence[Record] = ()) -> list[Record]:
        """What a peer lacks that has `shown` these. Its own record goes where it may matter."""
        stamps = {card.id: stamp for card, stamp, _ in shown}
        records = []
        for id, entry in self.others.items():
            if entry.stamp > stamps.get(id, -1):
                age = int((now - entry.born) * MICROSECONDS) or 1  # 0 is from the owner itself
                records.append((entry.card, entry.stamp, age))
        if self.offered and (len(self.others) < BEST or self.own.card.id in stamps):
            records.append(self.own_record(now))
        return records

    def merge(self, records: list[Record], sender: str, now: float) -> list[int]:
        """Take what is newer or better. Returns the ids of those that the sender must retire."""
        owed = []
        for card, stamp, age in records:
            if age > self.horizon:
                continue
            entry = self.others.get(card.id)
            if entry:
                if stamp > entry.stamp:
                    entry.stamp, entry.born = stamp, now - age / MICROSECONDS
                    if card != entry.card:
                        self.revise(entry, _located(card, sender), now)
            elif card.id in self.retired.kept and self._is_retired(card, stamp):
                owed.append(card.id)
                self.retired.renew(card.id, now - age / MICROSECONDS)
            elif (len(self.best) < BEST or card > self.best[-1].card) and (
                card.id != self.own.card.id
            ):
                self._admit(Entry.of((card, stamp, age), sender, now))
        return owed

    def revise(self, entry: Entry, card: Card, now: float) -> None:
        if card.value < entry.card.value and entry is not self.own:
            # It may drop out of the best now, and then only a notice can chase the old value.
            age = int((now - entry.born) * MICROSECONDS)
            self.retired.add(Notice(card.id, entry.stamp, age, card.value, None), now, news=True)
        entry.card = card
        self._rank()

    def offer(self, value: Value | None, now: float) -> None:
        """Set this agent's own value. With none, its record is retired as a leaver's is."""
        own, self.offered = self.own, value is not None
        if value is None:
            self.retired.add(Notice(own.card.id, self.stamp(now), 0, None, None), now, news=True)
            self._rank()
        else:
            self.retired.remove(own.card.id)
            self.revise(own, own.card._replace(value=value), now)

    def remove(self, entry: Entry) -> None:
        if self.others.pop(entry.card.id, None):
            self._rank()

    def _is_retired(self, card: Card, stamp: int) -> bool:
        notice = self.retired.kept[card.id].notice
        return stamp <= notice.stamp and card.value != notice.value

    def _admit(self, entry: Entry) -> None:
        self.others[entry.card.id] = entry
        self._rank()
        if kept := self.retired.pardon(entry.card.id):
            entry.doubted = kept.notice.raised_by is not None and not kept.private
            self.news = True  # given up in error: others should hear of that as quickly
            if kept.private and entry is self.holder:
                self.wronged = entry, kept.notice

    def _rank(self) -> None:
        own = (self.own,) if self.offered else ()
        ranked = sorted((*own, *self.others.values()), key=attrgetter("card"), reverse=True)
        self.best = ranked[:BEST]
        self.others = {entry.card.id: entry for entry in self.best if entry is not self.own}
        self.reranked = True


def _located(card: Card, sender: str) -> Card:
    """An owner that listens on every interface leaves its host for the receiver to fill in."""
    if len(card.address) > 2:
        return card
    return card._replace(address=pack_address(unpack_address(card.address, sender)))
