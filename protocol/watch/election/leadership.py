"""The election put together: it hands each message to the part that it is for.

Gossip picks who should lead, and may be wrong; that costs only time. The lease lets the one that
was picked act, and knows nothing of values or suspicion. So for safety, read lease.py alone.
An agent is either in office (office.py), or perhaps a candidate (candidacy.py).
"""

import math
from collections.abc import Container, Mapping

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.values import INT64_MAX
from maxgossip.protocol.watch.election.candidacy import Candidacy
from maxgossip.protocol.watch.election.flaws import Promise
from maxgossip.protocol.watch.election.lease import Release
from maxgossip.protocol.watch.election.office import Office
from maxgossip.protocol.watch.election.poll import Poller, Send
from maxgossip.protocol.watch.election.preemption import Preemption
from maxgossip.protocol.watch.election.rivals import Rivals
from maxgossip.protocol.watch.election.switchover import Invitation, Switchover
from maxgossip.protocol.watch.election.terms import Terms
from maxgossip.protocol.watch.election.timing import own_timing
from maxgossip.protocol.watch.election.voting import Voting
from maxgossip.protocol.watch.messages import (
    NO_NOTE,
    Answer,
    Bid,
    Note,
    Progress,
    Refusal,
    Request,
    Term,
    Transfer,
)
from maxgossip.protocol.watch.records import FINAL, Entry, Ranking, address_of, process_of
from maxgossip.protocol.wire.addresses import Address, format_address, unpack_address

EVERY_ROUND = INT64_MAX  # what the release of a dead process names
HEAD_START = 0.02  # intervals, for a new leader's work: those it tells may share its processors
STAYS_FOR = 3  # heartbeats; a voter that has just started is silent for one
CANDIDATE_MEMORY = 12  # failure timeouts, beside the time that a leader takes to stop


class Election:
    def __init__(
        self, context: Context, ranking: Ranking, suspects: Container[int], send: Send
    ) -> None:
        settings = context.settings
        self.deadline = math.inf
        self.news_due = math.inf  # when others must be told that a term has begun or ended
        self.timing = own_timing(settings)
        self.terms = Terms(self.timing.lease)
        self.promise = Promise(context, self.timing, self.terms)
        self.voting = Voting(context, self.timing, process_of(ranking.own.member.id), send)
        memory_s = CANDIDATE_MEMORY * settings.silence
        memory_s += self.voting.legacy.wait if settings.min_agents > 1 else 0
        self.rivals = Rivals(ranking, suspects, self.terms, memory_s)
        self.candidacy = Candidacy(context, ranking, self.terms, self.rivals, self.voting, send)
        self.office: Office | None = None  # from winning the lease until its work has stopped
        self._preemption = Preemption(context)
        self._invitation: Invitation | None = None
        self._switchover: Switchover | None = None
        self._context = context
        self._ranking = ranking
        self._send = send
        self._working = self._resigned = self._dirty = False
        self._bidder: Address | None = None  # for whom its last term ended
        self._logged: tuple[str, int] | None = None

    @property
    def watched(self) -> Mapping[int, Entry]:
        """Whom the detector should watch for it."""
        return self.candidacy.watched

    @property
    def needs_review(self) -> bool:
        """Whether a message may have changed what it should do."""
        waits_its_turn = not self.office and self._ranking.holder is self._ranking.own
        return self._dirty or waits_its_turn or bool(self.candidacy.watched)

    @property
    def votes_until(self) -> float:
        """A leader that leaves stays so long for its successor, who may need its vote.

        In a rolling restart the other voter is often young, and counts only if all vote.
        """
        terms, quorum = self.terms, self._context.settings.min_agents
        ended_own = terms.leader and not terms.held and self.rivals.is_own(terms.leader.member.id)
        possible = self._ranking.others and len(self._context.peers) >= quorum
        if ended_own and possible and self.promise.flaw in (None, "legacy"):
            return terms.ended_at + STAYS_FOR * self.timing.heartbeat
        return -math.inf

    def leader(self, now: float) -> Entry | None:
        """As far as it knows. One whose work is still stopping counts."""
        terms, entry = self.terms, self.terms.leader
        if not (entry and terms.held):
            return None
        if self.office and entry is self.office.entry:
            return entry if now < self.office.kill_by else None
        if terms.note and not self.promise.flaw:
            lease = terms.note.lease_ms / 1000
            return entry if now < entry.born + lease else None
        return None if self.rivals.given_up(entry) else entry

    def leads(self, now: float) -> bool:
        return self.office is not None and self.office.leads(now)

    def gossip(self) -> tuple[Term | None, Note | None]:
        """What every message carries."""
        # Past its deadline, work that will not stop must not keep a majority from a new leader.
        if self.office and (self._now < self.office.kill_by or self.promise.flaw):
            self.office.restamp()
        now, note = self._now, self.terms.note or NO_NOTE
        own, told = self.voting.own_release(), self.terms.release(now)
        if own or told:
            note = note._replace(releases=[each for each in {own: 0, told: 0} if each])
        return self.terms.latest(now), note

    @property
    def has_releases(self) -> bool:
        """Whether some voter may still be waiting for one in its gossip."""
        if self._context.settings.min_agents == 1:
            return False
        return bool(self.voting.own_release() or self.terms.release(self._now))

    def obituary(self) -> tuple[Term, Note]:
        """What may be said for this agent once it and its work are dead."""
        assert self.office
        release = Release(self.voting.candidate.id, EVERY_ROUND)
        term = Term(self.office.token, False, (self._ranking.own.member, FINAL, 0))
        return term, self._own_note()._replace(releases=[release])

    def successors(self) -> list[Address]:
        """Who should be the first to hear of this agent's term."""
        leader, best = self.terms.leader, next(iter(self._ranking.others.values()), None)
        if not (leader and self.rivals.is_own(leader.member.id)):
            return []
        return [each for each in (self._bidder, best and address_of(best)) if each]

    def take_news(self) -> bool:
        if news := self._now >= self.news_due:
            self.news_due = math.inf
        return news

    def hear_gossip(self, term: Term | None, note: Note | None, sender: str) -> None:
        terms = self.terms
        for release in note.releases if note else ():
            self.voting.voter.release(release)
            self._dirty |= self.candidacy.poller is not None
        if term is None:
            return
        if note is None:
            self.voting.legacy.hear(term, self._now)
        if terms.hear(term, note, sender, self._now):
            self._dirty = True
            if terms.leader and not terms.held and terms.note and terms.note.orderly:
                self._preemption.forgive(terms.leader.member)
        if self.rivals.candidates:
            self.rivals.withdraw(term.record)

    def hear_poll(self, request: Request, sender: str) -> None:
        assert request.poll
        for record in request.records:
            if record[0].id == request.poll.candidate and not self.rivals.is_own(record[0].id):
                self.rivals.hear_candidate(Entry.of(record, sender, self._now))
        if request.ballot and request.ballot.invited == self._context.settings.name:
            self.candidacy.invite()
            self._dirty = True

    def answer(self, request: Request) -> Answer | None:
        assert request.poll
        ranking, poll, ballot, now = self._ranking, request.poll, request.ballot, self._now
        if ballot is None and poll.candidate is not None and self.voting.bound_to_another():
            return None  # an earlier release would count any answer as a vote
        round = ballot.round if ballot else None
        stance = self.voting.stance(round, self._eligible()) if ballot else None
        others = [e.record(now) for id, e in self.rivals.candidates.items() if id != poll.candidate]
        own, holder = ranking.own_record(now), ranking.holder
        best = [own if holder is ranking.own else holder.record(now)] if holder else []
        busy = bool(self.office or self.candidacy.standing)
        return Answer(poll.token, own, busy, others, best, *self.gossip(), stance)

    def hear_answer(self, answer: Answer, source: Address) -> None:
        poller = next((each for each in self._pollers() if each.poll.token == answer.token), None)
        if poller is None:
            return
        self._dirty = True
        round = poller.ballot.round
        stance, quorum = answer.stance, self._context.settings.min_agents
        if stance is None:
            # A candidate that took the lease to be enough has not waited as these agents expect.
            counts = self.promise.flaw or self.office
            self.promise.see("legacy")
            ended = self.terms.leader is not None and not self.terms.held
            stance = self.voting.legacy.stance(answer, round if counts else None, ended)
        granted = bool(stance.vote and stance.vote.seconds)
        settled = granted if round else stance.state == "free" and not (stance.young and quorum > 1)
        sender = Entry.of(answer.own, source[0], self._now)
        for address in (source, address_of(sender)):
            poller.heard(address, ask_again=not settled and poller.poll.candidate is not None)
        self.rivals.hear_occupant(sender)
        if self.rivals.is_own(sender.member.id) or not poller.note(stance):
            return
        self.voting.count(stance)
        # A silent voter may be the same host as one that has answered, restarted since.
        if (
            round
            and sum(each.vote is not None for each in poller.stances.values()) + 1 >= 2 * quorum
        ):
            self.promise.see("crowded")
        if self._invitation and poller is self._invitation.poller:
            self._invitation.hear(answer)
        elif not self.office:
            self.rivals.hear_answer(answer, source[0], poller.idle, self._now)

    def hear_first_release(self, source: Address) -> None:
        """An agent of the first release cannot answer a poll, but never leads either."""
        for poller in self._pollers():
            poller.heard(source)
            self._dirty = True

    def hear_leaver(self, source: Address) -> None:
        for poller in self._pollers():
            poller.excuse(source)
            self._dirty = True

    def hear_crash(self, id: int) -> None:
        """Call it only on proof. It releases the lease that the dead agent cannot."""
        terms, note = self.terms, self.terms.note
        leads = terms.held and terms.leader and process_of(terms.leader.member.id) == process_of(id)
        if leads and note and note.quorum > 1 and not note.strict:
            release = Release(process_of(id), EVERY_ROUND)
            self.voting.voter.release(release)
            terms.end(release, FINAL, self._now)
            self.news_due = self._now

    def hear_bid(self, bid: Bid, source: Address) -> None:
        office, invitation = self.office, self._invitation
        if not (office and office.leads(self._now) and bid.term == office.token and bid.records):
            return
        member = bid.records[0][0]
        if invitation and invitation.wants(member.name):
            office.stop("switchover", heir=member.id)
        elif self._preemption.gives_way(self._ranking.own.member, member):
            office.stop("outranked")
        if office.stopped:
            self._bidder, self._dirty = source, True

    def hear_transfer(self, request: Transfer) -> Refusal | None:
        office, invitation = self.office, self._invitation
        if invitation and invitation.request == request:
            return invitation.refusal
        if not office or office.token != request.term:
            return None  # the asker will hear of the later term
        if office.stopped or (invitation and not invitation.refusal):
            return "busy"
        self._invitation = Invitation(
            self._context, self._ranking, self.timing, self._send, request
        )
        self._invitation.review()
        self._dirty = True
        return self._invitation.refusal

    def hear_progress(self, progress: Progress) -> None:
        if self._switchover and self._switchover.request.token == progress.token:
            self._switchover.hear(progress.refusal)
            self._dirty = True

    def switch_over(self, to: str | None) -> Switchover:
        switchover, leader = (
            Switchover(self._context, self.terms, self.timing, to),
            self.leader(self._now),
        )
        if self._switchover and not self._switchover.done:
            switchover.finish("this agent is busy with another switchover")
        elif leader is None:
            switchover.finish("no agent leads")
        elif leader.member.name == to:
            switchover.finish(None)
        elif self.terms.note is None:
            switchover.finish(f"the leader {leader.member.name!r} runs an earlier release")
        else:
            self._switchover = switchover
        return switchover

    def set_working(self, working: bool) -> None:
        self._working = working

    def resign(self) -> None:
        self._resigned = True

    def tick(self) -> None:
        self.rivals.expire(self._now)

    def stalled(self) -> None:
        """What its poll found is too old to act on."""
        if self.candidacy.poller:
            self.candidacy.withdraw()

    def review(self) -> None:
        self.deadline, self._dirty = math.inf, False
        if self.office:
            self._review_office(self.office)
        if not self.office:
            won = self.candidacy.review(self._eligible(), by_lease_alone=not self.promise.flaw)
            self.deadline = self.candidacy.deadline
            if self.candidacy.lost:
                self.news_due = self._now
            if won:
                self._review_office(self._take_office())
        if self._switchover:
            self._review_switchover(self._switchover)
        self._report()

    def vacate(self) -> None:
        """Release the lease. The work must have stopped."""
        if office := self.office:
            self.office, self._invitation, self.news_due = None, None, self._now
            release, (_, stamp, _) = self.voting.release(), self._ranking.own_record(self._now)
            if self.terms.leader is office.entry and self.terms.held:
                office.entry.follow(Entry(self._ranking.own.member, stamp, self._now))
                fell = self._ranking.own.member.value < office.first.value
                orderly = office.stopped == "switchover" or (
                    office.stopped == "outranked" and not fell
                )
                self.terms.describe(self._own_note()._replace(heir=office.heir, orderly=orderly))
                self.terms.end(release, stamp, self._now)

    @property
    def _now(self) -> float:
        return self._context.endpoint.now

    def _eligible(self) -> bool:
        readiness = self._context.readiness
        if self._resigned or not self._ranking.offered or not readiness.ready:
            return False
        return self.terms.leader is not None or readiness.sure_of_cluster

    def _pollers(self) -> list[Poller]:
        parts = self.office, self.candidacy, self._invitation
        return [part.poller for part in parts if part and part.poller]

    def _own_note(self) -> Note:
        settings, lease_ms = self._context.settings, math.ceil(self.timing.lease * 1000)
        flaw = self.promise.seen if settings.min_agents > 1 else None
        return Note(lease_ms, settings.min_agents, flaw, settings.strict_lease, None, False, [])

    def _take_office(self) -> Office:
        ranking, note = self._ranking, self.terms.note
        chosen = note and note.heir is not None and self.rivals.is_own(note.heir)
        self._preemption.begin_term(ranking.own.member, ranking.best if chosen else ())
        office = self.office = Office(self._context, ranking, self.voting, bool(chosen))
        self.terms.begin(office.token, office.entry, self._now)
        self.terms.describe(self._own_note())
        # Whoever asked for a switchover goes on to use the cluster as soon as it is done.
        head_start = 0 if chosen else HEAD_START * self._context.settings.interval
        self.news_due, self._bidder = self._now + head_start, None
        self._context.endpoint.emit("info", "leading", token=office.token)
        return office

    def _review_office(self, office: Office) -> None:
        if self.terms.leader is office.entry and self.terms.held:
            self.terms.describe(self._own_note())
        if office.leads(self._now) and (reason := self._why_stop(office)):
            office.stop(reason)
        if self._working or not office.stopped:
            office.renew()
        if office.stopped and not self._working:
            self.vacate()
            return
        self.deadline = office.deadline
        if self._invitation and not office.stopped:
            self._invitation.review()
            self.deadline = min(self.deadline, self._invitation.deadline)

    def _why_stop(self, office: Office) -> str | None:
        ranking, own = self._ranking, self._ranking.own.member
        if self._resigned:
            return "leaving"
        if not ranking.offered:
            return "no_value"
        if self.terms.leader is not office.entry or not self.terms.held:
            return "deposed"  # even by a term that has ended, since its token is now stale
        if self.promise.flaw:
            # Nothing but gossip holds a successor back, and none need bid.
            if own.id != office.first.id:
                return "given_up"
            if self._preemption.gives_way(own, ranking.best[0].member):
                return "outranked"
        return None

    def _review_switchover(self, switchover: Switchover) -> None:
        if switchover.review() and self.terms.leader:
            if self.office:
                switchover.hear(self.hear_transfer(switchover.request))
                self._review_office(self.office)
            else:
                self._context.send(switchover.request, address_of(self.terms.leader))
        self.deadline = min(self.deadline, switchover.deadline)
        if switchover.done:
            self._switchover = None

    def _report(self) -> None:
        self.promise.report(self.promise.flaw)
        entry = self.leader(self._now)
        known = (entry.member.name, self.terms.number) if entry else None
        if known != self._logged:
            self._logged, own_host = known, self._context.directory.own_host
            address = entry and unpack_address(entry.member.address, own_host)
            self._context.endpoint.emit(
                "info",
                "leader",
                leader=entry and entry.member.name,
                leader_address=address and format_address(address),
                token=entry and self.terms.number,
            )
