"""All that plain logs prove about an agent that logs no more."""

import json
from random import Random

import pytest

from maxgossip.observe.analysis.lives import Departure, Life
from maxgossip.observe.analysis.roster import Roster
from tests.observe.story import Story, bounds, departures, host, settled


def verdict(story, time, by, **fields):
    return story.say(time, "verdict", by, subject="a", cause="silent", **fields)


@pytest.mark.parametrize("evidence", ["closed", "unreachable"])
def test_a_verdict_says_how_long_its_subject_was_silent(evidence):
    story = verdict(settled(algorithm="watch"), 8, "b", evidence=evidence, silent_for=0.25)
    (kill,) = departures(story.hold(8, 815, "bcdef", "verdict").report())
    assert bounds(kill) == (7.7, 8, "verdict") and kill["verdict_evidence"] == evidence
    assert kill["reconverge"] == {"min": 0, "max": 0.3}


@pytest.mark.parametrize("silent_for", [None, -1, 1e18])
def test_a_verdict_with_no_usable_silence_is_still_a_verdict(silent_for):
    story = verdict(settled(algorithm="watch"), 8, "b", evidence="new", silent_for=silent_for)
    assert bounds(departures(story.report())[0]) == (0, 8, "verdict")


def test_a_frozen_holder_is_silent_until_it_wakes():
    story = verdict(settled(algorithm="watch"), 15, "b", evidence="frozen", silent_for=10)
    report = story.hold(15, 815, "bcdef", "verdict").report()
    assert (report["silent"], report["holder"]["agent"], report["converged"]) == (["a"], "b", True)
    report = story.say(20, "stalled", "a", seconds=15).hold(20.1, 936, "bcdef").report()
    assert (report["silent"], report["holder"]["agent"], departures(report)) == ([], "a", [])


def test_a_closed_lifeline_can_be_quicker_than_dockers_stamp():
    story = verdict(settled(algorithm="watch"), 8, "b", evidence="closed", silent_for=0.1)
    story.hold(8, 815, "b", "verdict").hold(8.004, 815, "cdef", "verdict")
    (kill,) = departures(story.say(8.01, "injected", action="kill", target="a").report())
    assert bounds(kill) == (8, 8, "injected") and kill["reconverge"]["max"] == 0.004


def test_the_age_at_a_timeout_shows_how_recently_the_holder_ran():
    story = settled(threshold=10).hold(60, None, "bcdef", "timeout").hold(60.5, 815, "cdef")
    assert bounds(departures(story.report())[0]) == (57.8, 60.5, "value_dropped")


def test_ages_prove_nothing_about_a_holder_with_an_equal():
    story = Story().start(0, a=9, b=9, c=1).hold(5, 9, "c").say(6, "member_left", member="a")
    assert bounds(departures(story.report())[0])[0] == 0


def half_killed():
    story = Story().start(0, **dict(zip("abcdefghij", range(10, 0, -1), strict=True)))
    return story.hold(1, 10, "bcdefghij").hold(8, None, "bdfhj", "timeout").hold(8.5, 9, "dfhj")


def test_those_that_fell_silent_while_the_others_moved_on_are_not_wrong(run):
    report = half_killed().report()
    assert (report["present"], report["disagreeing"], report["silent"]) == (5, [], list("cegi"))
    assert "5 present, all agree; 4 silent" in run(half_killed().lines())[1]


def test_one_that_still_logs_is_wrong_and_not_silent():
    report = half_killed().status(9, "c").report()
    assert "c" in report["disagreeing"] and "c" not in report["silent"]


def test_a_silent_agent_is_not_named_as_holder(run):
    story = settled().hold(8, None, "cdef", "timeout").hold(8.5, 700, "def")
    assert run(story.lines(), "--holder")[1] == f"{host('c')}\n"


def test_a_later_reset_does_not_make_a_silent_agent_wrong_again():
    story = settled().start(2, g=999).hold(3, 999, "abcde").hold(9, None, "bcde", "kappa")
    assert story.hold(9.1, 999, "abcde").say(9, "registered", "a").report()["silent"] == ["f"]


def test_an_agent_is_given_a_few_intervals_to_move_on():
    story = settled().start(2, g=999).hold(2.1, 999, "abcde")
    assert (story.report()["silent"], story.report()["disagreeing"]) == ([], ["f"])


def test_rare_status_lines_are_not_missed():
    story = settled(status_interval=300).status(1, "a").status(100, "bcdef")
    assert departures(story.report()) == []


@pytest.mark.slow
@pytest.mark.parametrize("aggregate", ["max", "min"])
def test_agents_with_no_value_follow_and_never_hold(run, tmp_path, aggregate):
    story = Story(algorithm="watch", aggregate=aggregate).start(0, a=None, b=None).status(1, "ab")
    for event in ("not_ready", "ready", "leading", "stopped_leading", "stalled"):
        story.say(1, event, "a", reason="any")
    report = story.report()
    assert (report["truth"], report["holder"], report["converged"]) == (None, None, True)
    assert report["complete"] and report["lines"]["skipped"] == 0
    assert "no agent has a value" in run(story.lines(), "--holder")[2]

    story.set_value(2, "a", -5).hold(2, -5, "a", "value").hold(2.25, -5, "b")
    report = story.report()
    assert (report["truth"], report["holder"]["agent"]) == (-5, "a")
    assert report["events"][-1]["reconverge"] == {"min": 0.25, "max": 0.25}

    story.set_value(3, "a", None).hold(3, None, "a", "value").hold(3.5, None, "b", "departure")
    story.say(3.5, "verdict", "b", subject="a", cause="left", evidence=None, silent_for=0.1)
    files = ("--html", tmp_path / "a.html", "--plot", tmp_path / "a.png")
    report = json.loads(run(story.lines(), "--json", *files)[1])
    assert (report["present"], report["converged"], departures(report)) == (2, True, [])


def test_the_roster_finds_what_a_walk_through_every_life_would():
    rng, lives = Random(1), []
    for born in (rng.randrange(1000) for _ in range(500)):
        gone = Departure(born, born + rng.choice([0, 5, 50, 900]), "leaving")
        lives.append(Life("any", None, born, True, born, born, departure=gone))
    roster = Roster(lives)
    for since in range(-1, 1100, 7):
        there = {life for life in lives if life.born <= since + 9 and life.gone_by > since}
        assert set(roster.within(since, since + 9)) == there
