"""A named voter's table of leases, asked by hand. It began at time 10."""

import pytest

from maxgossip.coordinator import leases
from maxgossip.protocol.watch.election.lease import Release, Round
from maxgossip.protocol.watch.messages import MOST_LISTS, NO_LEASE, Ask, Term
from maxgossip.protocol.wire.addresses import pack_address
from maxgossip.protocol.wire.endpoint import Endpoint
from tests.machines import STRANGER
from tests.protocol.watch.bench import CODEC, member

LEASE_INFO = NO_LEASE._replace(lease_ms=6000)
TERM = Term(7, True, (member(50), 1, 0))


class Table:
    def __init__(self):
        self.endpoint = Endpoint(CODEC, None, 10)
        self.leases = leases.Leases(99, self.endpoint, lambda: 1000 + self.endpoint.now)

    def ask(self, now, name="a", budget=1400, **fields):
        """The answer, if one comes."""
        self.endpoint.now = now
        ask = Ask(5, 2, 1, 6000, None, None, None, LEASE_INFO, [])._replace(**fields)
        self.leases.hear(name, ask, STRANGER, budget)
        if not self.endpoint.datagrams:
            return None
        data, to = self.endpoint.datagrams.pop()
        assert to == STRANGER and len(data) <= budget
        return CODEC.decode(data)

    def grants(self, now, candidate, name="a", token=None, seconds=6, **fields):
        round = Round(candidate, 1, seconds, token or candidate, False, ())
        return self.ask(now, name, round=round, **fields).voter_info.vote.seconds

    def names_after_sweep(self, now):
        self.endpoint.now = now
        self.leases.sweep()
        return list(self.leases.names)


def test_each_name_has_one_lease_until_that_is_released_or_runs_out():
    table = Table()
    assert [table.grants(20, 1), table.grants(20, 2), table.grants(20, 2, "b")] == [6, 0, 6]
    assert not table.ask(21, nonce=0, lease_info=LEASE_INFO._replace(releases=[Release(1, 1)]))
    assert [table.grants(21, 2), table.grants(26.9, 3), table.grants(27, 3)] == [6, 0, 6]


@pytest.mark.parametrize(
    ("now", "state", "young_ms"), [(11, "silent", 5000), (15.5, "free", 500), (16, "free", 0)]
)
def test_youth_counts_from_the_start_of_the_process_for_the_lease_that_is_asked_about(
    now, state, young_ms
):
    tell = Table().ask(now)
    assert tell[:2] == (5, 2) and tell.voter_info[:6] == (99, state, young_ms > 0, 0, False, None)
    assert (tell.wall_clock, tell.young_ms) == ((1000 + now) * 1000, young_ms)


def test_a_slot_goes_to_one_candidate_and_never_from_before_the_name_was_known():
    table = Table()
    claims = [(20, 1_015_000, 1), (20, 1_025_000, 1), (25, 1_025_000, 1), (25, 1_025_000, 2)]
    rulings = [table.ask(now, slot=slot, candidate=who).ruling for now, slot, who in claims]
    assert [each.outcome for each in rulings] == ["unknown", "early", "given", "begun"]


def test_it_tells_who_leads_with_that_ones_tags_if_the_request_pays_for_it():
    table = Table()
    table.grants(20, 1, term=TERM, tags=[(1, {"url": "first"})])
    table.grants(20, 2, tags=[(2, {"url": "refused"})])
    whole = table.ask(20)
    assert (whole.term.number, whole.lease_info.lease_ms) == (7, 6000)
    assert whole.tags == [(1, {"url": "first"})]
    size = len(CODEC.encode(whole))
    assert table.ask(20, budget=size) == whole
    assert table.ask(20, budget=size - 1) == whole._replace(term=None, lease_info=None, tags=None)
    assert not table.ask(20, budget=10) and table.endpoint.dropped == {"malformed": 1}
    assert table.leases.status(25) == {"a": {"leader": "agent-50", "token": 7}}
    assert table.leases.status(26) == {"a": {"leader": None, "token": None}}


def test_it_tells_of_other_lists_and_leases_for_one_such_lease_and_of_a_bounded_number():
    table = Table()

    def others(now, *voters, **fields):
        tell = table.ask(now, lease_info=LEASE_INFO._replace(voters=voters), **fields)
        return tell.other_lists, tell.other_lease_ms

    assert others(20, 1, 2, lease_ms=3000) == ([], 0)
    assert [others(21, 2, 1), others(22.9, 3), others(23, 3), others(27, 3)] == [
        ([], 3000),
        ([(1, 2)], 3000),
        ([(1, 2)], 0),
        ([], 0),
    ]
    assert max(len(others(30, voter)[0]) for voter in range(20)) == MOST_LISTS


def test_an_idle_name_is_forgotten_but_neither_a_grant_that_binds_nor_a_token(monkeypatch):
    monkeypatch.setattr(leases, "IDLE_S", 10)
    table = Table()
    assert table.grants(20, 1, "a", token=70) and table.grants(20, 1, "b", token=60, seconds=20)
    assert [table.names_after_sweep(now) for now in (30, 31, 41)] == [["a", "b"], ["b"], []]
    assert [table.grants(50, 2, token=token) for token in (70, 71)] == [0, 6]


def test_a_full_table_refuses_a_new_name_and_makes_room_sooner(monkeypatch):
    monkeypatch.setattr(leases, "MOST_NAMES", 2)
    table = Table()
    assert table.ask(20, "a") and table.ask(20, "b") and table.ask(30, "a")
    assert not table.ask(30, "c") and table.endpoint.dropped == {"full": 1}
    assert table.names_after_sweep(21 + leases.IDLE_IF_FULL_S) == ["a"]


def test_a_leader_that_is_bound_to_every_address_is_known_by_the_one_it_asks_from():
    table, leader = Table(), member(50)._replace(address=pack_address(("0.0.0.0", 50)))
    table.grants(20, 1, term=Term(7, True, (leader, 1, 0)))
    assert table.ask(20).term.record[0].address == pack_address((STRANGER[0], 50))
