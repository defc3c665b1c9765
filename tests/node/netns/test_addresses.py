"""Agents whose address, or whose coordinator's, is not what it first seems."""

import pytest

from tests.node.netns.lan import LanCluster

pytestmark = pytest.mark.netns

INTERVAL = 0.05
PATIENCE_S = 30

REWRITE_PORT = """
table ip rewrite {
    chain out {
        type nat hook postrouting priority 100;
        udp dport 7400 masquerade to :9999
    }
}
"""


async def listed_address(cluster, agent):
    await cluster.wait_for(lambda: agent.logged("registered"), PATIENCE_S)
    return agent.logged("registered")[-1]["address"]


@pytest.mark.parametrize("rewritten", [False, True], ids=["plain", "source port rewritten"])
async def test_an_agent_bound_to_every_address_is_reachable_with_no_setting(lan, rewritten):
    centre, here, there = lan.host(), lan.host(), lan.host()
    if rewritten:
        here.nft(REWRITE_PORT)
    centre.nft(
        "table ip t { chain c { type filter hook input priority 0; udp sport 9999 counter; }; }"
    )
    # `watch` probes the address that the holder tells, so that must be right as well.
    async with LanCluster("watch", INTERVAL) as cluster:
        await cluster.coordinator_on(centre)
        holder = await cluster.agent_on(here, 9, centre.address, "--bind=0.0.0.0:7401")
        assert await listed_address(cluster, holder) == f"{here.address}:7401"
        assert ("packets 0" not in centre.run("nft", "list ruleset")) == rewritten

        other = await cluster.agent_on(there, 1, centre.address, "--bind=0.0.0.0:0")
        await cluster.converged(PATIENCE_S)
        assert other.logged("estimate")[-1]["holder_address"] == f"{here.address}:7401"


async def test_a_coordinators_name_may_resolve_late_and_then_move(lan):
    old, new, first, second, third = (lan.host() for _ in range(5))
    async with LanCluster("hybrid", INTERVAL) as cluster:
        coordinator = await cluster.coordinator_on(old)
        early = [
            await cluster.agent_on(first, 1, "coordinator.test"),
            await cluster.agent_on(second, 2, "coordinator.test"),
        ]
        await cluster.wait_for(lambda: all(a.logged("resolve_failed") for a in early), PATIENCE_S)
        assert [agent.estimate for agent in early] == [1, 2]

        for host in (first, second):
            host.set_names({"coordinator.test": old})
        await cluster.converged(PATIENCE_S)

        cluster.kill(coordinator)
        coordinator = await cluster.coordinator_on(new)
        for host in (first, second, third):
            host.set_names({"coordinator.test": new})
        await cluster.agent_on(third, 3, "coordinator.test")
        await cluster.wait_for(lambda: len(coordinator.logged("member_joined")) == 3, PATIENCE_S)
        await cluster.converged(PATIENCE_S)
        assert [len(agent.logged("resolve_failed")) for agent in early] == [1, 1]
