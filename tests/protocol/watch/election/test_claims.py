"""A leader's claims to the slots of a schedule, which come every 10 s from 1000 s on."""

import math
from datetime import UTC
from types import SimpleNamespace

import pytest

from maxgossip.node.timetable import Every
from maxgossip.protocol.watch.election.mark import Ruling
from maxgossip.protocol.watch.election.slots import FIRST_RETRY_S, HINTS, Slots
from tests.protocol.watch.election.asker import Asker, grant


class InSeconds(Every):
    def format(self, slot):
        return slot / 1000


EVERY_10_S = InSeconds(UTC, 10_000)


class Leader(Asker):
    def __init__(self):
        super().__init__(lease=1000)
        poller = self.named.ask(0, standing=True)
        for entry in (0, 1):
            grant(self, poller, entry, seconds=1000)
        self.states = SimpleNamespace(term=True, in_a_run=None)
        self.slots = Slots(self.context, self.named, self.states)
        self.slots.follow(EVERY_10_S)
        assert self.events() == [("info", "scheduled", {"next_slot": 1010})]

    def claims(self, now):
        self.at(now).slots.review()
        return [ask.slot / 1000 for ask in self.asks()]

    def rule(self, slot, outcome="given", before=0, entries=(0, 1)):
        for entry in entries:
            self.slots.hear(self.tell(entry, ruling=Ruling(slot * 1000, outcome, before * 1000)))
        self.slots.review()
        return self.slots.due

    def begin(self, now=0):
        self.claims(now)
        self.rule(1000)
        return self.slots.begin()

    def events(self):
        return [each for each in super().events() if each[1] != "voter_trouble"]


def skipped(first, last, reason, level="warning"):
    fields = {"slot": first, "until": last, "reason": reason, "hint": HINTS[reason]}
    return level, "slot_skipped", fields


def test_a_slot_is_due_once_a_majority_has_given_that_very_slot():
    leader = Leader()
    assert leader.claims(0) == [1000] * 3 and leader.states.in_a_run
    leader.slots.hear(leader.tell(1))
    assert not leader.rule(990) and not leader.rule(1000, entries=[0, 0])
    assert leader.rule(1000, entries=[2]) == 1_000_000 and leader.endpoint.moved
    assert leader.states.in_a_run and leader.events() == []


def test_one_process_behind_two_entries_gives_no_slot():
    leader = Leader()
    leader.claims(0)
    for entry in (0, 1):
        leader.slots.hear(leader.tell(entry, voter=9, ruling=Ruling(1_000_000, "given", 0)))
    assert not leader.rule(1000, entries=[])


@pytest.mark.parametrize(
    ("result", "level", "success"), [("succeeded", "info", 1000), ("failed", "warning", None)]
)
def test_a_run_is_logged_and_shown_and_its_slot_is_never_claimed_again(result, level, success):
    leader = Leader()
    assert leader.begin(now=2.5) == 1_000_000 and not leader.slots.due
    nothing = dict.fromkeys(("last_slot", "last_result", "last_success"))
    assert leader.slots.status() == {"next_slot": 1010, "running": 1000} | nothing
    assert leader.claims(3) == [] and leader.states.in_a_run
    leader.slots.end(result, code=3)
    assert leader.events() == [
        ("info", "run_started", {"slot": 1000, "token": 1_000_000, "late": 2.5}),
        (level, "run_ended", {"slot": 1000, "result": result, "code": 3, "next_slot": 1010}),
    ]
    last = {"last_slot": 1000, "last_result": result, "last_success": success}
    assert leader.slots.status() == {"next_slot": 1010, "running": None} | last
    assert leader.slots.review() == 10 and not leader.states.in_a_run
    leader.slots.follow(EVERY_10_S)
    assert (leader.claims(9.9), leader.claims(10)) == ([], [1010] * 3)


def test_an_open_claim_is_repeated_ever_more_slowly_and_then_holds_no_handover_up():
    leader = Leader()
    heartbeat = leader.named.timing.heartbeat
    times, holds = [0], []
    while len(times) < 12:
        times.append(leader.at(times[-1]).slots.review())
        holds.append(leader.states.in_a_run)
        assert len(leader.asks()) == 3 and leader.claims(times[-1] - 1e-4) == []
    gaps = [min(FIRST_RETRY_S * 2**tries, heartbeat) for tries in range(12)]
    assert times[1:] == pytest.approx([sum(gaps[:count]) for count in range(1, 12)])
    assert holds == [gap < heartbeat for gap in gaps[1:]]


@pytest.mark.parametrize(
    ("outcome", "events"), [("begun", []), ("unknown", [skipped(1000, 1000, "unknown", "info")])]
)
def test_a_slot_that_is_refused_is_dropped(outcome, events):
    leader = Leader()
    leader.claims(0)
    assert not leader.rule(1000, outcome)
    assert (leader.events(), leader.claims(5)) == (events, [])


@pytest.mark.parametrize(("before", "missed"), [(0, []), (990, []), (970, [(980, 990)])])
def test_the_slots_since_the_last_leaders_are_told_as_missed(before, missed):
    leader = Leader()
    leader.claims(0)
    assert leader.rule(1000, before=before)
    assert leader.events() == [skipped(*each, "superseded") for each in missed]


def test_of_several_slots_that_are_due_only_the_latest_is_claimed():
    leader = Leader()
    leader.claims(0)
    leader.rule(1000, "begun")
    assert (leader.claims(10), leader.claims(35)) == ([1010] * 3, [1030] * 3)
    assert leader.rule(1030) and leader.events() == [skipped(1010, 1020, "superseded")]
    assert leader.claims(40) == []  # until that one has begun


@pytest.mark.parametrize("ends_before_the_ruling", [False, True])
def test_a_slot_that_comes_during_a_run_is_claimed_and_not_run(ends_before_the_ruling):
    leader = Leader()
    leader.begin()
    assert leader.claims(10) == [1010] * 3
    if ends_before_the_ruling:
        leader.slots.end("succeeded")
    assert not leader.rule(1010) and leader.events()[-1] == skipped(1010, 1010, "running")


@pytest.mark.parametrize("loss", ["stepped down", "no term"])
def test_without_the_role_it_claims_nothing_and_begins_nothing(loss):
    leader = Leader()
    leader.claims(0)
    assert leader.rule(1000)
    if loss == "stepped down":
        leader.named.tenure.step_down()
    else:
        leader.states.term = None
    assert (leader.slots.review(), leader.slots.due, leader.claims(10)) == (math.inf, None, [])
    assert leader.events() == [skipped(1000, 1000, "lost_role")] and not leader.states.in_a_run
