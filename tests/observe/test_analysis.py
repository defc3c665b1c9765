import json

import pytest

from maxgossip.observe.errors import ReportError
from tests.observe.story import (
    Story,
    bounds,
    departures,
    docker_json,
    docker_text,
    host,
    report_of,
    seconds,
    settled,
    stamp,
    stop_and_kill,
)


def test_a_stop_is_exact_and_a_kill_is_bounded():
    report = stop_and_kill().report()
    stop, kill = departures(report)
    assert (stop["kind"], stop["holder"], stop["exact"]) == ("announced", True, True)
    assert stop["reconverge"] == {"min": 0.75, "max": 0.75}
    assert (kill["kind"], kill["agent"], kill["exact"]) == ("silent", "b", False)
    assert bounds(kill) == (10, 16, "value_dropped")
    assert kill["reconverge"] == {"min": 0, "max": 6}
    assert [(seconds(t["time"]), t["value"], t["or_still"]) for t in report["truth_over_time"]] == [
        (0, 936, None),
        (5, 815, None),
        (10, 700, 815),
        (16, 700, None),
    ]
    assert (report["truth"], report["holder"]["host"]) == (700, host("c"))
    assert report["converged"] and report["complete"]


def test_a_cold_start_and_the_reset_after_the_holders_departure_are_not_spurious():
    assert stop_and_kill().report()["spurious_resets"]["total"] == 0


@pytest.mark.parametrize(
    "lines",
    [
        Story().say(12, "injected", action="kill", target="b").lines(),
        [docker_text(12, "kill", "b", "name=x, signal=9"), docker_text(12.3, "die", "b", "a=1")],
        [docker_text(11, "kill", "b", "signal=15"), docker_text(12, "die", "b", "exitCode=137")],
        [docker_json(11, "kill", "b", signal="1"), docker_json(12, "kill", "b", signal="9")],
        [docker_json(-50, "die", "b"), docker_json(12, "die", "b"), docker_json(11, "die", "x")],
    ],
)
def test_injected_lines_and_docker_events_make_a_kill_exact(lines):
    kill = departures(stop_and_kill().report(*lines))[1]
    assert bounds(kill)[:2] == (12, 12)
    assert kill["reconverge"] == {"min": 4, "max": 4}


def test_the_die_event_of_a_stopped_container_is_no_second_departure():
    report = settled().leave(5, "f").report(docker_text(5.2, "die", "f", "exitCode=0"))
    assert [event["kind"] for event in departures(report)] == ["announced"]


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        (settled().say(4, "member_left", member="a", reason="expired"), (0.6, 4, "member_left")),
        (settled().say(2, "verdict", "b", subject="a", cause="silent"), (0.6, 2, "verdict")),
        (settled().status(10, "abcdef").status(30, "bcdef"), (10, 21.2, "no_status")),
    ],
)
def test_each_sign_of_a_death_bounds_it(story, expected):
    report = story.report()
    assert [bounds(event) for event in departures(report)] == [expected]
    assert report["holder"]["agent"] == "b"
    assert sorted(report["disagreeing"]) == list("bcdef")
    assert departures(report)[0]["reconverge"]["max"] is None


@pytest.mark.parametrize(("separator", "name"), [("-", "a-1"), ("_", "project_a_1")])
def test_composes_exit_line_says_that_but_not_when(separator, name):
    report = report_of(
        [*settled().compose(separator), f"\x1b[36m{name} exited with code 137\x1b[0m"]
    )
    assert [bounds(event) for event in departures(report)] == [(0.6, None, "exited")]
    assert report["holder"]["container"] == f"b{separator}1"


def test_an_exit_line_does_not_kill_the_restarted_container():
    first = settled().compose()
    again = Story().start(9, a=950).compose()
    report = report_of([*first, "a-1 exited with code 137", *again])
    assert [bounds(event) for event in departures(report)] == [(0.6, 9, "restarted")]
    assert report["holder"]["value"] == 950


def test_an_agent_that_logs_again_was_paused_not_dead():
    story = stop_and_kill().say(17, "member_left", member="b").status(20, "cdef").status(30, "cdef")
    assert story.report()["holder"]["agent"] == "c"
    report = story.status(35, "b").hold(35.5, 815, "cdef").report()
    assert [event["agent"] for event in departures(report)] == ["a"]
    assert report["spurious_resets"]["timeout"] == 4


def test_an_isolated_agents_verdict_counts_for_nothing():
    assert not departures(settled().say(2, "verdict", "f", subject="a", cause="isolated").report())


def test_a_reset_by_anothers_departure_is_spurious_and_no_death_wherever_the_log_is_cut():
    story = settled().leave(5, "f").hold(5.002, None, "e", "departure")
    story.hold(5.1, 400, "de", "kappa").hold(5.2, None, "bc", "kappa").hold(5.3, 815, "cd")
    lines = story.hold(5.5, 936, "bcde").lines()
    for count in range(20, len(lines) + 1):
        assert report_of(lines[:count])["holder"]["agent"] == "a"
    report = story.report()
    assert (report["spurious_resets"]["departure"], report["spurious_resets"]["total"]) == (4, 4)
    assert departures(report)[0]["reconverge"] == {"min": 0.5, "max": 0.5}
    assert [episode["resets"] for episode in report["spurious_episodes"]] == [4]


def test_a_reset_counts_even_if_the_holder_never_logs_again():
    story = settled().leave(2, "f").hold(2.002, None, "e", "departure").hold(2.4, 936, "e")
    report = story.say(8, "member_left", member="a").report()
    assert report["spurious_resets"]["departure"] == 1


def test_a_timeout_under_a_live_holder_is_spurious():
    report = settled().hold(3, None, "e", "timeout").hold(3.2, 936, "e").report()
    assert (report["spurious_resets"]["timeout"], departures(report)) == (1, [])


def test_once_a_dropped_value_has_come_back_the_next_drop_must_last():
    story = Story().start(0, a=9, b=1).hold(1, 9, "b").hold(2, None, "b", "timeout")
    story.hold(2.2, 9, "b").hold(3, None, "b", "timeout")
    assert story.report()["holder"]["agent"] == "a"
    assert story.say(5.5, "registered", "b").report()["holder"]["agent"] == "b"


def test_a_kill_is_seen_although_another_agent_died_too_and_a_higher_one_came():
    story = settled().hold(5, None, "bcde", "timeout").hold(6, 815, "cde")
    report = story.start(6.5, g=999).hold(7, 999, "bcde").report()
    assert [bounds(event) for event in departures(report)] == [
        (0.6, 6, "value_dropped"),
        (1, None, "fell_silent"),
    ]
    assert (report["silent"], report["disagreeing"]) == (["f"], [])


def test_a_dead_runner_up_is_seen_when_the_cluster_skips_its_value():
    story = settled().leave(5, "a").hold(5.2, None, "cdef", "kappa").hold(6, 700, "def")
    assert story.report()["holder"]["agent"] == "c"


def test_a_newcomer_that_nobody_has_heard_yet_is_not_dead():
    report = settled().start(2, g=999).status(10, "abcdefg").report()
    assert (report["holder"]["agent"], report["converged"]) == ("g", False)
    assert report["events"][-1]["reconverge"] == {"min": 8, "max": None}


def test_no_more_is_claimed_than_the_last_lines_prove():
    story = settled().start(2, g=999).hold(3, 999, "abcde").status(10, "abcdeg")
    arrival = next(event for event in story.report()["events"] if event["agent"] == "g")
    assert arrival["reconverge"] == {"min": 1, "max": 1}  # f fell silent, and so does not count
    story = Story().start(0, a=9, b=2, c=1).hold(1, 9, "bc").leave(2, "c")
    assert story.hold(2.001, None, "b", "departure").report()["spurious_resets"]["total"] == 0


def test_of_tied_holders_the_one_heard_last_is_named():
    for last in "ab":
        story = Story().start(0, a=5, b=5).say(3, "registered", last)
        assert story.report()["holder"]["agent"] == last


def test_a_lowered_value_is_followed():
    story = settled().set_value(5, "a", 1).hold(5, None, "a", "value")
    report = story.hold(5.2, None, "bcdef", "kappa").hold(6, 815, "acdef").report()
    change = report["events"][-1]
    assert (change["previous"], change["value"], change["holder"]) == (936, 1, True)
    assert change["reconverge"] == {"min": 1, "max": 1}
    assert (report["truth"], report["spurious_resets"]["total"]) == (815, 0)


def test_the_reset_after_a_non_holder_lowers_its_value_has_its_own_cause():
    story = settled().set_value(5, "f", 1).hold(5.0001, None, "f", "value")
    report = story.hold(5.1, None, "e", "kappa").hold(5.5, 936, "ef").report()
    assert (report["spurious_resets"]["value"], report["spurious_resets"]["total"]) == (2, 2)
    assert report["events"][-1]["reconverge"]["max"] == 0.5


def test_min_is_the_mirror_image_and_integers_stay_exact():
    low = -(2**63)
    story = Story(aggregate="min").start(0, a=low, b=low + 1, c=0.5).hold(1, low, "bc")
    report = story.leave(2, "a").hold(2.001, None, "bc", "kappa").report()
    assert json.dumps(report["truth"]) == "-9223372036854775807"
    assert (report["disagreeing"], report["spurious_resets"]["total"]) == (["c"], 0)


def test_a_restart_under_the_old_name_is_a_new_arrival():
    report = settled().leave(2, "a").start(8, a=7).report()
    assert [(e["kind"], e["value"]) for e in report["events"] if e["agent"] == "a"] == [
        ("arrival", 936),
        ("announced", 936),
        ("arrival", 7),
    ]


def test_shutting_a_wrong_cluster_down_is_not_reconvergence():
    story = Story(algorithm="counter").start(0, a=9, b=1).hold(1, 9, "b")
    report = story.say(2, "injected", action="kill", target="a").leave(7, "b").report()
    assert [event["reconverge"] for event in departures(report)] == [{"min": 5, "max": None}, None]
    assert (report["truth"], report["holder"], report["converged"]) == (None, None, False)


def test_a_log_that_begins_mid_run_has_no_arrivals_and_says_so():
    lines = [line for line in stop_and_kill().lines() if json.loads(line)["timestamp"] > stamp(4)]
    report = report_of(lines)
    assert [event["kind"] for event in report["events"]] == ["announced", "silent"]
    assert report["events"][0]["reconverge"]["max"] == 0.75
    assert (report["truth"], report["complete"]) == (700, False)


def test_logs_without_the_holder_name_no_holder():
    report = report_of(line for line in settled().lines() if '"agent": "a"' not in line)
    assert (report["truth"], report["holder"], report["disagreeing"]) == (None, None, [])
    assert "only part of the cluster" in report["notes"][0]


def test_several_clusters_are_never_mixed():
    lines = settled().lines() + Story(cluster="other").start(0, x=5000).lines()
    with pytest.raises(ReportError, match=r"2 clusters \(default, other\).*--cluster"):
        report_of(lines)
    assert [report_of(lines, cluster)["truth"] for cluster in ("default", "other")] == [936, 5000]


def test_two_agents_of_one_name_are_refused():
    other = Story(cluster="other").start(2, a=1).lines()
    with pytest.raises(ReportError, match="two agents log as 'a'"):
        settled().status(10, "a").report(*other)


def test_a_kill_soon_after_a_stop_turns_the_stops_exact_time_into_a_range_that_holds_it():
    """b is the last to hear of the new κ. Had it died at that line, the rest were right already."""
    story = settled().leave(5, "a").hold(5.001, None, "f", "departure")
    story.hold(5.2, None, "cde", "kappa").hold(5.5, 700, "def")
    story.hold(5.78, None, "b", "kappa").hold(5.781, 815, "c").hold(6.07, 815, "def")
    assert departures(story.report())[0]["reconverge"] == {"min": 1.07, "max": 1.07}
    story.hold(9, None, "cdef", "timeout").hold(10, 700, "def")
    assert departures(story.report())[0]["reconverge"] == {"min": 0.78, "max": 1.07}
