"""`watch` put together: gossip the table, push news, and let the watcher probe."""

import math
from collections.abc import Iterable, Sequence

from maxgossip.protocol.algorithm import Acknowledge, Algorithm, Context
from maxgossip.protocol.belief import Belief, Holder
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.values import Value, orient
from maxgossip.protocol.watch import messages
from maxgossip.protocol.watch.messages import BEST, Card, Last, Notice, Push, Record, Reply, Request
from maxgossip.protocol.watch.relay import Relay
from maxgossip.protocol.watch.retired import MICROSECONDS
from maxgossip.protocol.watch.table import Table
from maxgossip.protocol.watch.watcher import Watcher
from maxgossip.protocol.wire.addresses import Address, format_address, pack_address, unpack_address
from maxgossip.protocol.wire.codec import Form

# In intervals.
NEWS = 4.0
HORIZON = 300.0
PUSH_EVERY = 0.5
PUSH_BURST = 4


class Watch(Algorithm):
    def __init__(self, context: Context, x: Value) -> None:
        settings, now = context.settings, context.endpoint.now
        card = Card(
            x, context.rng.getrandbits(63), settings.name, pack_address(context.directory.address)
        )
        horizon_s = HORIZON * settings.interval + 2 * settings.silence
        self.table = Table(card, now, NEWS * settings.interval, horizon_s)
        self.watcher = Watcher(context, self.table, self._request)
        self.relay = Relay(self.table, settings.silence)
        self._context = context
        self._holder = card
        self._refuted = -1
        self._next_push = -math.inf  # a token bucket, kept as the time of its next token

    @staticmethod
    def forms(settings: Settings) -> Iterable[Form]:
        return messages.forms(settings.aggregate)

    @property
    def y(self) -> Value:
        return self.table.best[0].card.value

    def belief(self) -> Belief:
        aggregate, best = self._context.settings.aggregate, self.table.best
        ranking = tuple(
            Holder(
                card.name,
                format_address(unpack_address(card.address)),
                orient(card.value, aggregate),
            )
            for card in (entry.card for entry in best)
        )
        return Belief(ranking[0].value, best[0] is self.table.own, ranking=ranking)

    def tick(self, peer: Address | None) -> None:
        own = self.table.own
        own.card = own.card._replace(address=pack_address(self._context.directory.address))
        self.table.retired.expire(self._context.endpoint.now)
        if peer:
            self._request(peer, None)

    def receive(self, message: Request | Reply | Push | Last, source: Address) -> None:
        context, table, watcher = self._context, self.table, self.watcher
        now = watcher.last_heard = context.endpoint.now
        owed = table.merge(message.records, source[0], now)
        if watcher.suspicions:
            watcher.review()
        for notice in message.notices:
            if notice.age <= table.horizon:
                self._take(notice)
        if isinstance(message, Request):
            context.send(Reply(*self._view(owed, message.records)), source)
            if message.ask is not None and (owner := self.relay.ask(message.ask, source, now)):
                self._request(unpack_address(owner), None)
        elif isinstance(message, Last):
            context.peers.silence(source)
            context.send(Acknowledge(message.token), source)
        elif owed and isinstance(message, Push):
            context.send(Reply(*self._view(owed, message.records)), source)
        if self.relay.asks:
            for asker in self.relay.answered(now):
                context.send(Reply(*self._view()), asker)
        if table.reranked or table.news or message.notices or watcher.suspicions:
            self._settle("gossip")

    def wake(self) -> None:
        self.watcher.wake()
        self._settle("verdict")

    def set_value(self, x: Value) -> None:
        own = self.table.own
        self.table.revise(own, own.card._replace(value=x), self._context.endpoint.now)
        self._settle("value")

    def leave(self, token: int) -> Last:
        table, now = self.table, self._context.endpoint.now
        others = [record for record in table.records(now) if record[0] is not table.own.card]
        last = Last(others, [Notice(table.own.card.id, table.stamp(now), 0, None, None)], token)
        for peer in self._audience():
            self._context.send(last, peer)
        return last

    def _view(
        self, owed: Sequence[int] = (), shown: Sequence[Record] = ()
    ) -> tuple[list[Record], list[Notice]]:
        now = self._context.endpoint.now
        return self.table.records(now, shown), self.table.retired.to_send(owed, now)

    def _request(self, to: Address, ask: int | None) -> None:
        self._context.send(Request(*self._view(), ask), to)

    def _audience(self) -> list[Address]:
        return self._context.peers.sample(math.ceil(math.log(self._context.directory.size)) + 3)

    def _take(self, notice: Notice) -> None:
        table, now = self.table, self._context.endpoint.now
        entry = table.others.get(notice.id)
        if notice.id == table.own.card.id:
            self._refute(notice)
        elif entry is None:
            table.retired.add(notice, now, news=False)
        elif notice.value is None:
            if notice.stamp >= entry.stamp:
                self.watcher.hear_gone(entry, notice)
        elif notice.stamp > entry.stamp:
            entry.stamp, entry.born = notice.stamp, now - notice.age / MICROSECONDS
            table.revise(entry, entry.card._replace(value=notice.value), now)

    def _refute(self, notice: Notice) -> None:
        table, context = self.table, self._context
        own, now = table.own, context.endpoint.now
        if notice.stamp >= table.stamp(now):
            # Its clock stood still, or the notice is forged. Either way no stamp would beat it.
            table.revise(own, own.card._replace(id=context.rng.getrandbits(63)), now)
        elif notice.value is not None or notice.stamp <= self._refuted:
            return
        self._refuted = own.stamp
        table.news = True
        context.endpoint.emit("warning", "refuted", raised_by=notice.raised_by)

    def _settle(self, reason: str) -> None:
        """Report and push what has changed, and set the next deadline."""
        table, now = self.table, self._context.endpoint.now
        if table.reranked:
            table.reranked = False
            self.watcher.review()
            before, self._holder = self._holder, table.best[0].card
            if before[:2] != self._holder[:2]:
                table.news = True
                self._context.changed(self._why(before) or reason)
        if table.news and now >= self._next_push:
            table.news = False
            every = PUSH_EVERY * self._context.settings.interval
            self._next_push = max(self._next_push, now - (PUSH_BURST - 1) * every) + every
            push = Push(*self._view())
            if len(table.others) == BEST:  # the news may be that its own value has dropped out
                push.records.append(table.own_record(now))
            for peer in self._audience():
                self._context.send(push, peer)
        self.deadline = min(self.watcher.deadline(), self._next_push if table.news else math.inf)

    def _why(self, before: Card) -> str | None:
        kept = self.table.retired.kept.get(before.id)
        if kept is None or kept.notice.value is not None or before.id in self.table.others:
            return None
        return "verdict" if kept.notice.raised_by else "departure"
