"""When to probe an owner, and when to give it up. Constants without a unit are in intervals.

Probes are counted, not seconds, so a watcher that was itself stalled accuses nobody.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.watch.messages import Notice
from maxgossip.protocol.watch.table import Entry, Table
from maxgossip.protocol.wire.addresses import Address, format_address, unpack_address

HOLDER_PATIENCE = 0.5  # of a runner-up
RUNNER_UP_PATIENCE = 1.25  # of a lesser runner-up; the holder's replies come sooner than this
DISTANT_PATIENCE = 10.0  # of everyone else
TENURE = 2.0  # for a moment every agent ranks itself in a vacancy, and must not probe for that

PROBES = 12
PROBES_ON_HEARSAY = 2
PROBES_TO_LOG = 4
RELAYED_PROBES = (3, 5, 7, 9, 11)


@dataclass(slots=True)
class Suspicion:
    entry: Entry
    since: float
    due: float
    probes: int = 0
    hearsay: Notice | None = None


class Watcher:
    def __init__(
        self, context: Context, table: Table, request: Callable[[Address, int | None], None]
    ) -> None:
        self.suspicions: dict[int, Suspicion] = {}
        self.last_heard = -math.inf
        self._context = context
        self._table = table
        self._request = request
        self._interval = context.settings.interval
        self._spacing = context.settings.silence / PROBES
        self._tenured = math.inf

    def deadline(self) -> float:
        if self._table.own not in self._table.best:
            self._tenured = math.inf
        elif self._tenured == math.inf:
            self._tenured = self._context.endpoint.now + TENURE * self._interval
        return min(map(self._due, self._table.others.values()), default=math.inf)

    def wake(self) -> None:
        now = self._context.endpoint.now
        for entry in list(self._table.others.values()):
            if now >= self._due(entry):
                suspicion = self._suspect(entry)
                limit = PROBES_ON_HEARSAY if suspicion.hearsay else PROBES
                # Woken late, it may have the answer waiting unread: probe once more.
                late = now > suspicion.due + self._spacing and suspicion.probes < 2 * limit
                if suspicion.probes < limit or late:
                    self._probe(suspicion)
                else:
                    self._conclude(suspicion)

    def review(self) -> None:
        """End the suspicions that a merge has answered or made moot."""
        for id, suspicion in list(self.suspicions.items()):
            entry = suspicion.entry
            if self._table.others.get(id) is not entry:
                del self.suspicions[id]
                continue
            if suspicion.hearsay and entry.stamp > suspicion.hearsay.stamp:
                suspicion.hearsay = None
                self._table.retired.pardon(id)
            # A later stamp is not enough, as it may be from just before the owner died.
            if not suspicion.hearsay and entry.born > suspicion.since:
                del self.suspicions[id]
                if suspicion.probes > PROBES_TO_LOG:
                    self._context.endpoint.emit(
                        "info", "suspicion_cleared", subject=entry.card.name
                    )

    def hear_gone(self, entry: Entry, notice: Notice) -> None:
        if notice.raised_by is None or entry is not self._table.best[0]:
            self._give_up(entry, notice)
            return
        # The accuser may be the one that was cut off. Pass its word on at once, but keep the
        # holder until probes of our own have failed too.
        now = self._context.endpoint.now
        suspicion = self._suspect(entry)
        if suspicion.hearsay is None:
            self._table.news = True
            if suspicion.probes > PROBES_ON_HEARSAY:
                suspicion.due = now
        if suspicion.hearsay is None or suspicion.hearsay.stamp < notice.stamp:
            suspicion.hearsay = notice
            self._table.retired.add(notice, now, news=True)

    def _due(self, entry: Entry) -> float:
        if suspicion := self.suspicions.get(entry.card.id):
            return suspicion.due
        distant = entry.born + DISTANT_PATIENCE * self._interval
        if self._tenured == math.inf or entry.card < self._table.own.card:
            return distant
        holder = self._table.best[0]
        doubt = self.suspicions.get(holder.card.id)
        close = entry is holder or (doubt is not None and doubt.probes > 1)
        patience = HOLDER_PATIENCE if close else RUNNER_UP_PATIENCE
        return min(distant, max(entry.born + patience * self._interval, self._tenured))

    def _suspect(self, entry: Entry) -> Suspicion:
        now = self._context.endpoint.now
        return self.suspicions.setdefault(entry.card.id, Suspicion(entry, now, now))

    def _probe(self, suspicion: Suspicion) -> None:
        context, card = self._context, suspicion.entry.card
        if suspicion.probes == PROBES_TO_LOG:
            self._log("suspicion", suspicion.entry, raised_by=context.settings.name)
        suspicion.probes += 1
        suspicion.due = context.endpoint.now + self._spacing
        owner = unpack_address(card.address)
        self._request(owner, None)
        if suspicion.probes in RELAYED_PROBES:
            for relay in self._relays(owner):
                self._request(relay, card.id)

    def _relays(self, owner: Address) -> list[Address]:
        """A fellow watcher, which may have a fresh record already, and a random peer."""
        fellows = [
            unpack_address(entry.card.address)
            for id, entry in self._table.others.items()
            if id not in self.suspicions
        ]
        chosen = self._context.rng.sample(fellows, min(len(fellows), 1))
        candidates = dict.fromkeys(chosen + self._context.peers.sample(3))
        return [relay for relay in candidates if relay != owner][:2]

    def _conclude(self, suspicion: Suspicion) -> None:
        entry, context = suspicion.entry, self._context
        if suspicion.hearsay:
            self._give_up(entry, suspicion.hearsay)
            return
        stamp = entry.stamp_at(context.endpoint.now)
        notice = Notice(entry.card.id, stamp, 0, None, context.settings.name)
        self._give_up(entry, notice, isolated=self.last_heard < suspicion.since)

    def _give_up(self, entry: Entry, notice: Notice, isolated: bool = False) -> None:
        table, now = self._table, self._context.endpoint.now
        table.remove(entry)
        table.retired.add(notice, now, news=not isolated, private=isolated)
        table.news |= not isolated
        self.suspicions.pop(entry.card.id, None)
        self._context.peers.silence(unpack_address(entry.card.address))
        cause = "isolated" if isolated else "silent" if notice.raised_by else "left"
        self._log("verdict", entry, raised_by=notice.raised_by or entry.card.name, cause=cause)

    def _log(self, event: str, entry: Entry, **fields: str) -> None:
        address = format_address(unpack_address(entry.card.address))
        self._context.endpoint.emit(
            "info", event, subject=entry.card.name, subject_address=address, **fields
        )
