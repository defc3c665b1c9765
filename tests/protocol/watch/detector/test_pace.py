"""A failure timeout far below the interval, which is 1 s here."""

from collections import Counter

import pytest

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.lab.network.world import Links
from maxgossip.protocol.settings import Settings

LAN = {"delay": 0.0002, "jitter": 0.0002}
FAR = {"delay": 0.015, "jitter": 0.01}


def settings(**options):
    return Settings("agent", **{"algorithm": "watch", "interval": 1} | options)


def formed(seed=1, links=LAN, **options):
    cluster = SimulatedCluster(settings(**{"profile": "fast"} | options), seed, Links(**links))
    cluster.start_all(range(8))
    cluster.run(6 + cluster.rng.random())
    return cluster


def takeover(cluster):
    holder, successor = cluster.ranked()[:2]
    began = cluster.world.now
    cluster.lose(holder)
    assert cluster.run(20, lambda: successor.machine.algorithm.belief().is_holder)
    return cluster.world.now - began


def pause(cluster, seconds):
    holder = cluster.ranked()[0]
    cluster.world.pause(holder)
    cluster.run(seconds)
    cluster.world.resume(holder)
    cluster.run(1)


def sent_a_second(cluster):
    """By rank."""
    sent = Counter()
    cluster.world.on_send = lambda _, source, to: sent.update([source])
    cluster.run(4)
    return [sent[agent.address] / 4 for agent in cluster.ranked()]


@pytest.mark.parametrize("seed", range(3))
def test_one_lost_host_after_another_is_got_over_in_34_ms(seed):
    cluster = formed(seed)
    for _ in range(2):
        assert 0.016 < takeover(cluster) < 0.034
        assert cluster.converge(0.1) is not None
        cluster.run(1)
    assert (cluster.false_verdicts, cluster.score.dips) == (0, 0)


def test_only_the_holder_and_the_next_in_rank_pay():
    holder, successor, *others = sent_a_second(formed())
    assert 100 < successor < 125 and 100 < holder < 130
    assert max(others) < 6


def test_by_default_nobody_hurries():
    assert max(sent_a_second(formed(profile="lan"))) < 10


@pytest.mark.parametrize("links", [LAN, FAR])
def test_a_pause_of_9_s_is_sat_out_and_then_it_is_as_quick_as_before(links):
    cluster = formed(links=links)
    pause(cluster, 9)
    assert cluster.false_verdicts == 0
    assert takeover(cluster) < (0.034 if links is LAN else 0.5)


def test_a_round_trip_longer_than_the_timeout_stretches_it_and_slows_the_probes():
    cluster = formed(links=FAR)
    assert sent_a_second(cluster)[1] < 20
    assert cluster.false_verdicts == 0
    assert 0.1 < takeover(cluster) < 0.5


def test_loss_stretches_it_past_a_retransmission_for_as_long_as_it_lasts():
    cluster = formed()
    cluster.world.links.loss = 0.1
    cluster.run(20)
    assert cluster.false_verdicts == 0
    assert takeover(cluster) > 0.25
    cluster.run(3)
    cluster.world.links.loss = 0
    cluster.run(20)
    assert takeover(cluster) < 0.034


def test_where_a_firewall_drops_lifelines_a_short_pause_is_still_sat_out():
    cluster = SimulatedCluster(settings(profile="fast"), 1, Links(**LAN))
    cluster.kernels.tcp = "dropped"
    cluster.start_all(range(8))
    cluster.run(6)
    pause(cluster, 0.2)
    assert cluster.false_verdicts == 0


def test_one_that_is_told_to_use_no_lifeline_hurries_all_the_same():
    assert takeover(formed(lifeline=False)) < 0.034


@pytest.mark.parametrize(
    ("options", "timeouts"),
    [
        ({}, (1.5, 1.5, 10)),
        ({"profile": "wan"}, (3, 3, 15)),
        ({"profile": "fast"}, (0.025, 0.3, 10)),
        ({"profile": "fast", "interval": 0.1}, (0.025, 0.15, 10)),
        ({"profile": "fast", "failure_timeout": 0.5}, (0.5, 0.5, 10)),
        ({"profile": "wan", "pause_timeout": 60}, (3, 3, 60)),
        ({"failure_timeout": 0.02}, (0.02, 0.3, 0.02)),
    ],
)
def test_an_option_overrides_its_profile_and_other_waits_keep_a_floor(options, timeouts):
    given = settings(**options)
    assert (given.holder_silence, given.silence, given.pause) == pytest.approx(timeouts)


@pytest.mark.parametrize("profile", ["quick", None, ["fast"]])
def test_an_unknown_profile_is_named(profile):
    with pytest.raises(ValueError, match=r"profile: .* is not lan, wan or fast"):
        settings(profile=profile).check()
