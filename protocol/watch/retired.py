"""Notices that an agent remembers, so that a retired record cannot come back."""

from collections.abc import Iterable
from dataclasses import dataclass

from maxgossip.protocol.values import INT64_MAX
from maxgossip.protocol.watch.messages import Evidence, Notice

MOST_RETIRED = 256
MICROSECONDS = 1e6
FINAL = INT64_MAX  # no stamp beats it, so the owner comes back only by hearing of it


@dataclass(slots=True)
class Kept:
    notice: Notice
    born: float
    private: bool
    evidence: Evidence | None

    def aged(self, now: float) -> Notice:
        return self.notice._replace(age=int((now - self.born) * MICROSECONDS))


class Retired:
    def __init__(self, news_s: float, horizon_s: float) -> None:
        self.kept: dict[int, Kept] = {}
        self._news: dict[int, float] = {}  # id: until when its notice rides in every message
        self._news_s = news_s
        self._horizon_s = horizon_s

    def add(
        self,
        notice: Notice,
        now: float,
        *,
        news: bool,
        private: bool = False,
        evidence: Evidence | None = None,
    ) -> None:
        known, born = self.kept.get(notice.id), now - notice.age / MICROSECONDS
        if known is None or known.private or known.notice.stamp < notice.stamp:
            self.kept.pop(notice.id, None)
            self.kept[notice.id] = Kept(notice, born, private, evidence)
            if len(self.kept) > MOST_RETIRED:
                self.remove(next(iter(self.kept)))
        elif born - known.born > self._horizon_s / 4:  # renewed
            known.born = born
        if news:
            self._news.pop(notice.id, None)
            self._news[notice.id] = now + self._news_s

    def renew(self, id: int, now: float) -> None:
        """A final notice must last for as long as its deaf owner goes on sending."""
        kept = self.kept[id]
        if kept.notice.stamp == FINAL and now - kept.born > self._horizon_s / 2:
            self.add(kept.notice._replace(age=0), now, news=True)

    def remove(self, id: int) -> None:
        self.kept.pop(id, None)
        self._news.pop(id, None)

    def gone(self, id: int) -> Kept | None:
        """The notice that this owner is gone, if there is one."""
        kept = self.kept.get(id)
        return kept if kept and kept.notice.value is None else None

    def pardon(self, id: int) -> Kept | None:
        if kept := self.gone(id):
            self.remove(id)
        return kept

    def expire(self, now: float) -> None:
        if self.kept:
            self._news = {id: until for id, until in self._news.items() if until > now}
            for id in [id for id, kept in self.kept.items() if now - kept.born > self._horizon_s]:
                self.remove(id)

    def to_send(self, owed: Iterable[int]) -> list[Kept]:
        """Those `owed` to a peer that showed a retired record, then the latest news, gone first."""
        if not (owed or self._news):
            return []
        news = list(reversed(self._news))
        news.sort(key=lambda id: self.kept[id].notice.value is not None)
        chosen = (self.kept.get(id) for id in dict.fromkeys([*owed, *news]))
        return [kept for kept in chosen if kept and not kept.private]
