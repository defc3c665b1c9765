"""Loss and partitions between real hosts, for each algorithm within what it promises."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from tests.node.netns.lan import LanCluster

pytestmark = [
    pytest.mark.netns,
    pytest.mark.parametrize("algorithm", ["hybrid", "timeout", "watch", "counter"]),
]

INTERVAL = 0.05
PATIENCE_S = 30


@asynccontextmanager
async def five_agents(lan, algorithm):
    """Yields the cluster, and the hosts of its agents by value."""
    async with LanCluster(algorithm, INTERVAL) as cluster:
        centre = lan.host()
        hosts = {value: lan.host() for value in (10, 20, 30, 40, 50)}
        await cluster.coordinator_on(centre)
        await asyncio.gather(*(cluster.agent_on(h, v, centre.address) for v, h in hosts.items()))
        await cluster.converged(PATIENCE_S)
        yield cluster, hosts


def estimates(cluster):
    return {agent.value: agent.estimate for agent in cluster.agents}


async def test_agents_join_and_forget_with_three_packets_in_ten_lost(lan, algorithm):
    lan.lose(30)
    async with five_agents(lan, algorithm) as (cluster, _):
        cluster.stop(cluster.holder)
        await cluster.converged(PATIENCE_S)
        assert set(estimates(cluster).values()) == {40}

        if algorithm != "counter":
            cluster.kill(cluster.holder)
            await cluster.converged(PATIENCE_S)
            assert set(estimates(cluster).values()) == {30}

        while (seen := lan.packets("seen")) < 200:
            await cluster.run_for(INTERVAL)
        # The kernel's draws take no seed; these bounds are six standard deviations wide.
        assert 0.1 < lan.packets("dropped") / seen < 0.5


async def test_each_side_of_a_partition_has_its_maximum_until_they_rejoin(lan, algorithm):
    async with five_agents(lan, algorithm) as (cluster, hosts):

        async def reach(expected):
            await cluster.wait_for(lambda: estimates(cluster) == expected, PATIENCE_S)

        # To `counter` the other side is merely silent, so it keeps what it knew.
        far = 50 if algorithm == "counter" else 40
        lan.cut([hosts[20], hosts[40]])
        await reach({10: 50, 30: 50, 50: 50, 20: far, 40: far})

        cluster.stop(cluster.holder)
        await reach({10: 30, 30: 30, 20: far, 40: far})

        # With no coordinator, only the agents' memory of each other can join the sides.
        cluster.kill(cluster.coordinators[0])
        await cluster.run_for(20 * INTERVAL)
        assert estimates(cluster)[10] <= 30
        lan.heal()
        await reach({10: 40, 30: 40, 20: 40, 40: 40})
