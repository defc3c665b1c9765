"""Agents and coordinators together, in the simulator."""

from itertools import pairwise

import pytest

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.protocol.settings import Settings
from tests.machines import EVERY_ALGORITHM, Journal, settled, stays_right


def test_agents_may_start_before_the_coordinator():
    cluster = SimulatedCluster(Settings("a"), 1, listener=Journal())
    (coordinator,) = cluster.coordinators
    cluster.world.detach(coordinator)
    cluster.start_all([1, 2, 3])
    assert cluster.converge(200) is None
    assert len(cluster.listener.of("coordinator_unreachable")) == 3
    cluster.start_coordinator(coordinator.address)
    assert stays_right(cluster, within=15)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)
def test_gossip_goes_on_without_the_coordinator_and_agents_refill_it(algorithm):
    cluster = settled(algorithm)
    (coordinator,) = cluster.coordinators
    cluster.world.detach(coordinator)
    cluster.run(200)
    cluster.stop(cluster.ranked()[0])
    assert stays_right(cluster, within=40)
    restarted = cluster.start_coordinator(coordinator.address).machine
    assert cluster.run(7, until=lambda: len(restarted.members) == 11)
    cluster.start(500)
    assert stays_right(cluster, within=15)


@pytest.mark.parametrize("lost", [0, 1])
def test_either_of_two_coordinators_is_enough(lost):
    cluster = settled("hybrid", coordinators=2)
    cluster.world.detach(cluster.coordinators[lost])
    cluster.run(200)
    assert (cluster.score.moves, len(cluster.coordinators[1 - lost].machine.members)) == (0, 12)
    cluster.start(500)
    assert stays_right(cluster, within=15)


@pytest.mark.parametrize("algorithm", ["counter", "timeout", "hybrid"])
def test_with_named_peers_agents_gossip_over_that_graph_alone(algorithm):
    cluster = SimulatedCluster(Settings("a", algorithm=algorithm, threshold=40), 1, coordinators=0)
    line = [cluster.start(50)]
    for value in (10, 20, 30, 40):
        line.append(cluster.start(value, peers=[line[-1].address]))
    edges = set()
    cluster.world.on_send = lambda _, source, to: edges.add(frozenset((source, to)))
    assert stays_right(cluster, within=30)
    cluster.stop(line[0])
    assert stays_right(cluster, within=100)
    assert edges == {frozenset((a.address, b.address)) for a, b in pairwise(line)}


def test_an_agent_registers_with_every_coordinator_behind_a_name():
    cluster = SimulatedCluster(Settings("a"), 1, coordinators=2)
    agent = cluster.start(1, coordinators=("coordinators:7400",))
    addresses = [each.address for each in cluster.coordinators]
    agent.machine.resolved("coordinators:7400", addresses, cluster.world.time_of(agent))
    cluster.run(1)
    assert [len(each.machine.members) for each in cluster.coordinators] == [1, 1]


def test_one_coordinators_listing_does_not_silence_the_members_of_another():
    cluster = SimulatedCluster(Settings("a"), 1, coordinators=2)
    bridge = cluster.start(0).machine
    for value in range(1, 21):
        cluster.start(value, coordinators=[bridge.settings.coordinators[value % 2]])
    cluster.run(100)
    assert not cluster.run(100, until=lambda: len(bridge.peers) < 20)
