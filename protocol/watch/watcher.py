"""From a first unanswered probe to a verdict.

Probes are counted, not seconds, so a watcher that was itself stalled accuses nobody.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.watch.duty import Duty
from maxgossip.protocol.watch.lifelines import Hint, Lifelines
from maxgossip.protocol.watch.messages import BEST, Evidence, Notice
from maxgossip.protocol.watch.retired import FINAL
from maxgossip.protocol.watch.table import Entry, Table
from maxgossip.protocol.wire.addresses import Address, format_address, unpack_address

PROBES = 12
PROBES_ON_HEARSAY = 2
PROBES_TO_KNOCK = 1
PROBES_TO_LOG = 4
RELAYED_PROBES = (3, 5, 7, 9, 11)
MOST_HASTE = 4  # after a close the probes come this much faster, if round trips allow
# In intervals.
FROZEN_PROBE_EVERY = 0.5
OUT_OF_REACH = 40.0  # how old a record gets before an owner that was never reached is given up


@dataclass(slots=True)
class Suspicion:
    entry: Entry
    since: float
    due: float
    spacing: float
    probes: int = 0
    hearsay: Notice | None = None
    hearsay_evidence: Evidence = "unreachable"
    closed: bool = False  # its lifeline has closed
    listening: bool = False  # but its port has taken a new call
    frozen_until: float | None = None  # its host answers, so it has until then
    disowned: bool = False  # a process runs at its address, and does not own the record


class Watcher:
    def __init__(
        self,
        context: Context,
        table: Table,
        lifelines: Lifelines,
        request: Callable[[Address, int | None], None],
    ) -> None:
        self.duty = Duty(context, table)
        self.suspicions: dict[int, Suspicion] = {}
        self.last_heard = -math.inf
        self._context = context
        self._settings = context.settings
        self._table = table
        self._lifelines = lifelines
        self._request = request
        self._spacing = context.settings.silence / PROBES
        self._warned = False

    def deadline(self) -> float:
        self.duty.review()
        return min(map(self._due, self.duty.subjects.values()), default=math.inf)

    def tick(self) -> None:
        for entry in self.duty.spot_check():
            self._suspect(entry)

    def keep_lifelines(self) -> None:
        duty = self.duty
        self._lifelines.keep(duty.subjects if duty.on_watch else duty.rivals)

    def wake(self) -> None:
        now = self._context.endpoint.now
        for entry in list(self.duty.subjects.values()):
            if now >= self._due(entry):
                suspicion = self._suspect(entry)
                if self._has_time(suspicion):
                    self._probe(suspicion)
                else:
                    self._conclude(suspicion)

    def review(self, replier: Address | None = None) -> None:
        """End the suspicions that a merge has answered or made moot."""
        subjects, now, replied = self.duty.subjects, self._context.endpoint.now, bool(replier)
        for id, suspicion in list(self.suspicions.items()):
            entry = suspicion.entry
            if subjects.get(id) is not entry:
                del self.suspicions[id]
                continue
            if suspicion.hearsay and entry.stamp > suspicion.hearsay.stamp:
                suspicion.hearsay, entry.doubted = None, True
                self._table.retired.pardon(id)
            if replied and entry.born == now:
                entry.doubted = False
            # A later stamp is not enough, as it may be from just before the owner died. After a
            # close, neither is one that was in flight.
            answered = entry.born > suspicion.since and (replied or not suspicion.closed)
            if entry.doubted and self.duty.on_watch:
                answered = False  # a deaf owner's records are fresh too
            if answered and not suspicion.hearsay:
                del self.suspicions[id]
                if suspicion.probes > PROBES_TO_LOG:
                    self._context.endpoint.emit(
                        "info", "suspicion_cleared", subject=entry.card.name
                    )
            elif replier == unpack_address(entry.card.address):
                suspicion.disowned, suspicion.frozen_until = True, None

    def frozen(self) -> list[int]:
        return [id for id, each in self.suspicions.items() if each.frozen_until][:BEST]

    def hear_frozen(self, id: int) -> None:
        """Another watcher has a lifeline to this owner, and will give the verdict in its time."""
        entry, suspicion = self.duty.subjects.get(id), self.suspicions.get(id)
        if entry and not self._lifelines.is_up(id) and not (suspicion and suspicion.hearsay):
            entry.spared_until = self._context.endpoint.now + self._settings.silence
            self.suspicions.pop(id, None)

    def hear_hint(self, id: int, hint: Hint) -> None:
        entry, suspicion = self.duty.subjects.get(id), self.suspicions.get(id)
        if entry and hint == "closed":
            self._hasten(entry)
        elif suspicion and hint == "frozen" and not suspicion.disowned:
            suspicion.frozen_until = suspicion.since + self._settings.pause
        elif suspicion and suspicion.closed and hint == "listening":
            suspicion.listening, suspicion.spacing = True, self._spacing
        elif suspicion and suspicion.closed and hint == "refused":
            self._accuse(suspicion.entry, "closed")

    def hear_gone(self, entry: Entry, notice: Notice, evidence: Evidence | None) -> None:
        if notice.raised_by is None:
            self._give_up(entry, notice, None)
            return
        evidence = evidence or "unreachable"
        matters = entry is self._table.holder or entry.card.id in self.duty.rivals
        if evidence == "closed" or not matters:
            self._give_up(entry, notice, evidence)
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
            suspicion.hearsay, suspicion.hearsay_evidence = notice, evidence
            self._table.retired.add(notice, now, news=True, evidence=evidence)

    def _due(self, entry: Entry) -> float:
        if not self.suspicions:
            return self.duty.due(entry, False)
        if suspicion := self.suspicions.get(entry.card.id):
            return suspicion.due
        holder = self._table.holder
        doubt = holder and self.suspicions.get(holder.card.id)
        return self.duty.due(entry, bool(doubt and doubt.probes > 1 and not doubt.hearsay))

    def _suspect(self, entry: Entry) -> Suspicion:
        now = self._context.endpoint.now
        return self.suspicions.setdefault(entry.card.id, Suspicion(entry, now, now, self._spacing))

    def _hasten(self, entry: Entry) -> None:
        """Begin anew: what was unanswered before the close is no evidence of a crash."""
        self.suspicions.pop(entry.card.id, None)
        suspicion, round_trip = (
            self._suspect(entry),
            self._lifelines.lines[entry.card.id].round_trip,
        )
        suspicion.closed = True
        suspicion.spacing = min(max(round_trip, self._spacing / MOST_HASTE), self._spacing)
        self._probe(suspicion)

    def _has_time(self, suspicion: Suspicion) -> bool:
        now = self._context.endpoint.now
        # Woken late, it may have the answer waiting unread.
        late = now > suspicion.due + suspicion.spacing
        confirmed = suspicion.hearsay and suspicion.hearsay_evidence == "frozen"
        if suspicion.frozen_until and not confirmed:
            if late:
                suspicion.frozen_until += now - suspicion.due
            if now < suspicion.frozen_until:
                return True
        limit = PROBES_ON_HEARSAY if suspicion.hearsay else PROBES
        return suspicion.probes < limit or (late and suspicion.probes < 2 * limit)

    def _probe(self, suspicion: Suspicion) -> None:
        card, now = suspicion.entry.card, self._context.endpoint.now
        owner = unpack_address(card.address)
        if suspicion.closed:
            self._lifelines.sound(card.id, owner)
        if suspicion.probes >= PROBES_TO_KNOCK and not suspicion.frozen_until:
            self._lifelines.knock(card.id)
        if suspicion.probes == PROBES_TO_LOG:
            self._log("suspicion", suspicion.entry, raised_by=self._settings.name)
        suspicion.probes += 1
        suspicion.due = now + suspicion.spacing
        if suspicion.frozen_until and suspicion.probes >= PROBES:
            unhurried = now + FROZEN_PROBE_EVERY * self._settings.interval
            suspicion.due = max(suspicion.due, min(unhurried, suspicion.frozen_until))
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
        entry = suspicion.entry
        if suspicion.hearsay:
            self._give_up(entry, suspicion.hearsay, suspicion.hearsay_evidence)
        elif self._out_of_reach(entry):
            self._spare(entry)
        elif suspicion.frozen_until:
            self._accuse(entry, "frozen")
        else:
            evidence: Evidence = (
                "closed" if suspicion.closed and not suspicion.listening else "unreachable"
            )
            self._accuse(entry, evidence, isolated=self.last_heard < suspicion.since)

    def _out_of_reach(self, entry: Entry) -> bool:
        """On a graph of named peers there may be no way to this owner. Its neighbours judge it."""
        context = self._context
        if self._settings.coordinators or context.peers.knows(unpack_address(entry.card.address)):
            return False
        return context.endpoint.now < self._reach_ends(entry)

    def _reach_ends(self, entry: Entry) -> float:
        return entry.born + OUT_OF_REACH * self._settings.interval

    def _spare(self, entry: Entry) -> None:
        if entry.spared_until > -math.inf and not self._warned:  # again, and with a later record
            self._warned = True
            hint = "it is alive, but cannot be reached from here, so failover will be slow"
            self._context.endpoint.emit(
                "warning", "out_of_reach", subject=entry.card.name, hint=hint
            )
        entry.spared_until = self._reach_ends(entry)
        del self.suspicions[entry.card.id]

    def _accuse(self, entry: Entry, evidence: Evidence, isolated: bool = False) -> None:
        # So soon after its death, another agent's copy may be ahead of our reckoning of its clock.
        ahead = self._settings.silence if evidence == "closed" else 0
        stamp = entry.stamp_at(self._context.endpoint.now + ahead)
        if entry.doubted and self.duty.on_watch and evidence == "unreachable" and not isolated:
            stamp = FINAL  # it sends but does not hear, and would come back for ever
        notice = Notice(entry.card.id, stamp, 0, None, self._settings.name)
        self._give_up(entry, notice, evidence, isolated)

    def _give_up(
        self, entry: Entry, notice: Notice, evidence: Evidence | None, isolated: bool = False
    ) -> None:
        table, now = self._table, self._context.endpoint.now
        table.remove(entry)
        table.retired.add(notice, now, news=not isolated, private=isolated, evidence=evidence)
        table.news |= not isolated
        self.suspicions.pop(entry.card.id, None)
        self._context.peers.silence(unpack_address(entry.card.address))
        self._log(
            "verdict",
            entry,
            raised_by=notice.raised_by or entry.card.name,
            cause="isolated" if isolated else "silent" if notice.raised_by else "left",
            evidence=evidence,
            silent_for=round(now - entry.born, 6),
        )

    def _log(self, event: str, entry: Entry, **fields: object) -> None:
        address = format_address(unpack_address(entry.card.address))
        self._context.endpoint.emit(
            "info", event, subject=entry.card.name, subject_address=address, **fields
        )
