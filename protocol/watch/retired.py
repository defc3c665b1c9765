"""Notices that an agent remembers, so that a retired record cannot come back."""

from collections.abc import Iterable
from dataclasses import dataclass

from maxgossip.protocol.watch.messages import MOST_NOTICES, Notice

MOST_RETIRED = 256
MICROSECONDS = 1e6


@dataclass(slots=True)
class Kept:
    notice: Notice
    born: float
    private: bool


class Retired:
    def __init__(self, news_s: float, horizon_s: float) -> None:
        self.kept: dict[int, Kept] = {}
        self._news: dict[int, float] = {}  # id: until when its notice rides in every message
        self._news_s = news_s
        self._horizon_s = horizon_s

    def add(self, notice: Notice, now: float, *, news: bool, private: bool = False) -> None:
        known = self.kept.get(notice.id)
        if known is None or known.private or known.notice.stamp < notice.stamp:
            self.kept.pop(notice.id, None)
            self.kept[notice.id] = Kept(notice, now - notice.age / MICROSECONDS, private)
            if len(self.kept) > MOST_RETIRED:
                self.remove(next(iter(self.kept)))
        if news:
            self._news.pop(notice.id, None)
            self._news[notice.id] = now + self._news_s

    def remove(self, id: int) -> None:
        self.kept.pop(id, None)
        self._news.pop(id, None)

    def pardon(self, id: int) -> bool:
        """Drop the notice that this owner is gone, if there is one."""
        gone = id in self.kept and self.kept[id].notice.value is None
        if gone:
            self.remove(id)
        return gone

    def expire(self, now: float) -> None:
        if self.kept:
            self._news = {id: until for id, until in self._news.items() if until > now}
            for id in [id for id, kept in self.kept.items() if now - kept.born > self._horizon_s]:
                self.remove(id)

    def to_send(self, owed: Iterable[int], now: float) -> list[Notice]:
        """Those `owed` to a peer that showed a retired record, then the latest news, gone first."""
        if not (owed or self._news):
            return []
        news = list(reversed(self._news))
        news.sort(key=lambda id: self.kept[id].notice.value is not None)
        chosen = (self.kept.get(id) for id in dict.fromkeys([*owed, *news]))
        return [
            kept.notice._replace(age=int((now - kept.born) * MICROSECONDS))
            for kept in chosen
            if kept and not kept.private
        ][:MOST_NOTICES]
