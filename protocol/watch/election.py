"""When a holder may act. docs/leadership.md has the argument.

1. Only the holder claims the seat, and only while no other agent is known to sit in it.
2. It puts its claim to its peers, who name the seat and every other claimant that they know of.
3. It leads once each of those has said that it is idle, or has been given up.
4. A leader leaves the seat of its own accord, and only after its work has stopped.
"""

import math
from collections.abc import Callable

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.watch.canvass import Canvass
from maxgossip.protocol.watch.claims import Claims
from maxgossip.protocol.watch.messages import Answer, Poll, Record, Seat
from maxgossip.protocol.watch.retired import MICROSECONDS
from maxgossip.protocol.watch.table import Entry, Table
from maxgossip.protocol.watch.watcher import Watcher
from maxgossip.protocol.wire.addresses import Address, unpack_address

LEASE = 6  # failure timeouts for which the answers to a poll count
CLAIM_EVERY = 1.0  # intervals
CLAIM_BURST = 3
MOST_ANSWERS = 256


class Election:
    def __init__(
        self,
        context: Context,
        table: Table,
        watcher: Watcher,
        send: Callable[[Address, Poll], None],
    ) -> None:
        settings = context.settings
        self.leading = False
        self.working = False
        self.resigned = False
        self.deadline = math.inf
        self._lease = LEASE * settings.silence
        # By then a leader that is cut off from `min_agents` has noticed, and stopped its work.
        cut_off = self._lease + settings.grace + settings.silence
        self._quarantine = cut_off if settings.min_agents > 1 else 0.0
        self.claims = Claims(2 * self._lease + self._quarantine)
        self._context = context
        self._table = table
        self._watcher = watcher
        self._send = send
        self._seated: Entry | None = None  # this agent as its seat names it, until its work stops
        self._canvass: Canvass | None = None
        self._polled = -math.inf  # when the last poll that enough agents answered began
        self._next_claim = -math.inf  # a token bucket, kept as the time of its next token

    @property
    def involved(self) -> bool:
        return self._seated is not None or self._table.holder is self._table.own

    @property
    def leader(self) -> str | None:
        entry = self.claims.leader
        return entry.card.name if entry and self.claims.held and not self._given_up(entry) else None

    def seat(self) -> Seat | None:
        now = self._context.endpoint.now
        if self._seated:
            self._restamp(self._seated)
        return self.claims.seat(now)

    def hear_seat(self, seat: Seat, sender: str) -> None:
        self.claims.hear_seat(seat, sender, self._context.endpoint.now)

    def hear_claim(self, claimant: int | None, records: list[Record], sender: str) -> None:
        for record in records:
            if record[0].id == claimant != self._table.own.card.id:
                self.claims.hear_claim(Entry.of(record, sender, self._context.endpoint.now))

    def answer(self, poll: Poll) -> Answer:
        table, now = self._table, self._context.endpoint.now
        others = [
            each.record(now) for id, each in self.claims.claimants.items() if id != poll.claimant
        ]
        own, holder = table.own_record(now), table.holder
        best = [own if holder is table.own else holder.record(now)] if holder else []
        return Answer(
            poll.token, own, bool(self._seated or self._canvass), others, best, self.seat()
        )

    def hear_answer(self, answer: Answer, source: Address) -> None:
        canvass, now, own = self._canvass, self._context.endpoint.now, self._table.own.card.id
        if canvass is None or answer.token != canvass.poll.token:
            return
        sender = Entry.of(answer.own, source[0], now)
        canvass.heard(source)
        canvass.heard(unpack_address(sender.card.address))
        if sender.card.id == own or len(canvass.uptimes) >= MOST_ANSWERS:
            return
        canvass.uptimes[sender.card.id] = sender.stamp
        if self._seated:
            return
        if answer.busy:
            self.claims.hear_claim(sender)
        else:
            canvass.idle.add(sender.card.id)
            self.claims.settle_claim(sender.card.id, sender.stamp)
        for record in answer.claimants:
            if record[0].id != own and record[0].id not in canvass.idle:
                self.claims.hear_claim(Entry.of(record, source[0], now))

    def hear_released(self, source: Address) -> None:
        """An agent of the first release cannot answer a poll, but never leads either."""
        if self._canvass:
            self._canvass.heard(source)

    def hear_leaver(self, source: Address) -> None:
        if self._canvass:
            self._canvass.excuse(source)

    def stalled(self, seconds: float) -> None:
        self._canvass = None
        if self.leading and seconds >= self._context.settings.pause:
            self._stop("stalled")

    def review(self) -> None:
        self.deadline = math.inf
        if self._seated:
            if self.leading and (reason := self._why_stop(self._seated)):
                self._stop(reason)
            if self.leading:
                self._renew()
            elif not self.working:
                self.vacate()
        if not self._seated:
            self._stand()

    def vacate(self) -> None:
        if self._seated and self.claims.leader is self._seated:
            self._restamp(self._seated)
            self.claims.held = False
            self._table.news = True
        self._seated = None

    def _why_stop(self, seated: Entry) -> str | None:
        table, settings, claims = self._table, self._context.settings, self.claims
        if self.resigned:
            return "leaving"
        if not table.offered:
            return "no_value"
        if seated.card.id != table.own.card.id:
            return "given_up"
        if claims.leader is not seated:
            if self.leader:
                return "deposed"
            claims.take_seat(seated)  # the news was of one that has gone since
        best, own = table.best[0].card.value, table.own.card.value
        if best > own and (best - own > settings.margin or not settings.margin):
            return "outranked"
        if settings.min_agents > 1 and self._context.endpoint.now >= self._polled + self._lease:
            return "too_few_agents"
        return None

    def _stop(self, reason: str) -> None:
        self.leading, self._canvass = False, None
        self._context.endpoint.emit("info", "stopped_leading", reason=reason)

    def _renew(self) -> None:
        settings = self._context.settings
        if settings.min_agents == 1:
            return
        if self._canvass and len(self._canvass.uptimes) + 1 >= settings.min_agents:
            self._polled, self._canvass = self._canvass.began, None
        self.deadline = self._polled + settings.silence
        if self._context.endpoint.now >= self.deadline:
            self._canvass = self._canvass or Canvass(self._context, None, self._send)
            self._canvass.wake()
            self.deadline = min(self._canvass.due, self._polled + self._lease)

    def _stand(self) -> None:
        table, now, duty = self._table, self._context.endpoint.now, self._watcher.duty
        if not self._may_stand():
            self._canvass, duty.rivals = None, {}
            return
        duty.rivals, free_at = self._rivals()
        seated = self.claims.leader
        if seated and self.claims.held and seated.card.id in duty.rivals:
            self._canvass = None
            return
        if self._canvass and (now < free_at or now >= self._canvass.began + self._lease / 2):
            self._canvass = None
        if self._canvass is None:
            self.deadline = max(free_at, self._next_claim)
            if now < self.deadline:
                return
            every = CLAIM_EVERY * self._context.settings.interval
            self._next_claim = max(self._next_claim, now - (CLAIM_BURST - 1) * every) + every
            self._canvass = Canvass(self._context, table.own.card.id, self._send)
        canvass = self._canvass
        canvass.include(unpack_address(each.card.address) for each in duty.subjects.values())
        canvass.wake(unpack_address(each.card.address) for each in duty.rivals.values())
        self.deadline = canvass.due
        if not duty.rivals and self._won(canvass):
            self._lead(canvass)

    def _may_stand(self) -> bool:
        readiness, table = self._context.readiness, self._table
        if self.resigned or table.holder is not table.own or not readiness.ready:
            return False
        return self.claims.leader is not None or readiness.sure_of_cluster

    def _rivals(self) -> tuple[dict[int, Entry], float]:
        """Who may be leading; and when those that were given up, perhaps alive, have stopped."""
        claims, idle = self.claims, self._canvass.idle if self._canvass else ()
        entries = [each for id, each in claims.claimants.items() if id not in idle]
        if claims.leader and claims.held and claims.leader.card.id != self._table.own.card.id:
            entries.append(claims.leader)
        rivals, free_at = {}, -math.inf
        for entry in entries:
            if not self._given_up(entry):
                rivals[entry.card.id] = entry
            elif self._quarantine and self._may_live(entry):
                free_at = max(free_at, entry.born + self._quarantine)
        return rivals, free_at

    def _given_up(self, entry: Entry) -> bool:
        kept = self._table.retired.gone(entry.card.id)
        if not kept or kept.notice.stamp < entry.stamp or entry.card.id in self._watcher.suspicions:
            return False
        # A leader's own notice may only withdraw its value, while its work is still stopping.
        return kept.notice.raised_by is not None or entry is not self.claims.leader

    def _may_live(self, entry: Entry) -> bool:
        kept = self._table.retired.kept[entry.card.id]
        return kept.notice.raised_by is not None and kept.evidence != "closed"

    def _won(self, canvass: Canvass) -> bool:
        # One that has restarted has forgotten when it last answered a leader that may be alive.
        seated = self.claims.leader if self.claims.held else None
        doubt = seated and self._given_up(seated) and self._may_live(seated)
        least = self._quarantine * MICROSECONDS if doubt else 0
        backers = sum(uptime >= least for uptime in canvass.uptimes.values())
        if backers + 1 < self._context.settings.min_agents:
            return False
        # Any two majorities meet, but a cluster that has had no leader may still be assembling.
        return canvass.all_heard or (self.claims.leader is not None and canvass.most_heard)

    def _lead(self, canvass: Canvass) -> None:
        own = self._table.own
        self._seated = Entry(own.card, own.stamp, self._context.endpoint.now)
        self.claims.take_seat(self._seated)
        self.leading, self._polled, self._canvass = True, canvass.began, None
        self._table.news = True
        self._context.endpoint.emit("info", "leading")
        self.deadline = math.inf
        self._renew()

    def _restamp(self, seated: Entry) -> None:
        table, now = self._table, self._context.endpoint.now
        if seated.card.id == table.own.card.id:
            seated.card = table.own.card
        seated.stamp, seated.born = table.stamp(now), now
