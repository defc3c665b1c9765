"""`hybrid` holds still in whole clusters, and an algorithm that cannot says why."""

from statistics import fmean

import pytest

from maxgossip.lab.network.scenario import Outcome, Scenario, run_once
from maxgossip.lab.network.world import Links
from maxgossip.protocol.paper import ageing
from maxgossip.protocol.settings import Settings
from tests.machines import settled, stays_right
from tests.protocol.paper.graphs import on_graph

pytestmark = [pytest.mark.simulated, pytest.mark.slow]


def moves_in(cluster, intervals):
    cluster.score.restart(cluster.world.now)
    cluster.run(intervals)
    return cluster.score.moves


def test_a_bystanders_stop_or_lowered_or_withdrawn_value_moves_no_estimate():
    cluster = settled("hybrid", 25)
    for agent in cluster.ranked()[1:]:
        cluster.set_value(agent, agent.machine.value - 5)
        cluster.run(1)
        cluster.set_value(agent, None)
        cluster.run(1)
        cluster.stop(agent)
        cluster.run(1)
    assert cluster.score.moves == 0
    assert [line["reset"] for line in cluster.listener.of("departure_received")] == [False] * 24


def test_hybrid_is_mostly_right_with_a_replacement_every_5_intervals():
    scenario = Scenario(Settings("a", interval=1.0), Links(0.005), 25, 0, churn=5, duration=600)
    outcome = Outcome()
    for seed in range(4):
        run_once(scenario, str(seed), outcome)
    assert outcome.right_seconds / outcome.agent_seconds >= 0.95


def share_with_drifting_values(seed, intervals):
    """Every value takes a random step of up to 5 every 5 intervals."""
    cluster = settled("hybrid", 25, seed)
    for turn in range(5 * intervals):
        agent = cluster.agents[turn % 25]
        cluster.set_value(agent, agent.machine.value + cluster.rng.uniform(-5, 5))
        cluster.run(1 / 5)
    cluster.score.advance(cluster.world.now)
    return cluster.score.right_seconds / cluster.score.agent_seconds


def test_hybrid_is_right_more_often_than_not_while_all_values_drift():
    assert fmean(share_with_drifting_values(seed, 600) for seed in range(4)) >= 0.6


@pytest.mark.parametrize(
    ("graph", "agents"),
    [
        ("star", 25),
        ("star", 200),
        ("three seeds", 40),
        ("two meshes", 12),
        ("two meshes", 30),
        ("two stars", 40),
        ("tree", 40),
        ("grid", 49),
        ("ring", 50),
        ("chain", 25),
    ],
)
def test_hybrid_holds_still_on_a_graph_of_peers(graph, agents):
    cluster = on_graph(graph, agents)
    cluster.run(20 if graph == "star" else 100)
    assert cluster.score.all_right
    assert moves_in(cluster, 100 if agents > 100 else 200) == 0
    assert cluster.listener.of("unsteady") == []


@pytest.mark.parametrize(("graph", "within"), [("star", 20), ("mesh", 22), ("ring", 50)])
def test_a_killed_holder_is_forgotten_on_a_graph_of_peers(graph, within):
    cluster = on_graph(graph, 25)
    cluster.run(50)
    cluster.kill(cluster.ranked()[0])
    assert stays_right(cluster, within)


def test_a_ring_that_breaks_beside_its_holder_comes_to_rest_again():
    cluster = on_graph("ring", 25)
    cluster.run(50)
    cluster.stop(cluster.agents[cluster.agents.index(cluster.ranked()[0]) - 1])
    cluster.run(150)
    assert cluster.score.all_right and moves_in(cluster, 100) == 0


def test_newcomers_do_not_take_a_dead_values_age_for_distance():
    cluster = on_graph("mesh", 12)
    cluster.run(30)
    cluster.kill(cluster.ranked()[0])
    for value in range(-12, 0):
        cluster.start(value, peers=[agent.address for agent in cluster.agents])
        cluster.run(2)
    assert stays_right(cluster, within=5)


def test_among_random_pairs_a_kill_takes_no_longer_than_with_the_printed_ages(monkeypatch):
    def intervals(seed):
        cluster = settled("hybrid", 25, seed)
        cluster.kill(cluster.ranked()[0])
        return cluster.converge(100)

    ours = sum(map(intervals, range(5)))
    monkeypatch.setattr("maxgossip.protocol.paper.exchange.HybridAgeing", ageing.Ageing)
    assert ours <= sum(map(intervals, range(5)))


@pytest.mark.parametrize(
    ("graph", "options"), [("star", {"algorithm": "timeout"}), ("chain", {"threshold": 8})]
)
def test_agents_that_keep_timing_out_warn_once_each(graph, options):
    cluster = on_graph(graph, 25, **options)
    cluster.run(200)
    warnings = cluster.listener.of("unsteady")
    assert 0 < len(warnings) == len({line["agent"] for line in warnings})
    assert all(line["level"] == "warning" and "--threshold" in line["hint"] for line in warnings)


@pytest.mark.parametrize("algorithm", ["timeout", "hybrid"])
def test_holders_that_die_one_after_another_draw_no_warning(algorithm):
    cluster = settled(algorithm)
    for agent in cluster.ranked()[:8]:
        cluster.kill(agent)
        cluster.run(30)
    assert cluster.score.all_right and cluster.listener.of("unsteady") == []
