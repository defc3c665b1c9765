"""Whatever a network does to lifelines, a live holder is kept and a dead one is got over."""

import asyncio
from dataclasses import dataclass

import pytest

from tests.node.netns.lan import Host, Lan, LanCluster

pytestmark = pytest.mark.netns

INTERVAL = 0.1
FAILURE_TIMEOUT = 1.0
PAUSE_TIMEOUT = 3600  # far beyond our patience, so a crash that is taken for a pause fails
PATIENCE_S = 30
WATCHERS = 3
PORT = 7401
ACCEPTED = ("--tcp", "--numeric", "state", "established", "sport", str(PORT))

FIREWALL = """
table ip firewall {{
    counter hits {{}}
    chain input {{ type filter hook input priority 0; ip protocol tcp counter name hits {}; }}
}}
"""


@dataclass
class Scene:
    lan: Lan
    cluster: LanCluster
    host: Host  # the holder's

    def lifelines(self):
        """The far ends of the connections on which the holder has answered a greeting."""
        lines = self.host.run("ss", "--info", "--oneline", "--no-header", *ACCEPTED)
        return {line.split()[3] for line in lines.splitlines() if "bytes_acked" in line}

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                await self.cluster.run_for(INTERVAL)

    async def stumble(self):
        """A stall well within the failure timeout, which makes the watchers try their lifelines."""
        holder = self.cluster.holder
        self.cluster.pause(holder)
        await self.cluster.run_for(0.3 * FAILURE_TIMEOUT)
        self.cluster.resume(holder)

    async def sit_out(self):
        """Long enough for a suspicion that has begun to become a verdict."""
        await self.cluster.run_for(1.3 * FAILURE_TIMEOUT)


async def dropped(scene):
    scene.lan.drop_tcp()
    await scene.stumble()
    await scene.until(lambda: scene.lan.packets("dropped"))


async def rejected(scene, answer="tcp reset"):
    scene.host.nft(FIREWALL.format(f"reject with {answer}"))
    await scene.stumble()
    await scene.until(lambda: "packets 0 " not in scene.host.run("nft", "list counters"))


async def rejected_by_icmp(scene):
    await rejected(scene, "icmp type port-unreachable")


async def reset(scene):
    before = scene.lifelines()
    scene.host.run("ss", "--kill", *ACCEPTED)
    assert not before & scene.lifelines()


async def reset_and_rejected(scene):
    """To TCP this is just what a crash looks like: a close, and then a refusal."""
    scene.host.nft(FIREWALL.format("reject with tcp reset"))
    await reset(scene)


async def lossy(scene):
    scene.lan.lose(30, "{ udp, tcp }")
    await scene.until(lambda: scene.lan.packets("dropped") > 100)


@pytest.mark.parametrize(
    "fault", [dropped, rejected, rejected_by_icmp, reset, reset_and_rejected, lossy]
)
async def test_no_live_agent_is_given_up_and_a_crash_still_is(lan, fault):
    flags = (
        f"--bind=0.0.0.0:{PORT}",
        f"--failure-timeout={FAILURE_TIMEOUT}",
        f"--pause-timeout={PAUSE_TIMEOUT}",
    )
    async with LanCluster("watch", INTERVAL) as cluster:
        centre, hosts = lan.host(), {value: lan.host() for value in (40, 30, 20, 10)}
        await cluster.coordinator_on(centre)
        await asyncio.gather(
            *(
                cluster.agent_on(host, value, centre.address, *flags)
                for value, host in hosts.items()
            )
        )
        await cluster.converged(PATIENCE_S)
        scene, holder = Scene(lan, cluster, hosts[40]), cluster.holder
        await scene.until(lambda: len(scene.lifelines()) == WATCHERS)

        changes = []
        with cluster.listening(changes.append):
            await fault(scene)
            await scene.sit_out()
        assert [line for agent in cluster.agents for line in agent.logged("verdict")] == []
        assert changes == []

        cluster.kill(holder)
        await cluster.converged(PATIENCE_S)
        subjects = {line["subject"] for agent in cluster.agents for line in agent.logged("verdict")}
        assert subjects == {holder.name}
