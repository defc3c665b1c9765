"""Crashes, pauses, lost hosts and bad networks, in simulated clusters. The interval is 1 s."""

from collections import Counter
from statistics import median

import pytest

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.lab.network.scenario import Outcome, Scenario, run_once
from maxgossip.lab.network.world import Links
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.wire.addresses import format_address
from tests.machines import Journal, settled, stays_right


def evidence(cluster):
    return {line["evidence"] for line in cluster.listener.of("verdict")}


@pytest.mark.parametrize(("icmp", "most"), [(True, 0.05), (False, 0.45)])
def test_a_crash_is_got_over_in_a_few_round_trips(icmp, most):
    cluster = settled("watch")
    cluster.kernels.icmp = icmp
    cluster.kill(cluster.ranked()[0])
    assert cluster.converge(most) is not None
    cluster.run(5)
    assert (evidence(cluster), cluster.score.dips) == ({"closed"}, 0)


def test_all_know_a_newcomer_at_once_so_that_their_pushes_can_reach_it():
    cluster = settled("watch", 25)
    others = list(cluster.agents)
    newcomer = cluster.start(1)
    cluster.run(0.1)
    assert [each for each in others if not each.machine.peers.knows(newcomer.address)] == []


def test_a_lost_host_takes_a_median_of_at_most_2_2_intervals():
    times = []
    for seed in range(7):
        cluster = settled("watch", seed=seed)
        cluster.lose(cluster.ranked()[0])
        times.append(cluster.converge(4))
        assert evidence(cluster) == {"unreachable"}
    assert 1.5 <= median(times) <= 2.2


@pytest.mark.parametrize("agents", [2, 25])
def test_a_pause_is_sat_out_for_the_pause_timeout_and_no_longer(agents):
    cluster = settled("watch", agents)
    holder = cluster.ranked()[0]
    cluster.world.pause(holder)
    cluster.run(9)
    cluster.world.resume(holder)
    cluster.run(5)
    assert cluster.listener.of("estimate") == []
    cluster.world.pause(holder)
    cluster.run(11.5)
    assert len(cluster.listener.of("estimate")) == agents - 1
    assert evidence(cluster) == {"frozen"}


def test_a_crash_during_a_pause_does_not_wait_for_the_pause_timeout():
    cluster = settled("watch")
    holder = cluster.ranked()[0]
    cluster.world.pause(holder)
    cluster.run(3)
    cluster.kill(holder)
    assert cluster.converge(0.1) is not None


@pytest.mark.slow
@pytest.mark.parametrize("tcp", ["dropped", "rejected"])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_firewall_on_tcp_costs_only_the_speed_up(tcp, loss):
    cluster = settled("watch")
    cluster.world.links = Links(0.005, loss=loss)
    cluster.kernels.tcp = tcp
    for agent in cluster.agents:
        cluster.kernels.reset(agent)
    cluster.run(100)
    assert cluster.listener.of("verdict") == []
    cluster.kill(cluster.ranked()[0])
    assert cluster.converge(6) > 1.4


@pytest.mark.parametrize("loss", [0, 0.3])
def test_connections_that_are_reset_again_and_again_move_no_holder(loss):
    cluster = settled("watch")
    cluster.world.links = Links(0.005, loss=loss)
    for _ in range(60):
        cluster.kernels.reset(cluster.ranked()[0])
        cluster.run(cluster.rng.uniform(0, 4))
    assert cluster.listener.of("verdict") == []


def test_a_holder_without_a_listener_is_judged_by_the_failure_timeout():
    cluster = settled("watch")
    holder = cluster.start(500, lifeline=False)
    cluster.run(20)
    assert cluster.listener.of("verdict") == []
    cluster.kill(holder)
    assert cluster.converge(2.5) > 1.4
    assert evidence(cluster) == {"unreachable"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 7, 18])
def test_a_deaf_holder_changes_an_agents_holder_at_most_four_times(seed):
    cluster = settled("watch", 25, seed)
    holder = cluster.ranked()[0]
    cluster.world.cut = lambda _, to: to == holder.address
    cluster.run(90)
    assert max(Counter(line["agent"] for line in cluster.listener.of("estimate")).values()) <= 4
    cluster.heal()
    assert stays_right(cluster, within=10)


@pytest.mark.slow
@pytest.mark.parametrize(("failure_timeout", "stall"), [(None, 9), (5, 4)])
def test_a_stalled_holders_load_does_not_grow_with_the_cluster(failure_timeout, stall):
    def load(agents):
        cluster = settled("watch", agents, failure_timeout=failure_timeout)
        holder, arrivals = cluster.ranked()[0], Counter()
        cluster.world.on_send = lambda _, __, to: arrivals.update([to])
        cluster.world.pause(holder)
        cluster.run(stall)
        return arrivals[holder.address]

    assert load(200) < 1.5 * load(25)


@pytest.mark.slow
@pytest.mark.parametrize(("death", "least"), [("crash", 0.98), ("lost-host", 0.93)])
def test_agents_stay_right_with_one_of_25_replaced_every_interval(death, least):
    settings, outcome = Settings("a", algorithm="watch", interval=1), Outcome()
    churn = {"silent_share": 0.5, "churn": 1, "duration": 300, "death": death}
    run_once(Scenario(settings, Links(0.005), 25, 0, **churn), "1", outcome)
    assert outcome.right_seconds / outcome.agent_seconds >= least


def test_a_holder_behind_address_translation_is_known_by_its_listed_address():
    cluster = settled("watch")
    holder = cluster.start(500, behind=("192.168.0.2", 7400))
    assert stays_right(cluster, within=10)
    assert cluster.listener.of("verdict") == []
    shown = {agent.machine.algorithm.belief().holder.address for agent in cluster.agents}
    assert shown == {format_address(holder.address)}


RING = [(n, (n + 1) % 10) for n in range(10)]
MESHES = [(a, b) for a in range(12) for b in range(a) if a // 6 == b // 6] + [(0, 6)]


@pytest.mark.slow
@pytest.mark.parametrize("edges", [RING, MESHES], ids=["ring", "two meshes and a bridge"])
@pytest.mark.parametrize("seed", range(3))
def test_where_only_named_peers_can_be_reached_nothing_flaps(edges, seed):
    settings = Settings("a", algorithm="watch", interval=1)
    cluster = SimulatedCluster(settings, seed, coordinators=0, listener=Journal())
    hosts = [(f"10.1.0.{n + 1}", 7400) for n in range(max(map(max, edges)) + 1)]
    linked = {(hosts[a], hosts[b]) for edge in edges for a, b in (edge, edge[::-1])}
    cluster.world.cut = lambda source, to: (source, to) not in linked
    for host, value in zip(hosts, cluster.rng.sample(range(100), len(hosts)), strict=True):
        cluster.start(value, address=host, peers=[to for to in hosts if (host, to) in linked])
    assert cluster.converge(30) is not None
    cluster.run(150)
    assert (cluster.false_verdicts, cluster.score.dips) == (0, 0)
    assert cluster.listener.of("out_of_reach")
    holder = cluster.ranked()[0]
    if edges is RING or holder.address not in (hosts[0], hosts[6]):  # it is no bridge
        cluster.kill(holder)
        assert stays_right(cluster, within=60)
