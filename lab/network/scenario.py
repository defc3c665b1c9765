"""What `simulate --network` does to a cluster, and what it measures. Times are seconds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from maxgossip.lab.network.cluster import Agent, SimulatedCluster
from maxgossip.lab.network.world import Links
from maxgossip.protocol.paper.threshold import threshold_at
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.wire.endpoint import Event

SETTLE_INTERVALS = 15
AFTERWARDS_INTERVALS = 10

Listener = Callable[[float, str | None, Event], None]


@dataclass(frozen=True)
class Scenario:
    """After the cluster has settled: a partition, a pause, departures, then `duration` of churn."""

    settings: Settings
    links: Links
    agents: int
    leavers: int = 1
    silent_share: float = 0.0
    partition: float = 0.0
    one_way: bool = False
    pause: float = 0.0
    churn: float | None = None
    duration: float | None = None
    death: Literal["crash", "lost-host"] = "crash"

    @property
    def patience(self) -> float:
        """How many intervals a run waits for agreement."""
        threshold = threshold_at(self.settings.threshold, self.agents, 10**4)
        return 100 + 3 * threshold + 3 * self.settings.silence / self.settings.interval


@dataclass
class Outcome:
    runs: int = 0
    intervals: list[float] = field(default_factory=list)  # to reconverge
    unfinished: int = 0
    replacements: int = 0
    dips: int = 0
    spurious_resets: int = 0
    agent_seconds: float = 0.0
    right_seconds: float = 0.0
    error_seconds: float = 0.0
    datagrams: int = 0
    holder_datagrams: int = 0  # sent and received, by whoever held the maximum at the end
    holder_seconds: float = 0.0
    largest_datagram: int = 0


def run_once(
    scenario: Scenario, seed: str, outcome: Outcome, listener: Listener | None = None
) -> float:
    """Add one run to `outcome`, and return how long it lasted."""
    cluster = SimulatedCluster(scenario.settings, seed, scenario.links, listener=listener)
    world, score, rng = cluster.world, cluster.score, cluster.rng
    span = max(1001, 10 * scenario.agents)
    cluster.start_all(rng.sample(range(span), scenario.agents))
    cluster.converge(scenario.patience)
    cluster.run(SETTLE_INTERVALS + rng.random())

    score.restart(world.now)
    began, datagrams, world.largest = world.now, cluster.packets, 0
    before = {agent: agent.sent + agent.received for agent in cluster.agents}
    if _disturb(cluster, scenario):
        intervals = cluster.converge(scenario.patience)
        outcome.intervals += [] if intervals is None else [intervals]
        outcome.unfinished += intervals is None
    if scenario.churn is not None:
        outcome.replacements += _churn(cluster, scenario, scenario.churn, span)
    elif scenario.duration is None:
        cluster.run(AFTERWARDS_INTERVALS)
    else:
        world.run(scenario.duration)

    score.advance(world.now)
    outcome.runs += 1
    outcome.dips += score.dips
    outcome.spurious_resets += score.spurious_resets
    outcome.agent_seconds += score.agent_seconds
    outcome.right_seconds += score.right_seconds
    outcome.error_seconds += score.error_seconds
    outcome.datagrams += cluster.packets - datagrams
    outcome.largest_datagram = max(outcome.largest_datagram, world.largest)
    if (holder := cluster.ranked()[0]) in before:
        outcome.holder_datagrams += holder.sent + holder.received - before[holder]
        outcome.holder_seconds += world.now - began
    return world.now


def _disturb(cluster: SimulatedCluster, scenario: Scenario) -> bool:
    if scenario.partition:
        holder, *others = cluster.ranked()
        side = [holder, *cluster.rng.sample(others, len(others) // 2)]
        cluster.partition(side, one_way=scenario.one_way)
        cluster.world.run(scenario.partition)
        cluster.heal()
    if scenario.pause:
        holder = cluster.ranked()[0]
        cluster.world.pause(holder)
        cluster.world.run(scenario.pause)
        cluster.world.resume(holder)
    for agent in cluster.ranked()[: scenario.leavers]:
        _remove(cluster, scenario, agent)
    return bool(scenario.partition or scenario.pause or scenario.leavers)


def _churn(cluster: SimulatedCluster, scenario: Scenario, gap: float, span: int) -> int:
    world, rng = cluster.world, cluster.rng
    end = world.now + (100 * gap if scenario.duration is None else scenario.duration)
    replacements = 0
    while (wait := rng.expovariate(1 / gap)) < end - world.now:
        world.run(wait)
        _remove(cluster, scenario, rng.choice(cluster.agents))
        cluster.start(rng.randrange(span))
        replacements += 1
    world.run(end - world.now)
    return replacements


def _remove(cluster: SimulatedCluster, scenario: Scenario, agent: Agent) -> None:
    silent = cluster.rng.random() < scenario.silent_share
    die = cluster.kill if scenario.death == "crash" else cluster.lose
    (die if silent else cluster.stop)(agent)
