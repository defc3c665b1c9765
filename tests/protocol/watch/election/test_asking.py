"""What an agent asks its named voters, and what it makes of their answers."""

import math

import pytest

from maxgossip.protocol.watch.election.electorate import HINTS
from maxgossip.protocol.watch.election.lease import Release
from maxgossip.protocol.watch.election.named import PATIENCE, TERM_BYTES, VOTE_BYTES
from maxgossip.protocol.watch.messages import NO_LEASE, Answer, Ballot, Term, VoterInfo
from tests.protocol.watch.bench import CODEC, member
from tests.protocol.watch.election.asker import OWN, Asker, grant

TERM = Term(7, True, (member(200), 1, 0))
LEASE_INFO = NO_LEASE._replace(lease_ms=5000)


def holds(asker):
    return asker.named.tenure.may_act(asker.endpoint.now)


def asked_again(asker, poller):
    asker.asks()
    asker.at(poller.due).named.press(poller)
    return [ask.entry for ask in asker.asks()]


@pytest.mark.parametrize(
    ("voters", "needed", "on_the_wire"), [(1, 1, 2), (2, 2, 2), (3, 2, 2), (4, 3, 3), (5, 3, 3)]
)
def test_it_holds_the_lease_with_more_than_half_of_its_list(voters, needed, on_the_wire):
    asker = Asker(voters)
    poller = asker.named.ask(0, standing=True)
    held = [grant(asker, poller, entry) and holds(asker) for entry in range(voters)]
    assert (held.index(True) + 1, asker.named.quorum) == (needed, on_the_wire)


def test_an_entry_counts_once_though_two_processes_answer_for_it():
    asker = Asker()
    poller = asker.named.ask(0, standing=True)
    assert grant(asker, poller, 0, voter=8) and grant(asker, poller, 0, voter=9)
    assert not holds(asker)


@pytest.mark.parametrize(("entry", "fields"), [(3, {}), (1, {"nonce": 5}), (1, {"nonce": 0})])
def test_an_answer_that_it_did_not_ask_for_is_not_taken(entry, fields):
    asker = Asker()
    poller = asker.named.ask(0, standing=True)
    assert grant(asker, poller, 0) and not grant(asker, poller, entry, **fields)
    assert not holds(asker) and not asker.named.roll.voters[1].tell


def test_the_answer_to_a_look_is_taken_but_is_no_vote():
    asker = Asker()
    asker.named.review()
    nonce = asker.asks()[0].nonce
    poller = asker.named.ask(0, standing=True)
    assert grant(asker, poller, 0) and grant(asker, poller, 1, nonce=nonce) and not holds(asker)
    assert asker.named.hear_voter(asker.tell(2, nonce), None) and asker.named.roll.voters[2].tell


@pytest.mark.parametrize(("highest", "token"), [(0, 1_000_000), (2_000_000, 2_000_001)])
def test_a_round_goes_to_every_entry_with_what_a_voter_needs(highest, token):
    asker = Asker(lease=2.5, tags=(("url", "here"),))
    asker.terms.hear(TERM, LEASE_INFO, "10.0.0.1", 0)
    asker.named.press(poller := asker.named.ask(highest, standing=True))
    asks = asker.asks()
    assert [ask.entry for ask in asks] == [0, 1, 2] and poller.ballot.round.token == token
    for ask in asks:
        assert ask[2:7] == (OWN, 2500, poller.ballot.round, None, TERM)
        assert (ask.nonce, ask.tags) == (poller.poll.nonce, [(OWN, {"url": "here"})])
        assert ask.lease_info.voters == asker.named.roll.checksums
        assert len(CODEC.encode(ask)) == pytest.approx(VOTE_BYTES, abs=4)


@pytest.mark.parametrize(("standing", "again"), [(True, [1, 2]), (False, [2])])
def test_only_a_candidate_asks_again_after_a_refusal(standing, again):
    asker = Asker()
    asker.named.press(poller := asker.named.ask(0, standing))
    assert grant(asker, poller, 0) and grant(asker, poller, 1, seconds=0)
    assert asked_again(asker, poller) == again


def test_a_quick_poll_asks_again_sooner():
    named = Asker().named
    pollers = [named.poll(Ballot(), True), named.poll(Ballot(), True, quick=True)]
    for poller in pollers:
        named.press(poller)
    assert pollers[0].due == pytest.approx(3 * pollers[1].due)


@pytest.mark.parametrize(
    ("answers", "obstacle"),
    [
        ([("free", False), ("free", False)], None),
        ([("free", False)], "too_few_voters"),
        ([("free", False), ("free", True)], "young"),
        ([("free", False), ("silent", False)], "young"),
        ([("free", False), ("bound", False), ("free", True)], "bound"),
    ],
)
def test_a_pre_vote_names_what_stands_in_the_way(answers, obstacle):
    asker = Asker()
    poller = asker.named.poll(Ballot(), standing=True)
    for entry, answer in enumerate(answers):
        asker.named.hear_voter(asker.tell(entry, poller.poll.nonce, *answer), poller)
    assert asker.named.obstacle(poller, {"free"}) == obstacle


def test_the_wait_for_young_voters_is_that_for_the_last_of_the_first_majority():
    asker = Asker(5)
    for entry, young_ms in enumerate((400_000, 0, 300_000, 1000)):
        asker.named.roll.heard(asker.tell(entry, young_ms=young_ms))
    assert asker.named.hint("young").endswith("; 300.0 s are left")
    assert asker.named.hint("bound") == HINTS["bound"]


@pytest.mark.parametrize(("kept", "barred_until"), [(3, -math.inf), (2, 8)])
def test_a_list_that_could_elect_another_bars_it_for_a_lease(kept, barred_until):
    asker = Asker().at(3)
    poller, other = asker.named.ask(0, standing=True), (*asker.named.roll.checksums[:kept], 9)
    grant(asker, poller, 0, other_lists=[other])
    assert asker.named.barred_until == barred_until


def test_one_of_the_best_four_looks_three_times_a_lease():
    asker = Asker(others=(101, 102, 103), lease=6)
    assert asker.at(1).named.review() == 3
    assert [len(CODEC.encode(ask)) for ask in asker.asks()] == [
        pytest.approx(TERM_BYTES, abs=4)
    ] * 3
    assert (asker.at(2.9).named.review(), asker.asks()) == (3, [])
    assert (asker.at(3).named.review(), len(asker.asks())) == (5, 3)


def test_any_other_looks_only_when_gossip_has_long_named_no_leader():
    asker = Asker(others=(101, 102, 103, 104))
    asker.named.review()
    assert (len(asker.asks()), asker.at(10).named.review()) == (3, PATIENCE)
    asker.terms.hear(TERM, LEASE_INFO, "10.0.0.1", 10)
    assert (asker.named.review(), asker.asks()) == (10 + 5 + PATIENCE, [])
    asker.terms.hear(Term(7, False, (member(200), 2, 0)), LEASE_INFO, "10.0.0.1", 10)
    assert asker.named.review() == PATIENCE


def test_a_release_goes_to_the_voters_at_once_and_asks_for_no_answer():
    asker = Asker()
    asker.named.review()
    asker.asks()
    asker.terms.tell(Release(OWN, 4), 0)
    asker.named.review()
    told = [(ask.nonce, ask.lease_info.releases, ask.padding) for ask in asker.asks()]
    assert told == [(0, [Release(OWN, 4)], b"")] * 3


def test_the_guard_gets_a_last_word_for_every_address_of_every_voter():
    asker = Asker()
    addresses = asker.context.directory.coordinators
    addresses[asker.names[0]].append(("10.7.1.0", 0))
    del addresses[asker.names[1]]
    words = asker.named.last_word(TERM, LEASE_INFO)
    assert [to for _, to in words] == [("10.7.0.0", 0), ("10.7.1.0", 0), ("10.7.0.2", 2)]
    for data, _ in words:
        assert CODEC.decode(data) == (0, 0, OWN, 5000, None, None, TERM, LEASE_INFO, [], b"")


def test_a_replica_has_no_vote_and_says_only_whether_it_could_lead():
    named = Asker().named
    round = named.ask(0, standing=True).ballot.round
    assert named.voter_info(round) == VoterInfo(OWN, "silent", True, 0, True, None)
    assert not named.voter_info(round, eligible=False).eligible
    answer = Answer(1, TERM.record, False, [], [], None, None, named.voter_info(None))
    assert named.hear(answer, None) == answer.voter_info
    of_an_old_release = named.hear(answer._replace(voter_info=None), None)
    assert of_an_old_release == VoterInfo(member(200).id, "free", False, 0, False, None)
