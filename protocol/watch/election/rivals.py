"""Keeping leaders apart where the lease cannot: below a majority, or beside earlier releases.

This is a courtesy and no proof. It holds while verdicts are right.

1. Only the holder stands, and only while no other agent is known to lead.
2. It polls its peers, who name the latest term and every other candidate that they know of.
3. It goes on once each of those has said that it is idle, or has been given up. With `min_agents`
   above 1, one that was given up but may be alive is left the time to stop.
"""

import math
from collections.abc import Container

from maxgossip.protocol.watch.election.terms import Terms
from maxgossip.protocol.watch.messages import MOST_CANDIDATES, Answer, Record
from maxgossip.protocol.watch.records import Entry, Ranking, process_of

MOST_OCCUPANTS = 256


class Rivals:
    def __init__(
        self, ranking: Ranking, suspects: Container[int], terms: Terms, memory_s: float
    ) -> None:
        """A candidate is remembered for long enough that its term, if it won, has spread."""
        self.candidates: dict[int, Entry] = {}
        self._occupants: dict[bytes, Entry] = {}  # who last answered at each address, oldest first
        self._ranking = ranking
        self._suspects = suspects
        self._terms = terms
        self._memory_s = memory_s

    def hear_candidate(self, entry: Entry) -> None:
        if self._replaced(entry):
            return
        known = self.candidates.get(entry.member.id)
        if known is None:
            self.candidates[entry.member.id] = entry
            if len(self.candidates) > MOST_CANDIDATES:
                del self.candidates[min(self.candidates, key=lambda id: self.candidates[id].born)]
        elif entry.stamp > known.stamp:
            known.follow(entry)

    def hear_answer(self, answer: Answer, sender: str, idle: set[int], now: float) -> None:
        """`idle` collects those that have told this poll that they neither lead nor want to."""
        if answer.busy:
            self.hear_candidate(Entry.of(answer.own, sender, now))
        else:
            idle.add(answer.own[0].id)
            self.withdraw(answer.own)
        for record in answer.candidates:
            if not self.is_own(record[0].id) and record[0].id not in idle:
                self.hear_candidate(Entry.of(record, sender, now))

    def hear_occupant(self, sender: Entry) -> None:
        """It is remembered, since others may go on naming a candidate that it replaced."""
        occupants = self._occupants
        occupants.pop(sender.member.address, None)
        occupants[sender.member.address] = sender
        if len(occupants) > MOST_OCCUPANTS:
            del occupants[next(iter(occupants))]
        for id in [id for id, each in self.candidates.items() if self._replaced(each)]:
            del self.candidates[id]

    def withdraw(self, record: Record) -> None:
        """By this record's stamp, its owner had either begun a term or given up."""
        member, stamp, _ = record
        if member.id in self.candidates and self.candidates[member.id].stamp <= stamp:
            del self.candidates[member.id]

    def expire(self, now: float) -> None:
        for id in [id for id, each in self.candidates.items() if now > each.born + self._memory_s]:
            del self.candidates[id]

    def is_own(self, id: int) -> bool:
        return process_of(id) == process_of(self._ranking.own.member.id)

    def ahead(self, idle: Container[int], wait_s: float) -> tuple[dict[int, Entry], float]:
        """Who may be leading; and when those that were given up, perhaps alive, have stopped."""
        terms = self._terms
        entries = [each for id, each in self.candidates.items() if id not in idle]
        if terms.leader and terms.held and not self.is_own(terms.leader.member.id):
            entries.append(terms.leader)
        rivals, free_at = {}, -math.inf
        for entry in entries:
            if not self.given_up(entry):
                rivals[entry.member.id] = entry
            elif wait_s and self._may_live(entry):
                free_at = max(free_at, entry.born + wait_s)
        return rivals, free_at

    def given_up(self, entry: Entry) -> bool:
        kept = self._ranking.gone(entry.member.id)
        if not kept or kept.notice.stamp < entry.stamp or entry.member.id in self._suspects:
            return False
        # A leader's own notice may only withdraw its value, while its work is still stopping.
        return kept.notice.raised_by is not None or entry is not self._terms.leader

    def _replaced(self, entry: Entry) -> bool:
        """One at whose address another process has since answered is dead, and needs no time."""
        occupant = self._occupants.get(entry.member.address)
        if occupant is None or occupant.born < entry.born:
            return False
        return process_of(occupant.member.id) != process_of(entry.member.id)

    def _may_live(self, entry: Entry) -> bool:
        kept = self._ranking.gone(entry.member.id)
        return bool(kept and kept.notice.raised_by and kept.evidence != "closed")
