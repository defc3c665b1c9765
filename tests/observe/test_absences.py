"""Pauses and disconnects, from Docker's events."""

import re

import pytest

from tests.observe.story import container_id, docker_json, host, seconds, settled, stamp


def network(time, action, name):
    return docker_json(time, action, "the network", container=container_id(name))


def network_as_text(time, action, name):
    attributes = f"container={container_id(name)}, name=default, type=bridge"
    return f"{stamp(time)} network {action} {container_id('the network')} ({attributes})"


def later_events(report):
    return [
        (event["kind"], seconds(event["earliest"]), event["exact"], event["reconverge"])
        for event in report["events"][6:]
    ]


@pytest.mark.parametrize(
    ("line", "actions", "kinds"),
    [
        (docker_json, ("pause", "unpause"), ("paused", "unpaused")),
        (network, ("disconnect", "connect"), ("disconnected", "reconnected")),
        (network_as_text, ("disconnect", "connect"), ("disconnected", "reconnected")),
    ],
)
def test_an_absence_and_its_end_each_get_a_row(line, actions, kinds):
    story = settled().hold(8, None, "bcdef", "timeout").hold(9, 815, "cdef")
    report = story.report(line(5, actions[0], "a"))
    assert (report[kinds[0]], report["holder"]["agent"], report["present"]) == (["a"], "b", 5)

    story.hold(12.5, 936, "bcdef")
    report = story.report(line(5, actions[0], "a"), line(12, actions[1], "a"))
    assert later_events(report) == [
        (kinds[0], 5, True, {"min": 4, "max": 4}),
        (kinds[1], 12, True, {"min": 0.5, "max": 0.5}),
    ]
    assert (report[kinds[0]], report["converged"]) == ([], True)
    assert report["spurious_resets"]["total"] == 0


def test_the_connect_and_disconnect_of_a_container_that_starts_and_ends_are_no_events():
    lines = network(0, "connect", "f"), network(4.9, "disconnect", "f"), docker_json(5, "die", "f")
    assert [event[0] for event in later_events(settled().report(*lines))] == ["silent"]


def test_an_agent_that_is_killed_while_paused_is_paused_no_more(run):
    lines = [*settled().lines(), docker_json(5, "pause", "f")]
    assert "5 present, all agree; 1 paused" in run(lines)[1]
    out = run([*lines, docker_json(7, "die", "f")])[1]
    assert re.search(r"all agree\n(?s:.*)05.000 +paused +f (?s:.*)07.000 +silent", out)


def test_a_holder_is_not_named_twice_though_no_survivor_has_noticed_its_kill(run):
    lines = settled().lines()
    for time, name in enumerate("abc", 5):
        assert run(lines, "--holder")[1] == f"{host(name)}\n"
        lines.append(docker_json(time, "kill", name, signal="9"))
