"""The time that named voters tell, and their troubles."""

import pytest

from maxgossip.protocol.watch.election.roll import HINTS, Roll
from tests.protocol.watch.election.asker import Asker
from tests.protocol.watch.parts import context


def clocks(*seconds):
    """The agent's own reads 1000, at a time that is not 0."""
    asker = Asker().at(7)
    asker.epoch = 993
    for entry, each in enumerate(seconds):
        asker.named.roll.heard(asker.tell(entry, wall_clock=each * 1000))
    return asker


def trouble(entry, reason):
    fields = {"voter": f"Voter-{entry}:7400", "reason": reason, "hint": HINTS[reason]}
    return "warning", "voter_trouble", fields


@pytest.mark.parametrize(
    ("heard", "taken"), [((), 1000), ((2000,), 1000), ((500,), 500), ((2000, 3000), 2000)]
)
def test_the_time_is_the_middle_one_and_of_two_the_earlier(heard, taken):
    assert clocks(*heard).at(10).named.roll.wall_clock() == taken + 3


def test_a_host_that_is_also_a_voter_has_one_say_in_the_time():
    asker = clocks(1000, 2000, 3000)
    assert asker.named.roll.wall_clock() == 1000
    asker.context.directory.coordinators[asker.names[0]] = [("10.0.0.1", 7400)]
    del asker.context.directory.coordinators[asker.names[1]]
    assert asker.named.roll.wall_clock() == 2000


def test_a_silent_voter_loses_its_say_in_the_time():
    asker = clocks(500)
    asker.named.roll.asked(0)
    assert asker.at(8.5).named.roll.wall_clock() == 501.5
    assert asker.at(9).named.roll.wall_clock() == 1002


def test_the_case_of_a_name_does_not_make_another_list():
    lower = Roll(context(voters=("voter-0:7400",)))
    assert lower.checksums == Asker().named.roll.checksums[:1] == (2184020924,)


@pytest.mark.parametrize(
    ("times", "silent"), [((0, 1, 9), False), ((0, 1, 1, 2), False), ((0, 1, 2, 2.1), True)]
)
@pytest.mark.parametrize("heard_before", [False, True])
def test_a_voter_is_silent_after_four_requests_and_two_seconds(times, silent, heard_before):
    asker = Asker()
    if heard_before:
        asker.at(-5).named.roll.asked(1)
        asker.named.roll.heard(asker.tell(1))
    for now in times:
        asker.at(now).named.roll.asked(1)
    assert asker.events() == [trouble(1, "silent")] * silent
    asker.at(9).named.roll.heard(asker.tell(1))
    assert asker.events() == [("info", "voter_well", {"voter": "Voter-1:7400"})] * silent


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"voter": 1, "other_lists": [(1,)]}, "duplicate"),
        ({"other_lists": [(1,)], "other_lease_ms": 3000}, "other_list"),
        ({"other_lease_ms": 3000}, "other_lease"),
    ],
)
def test_a_voters_worst_trouble_is_logged_once_and_shown_while_it_lasts(fields, reason):
    asker = Asker(2)
    for tell in (asker.tell(0), asker.tell(1, **fields), asker.tell(1, **fields)):
        asker.named.roll.heard(tell)
    assert asker.events() == [trouble(1, reason)]
    assert asker.named.roll.status() == [
        {"voter": "Voter-0:7400", "trouble": None},
        {"voter": "Voter-1:7400", "trouble": reason},
    ]
