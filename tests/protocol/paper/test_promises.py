"""What `counter`, `timeout` and `hybrid` promise, and what they do not."""

from statistics import median

import pytest

from maxgossip.lab.network.world import Links
from tests.machines import EVERY_ALGORITHM, settled, stays_right


@pytest.mark.slow
@pytest.mark.parametrize(("how", "most"), [("stop", 8), ("kill", 40)])
def test_hybrid_recovers_in_time(how, most):
    times = []
    for seed in range(9):
        cluster = settled("hybrid", 25, seed)
        getattr(cluster, how)(cluster.ranked()[0])
        times.append(cluster.converge(100))
    assert median(times) <= most


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["counter", "timeout", "hybrid"])
@pytest.mark.parametrize("threshold", ["auto", "grow"])
def test_no_estimate_moves_at_rest_even_at_30_percent_loss(algorithm, threshold):
    cluster = settled(algorithm, 25, threshold=threshold)
    cluster.world.links = Links(0.005, loss=0.3)
    cluster.run(300)
    assert cluster.score.moves == 0


@pytest.mark.parametrize("leavers", [2, 6, 24])
def test_counter_recovers_when_several_leave_at_once(leavers):
    cluster = settled("counter", 25)
    cluster.run(40)
    for agent in cluster.ranked()[:leavers]:
        cluster.stop(agent)
    assert stays_right(cluster, within=30)


def test_counter_keeps_a_killed_value_until_somebody_leaves_gracefully():
    cluster = settled("counter")
    cluster.kill(cluster.ranked()[0])
    assert cluster.converge(300) is None
    cluster.stop(cluster.ranked()[-1])
    assert stays_right(cluster, within=15)


@pytest.mark.parametrize("algorithm", ["timeout", "hybrid", "watch"])
def test_a_lone_survivor_ends_with_its_own_value(algorithm):
    cluster = settled(algorithm)
    for agent in cluster.ranked()[:-1]:
        cluster.kill(agent)
    assert stays_right(cluster, within=40)


@pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)
@pytest.mark.parametrize(("aggregate", "worse", "better"), [("max", 5, 999), ("min", 999, 5)])
def test_a_changed_value_is_followed_both_ways(algorithm, aggregate, worse, better):
    cluster = settled(algorithm, aggregate=aggregate)
    holder = cluster.ranked()[0]
    cluster.set_value(holder, worse)
    assert stays_right(cluster, within=40)
    assert holder.machine.estimate.value == (110 if aggregate == "max" else 20)
    cluster.set_value(holder, better)
    assert stays_right(cluster, within=10)
    assert {agent.machine.estimate.value for agent in cluster.agents} == {better}
