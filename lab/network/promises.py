"""What `watch` promises of a settled cluster on a sound network. Times are intervals.

The figures are those of docs/guarantees.md, with room for the worst case, and do not come from the
protocol's constants: a change of those must show here.
"""

from collections.abc import Callable, Sequence

from maxgossip.lab.network.cluster import Agent, SimulatedCluster
from maxgossip.lab.network.invariants import require

SETTLE = 20
FIRST_LEADER = 130  # a newcomer that is listed only with the dead waits until their leases end
AFTER_STOP = 3.0  # a push can miss an agent, which then waits for its next exchange
AFTER_DEATH = 5.0
SAT_OUT = 1.2
MOST_PACKETS_AT_REST = 6.0  # an agent an interval


def check_promises(cluster: SimulatedCluster) -> None:
    """One of them, drawn at random."""
    valued = [agent for agent in cluster.ranked() if agent.machine.value is not None]
    leads = cluster.run(FIRST_LEADER, until=lambda: _leaders(cluster) == valued[:1])
    require(leads, "the holder leads, and no other agent")
    cluster.run(SETTLE)
    _check_rest(cluster)
    if len(valued) > 1:
        cluster.rng.choice((_stop, _kill, _lose, _pause))(cluster)


def _leaders(cluster: SimulatedCluster) -> list[Agent]:
    return [agent for agent in cluster.agents if agent.machine.algorithm.belief().is_leader]


def _check_rest(cluster: SimulatedCluster) -> None:
    moves, datagrams, verdicts = cluster.score.moves, cluster.packets, cluster.false_verdicts
    cluster.run(5)
    require(cluster.score.moves == moves, "no estimate moves at rest")
    require(cluster.false_verdicts == verdicts, "no live agent is given up at rest")
    packets = (cluster.packets - datagrams) / 5 / len(cluster.agents)
    require(packets <= MOST_PACKETS_AT_REST, f"traffic at rest is low, not {packets:.1f}")


def _stop(cluster: SimulatedCluster) -> None:
    _fail_over(cluster, cluster.stop, cluster.ranked()[:1], AFTER_STOP)


def _kill(cluster: SimulatedCluster) -> None:
    _fail_over(cluster, cluster.kill, _some_of_the_best(cluster), AFTER_DEATH)


def _lose(cluster: SimulatedCluster) -> None:
    _fail_over(cluster, cluster.lose, _some_of_the_best(cluster), AFTER_DEATH)


def _some_of_the_best(cluster: SimulatedCluster) -> list[Agent]:
    valued = [agent for agent in cluster.ranked() if agent.machine.value is not None]
    return valued[: cluster.rng.randint(1, min(3, len(valued) - 1))]


def _fail_over(
    cluster: SimulatedCluster,
    depart: Callable[[Agent], None],
    victims: Sequence[Agent],
    most: float,
) -> None:
    dips, verdicts = cluster.score.dips, cluster.false_verdicts
    for victim in victims:
        depart(victim)
    require(cluster.converge(most) is not None, f"`{depart.__name__}` is got over in time")
    cluster.run(3)
    require(cluster.score.dips == dips, "a failover has no dip")
    require(cluster.false_verdicts == verdicts, "a failover gives up no live agent")


def _pause(cluster: SimulatedCluster) -> None:
    holder, moves = cluster.ranked()[0], cluster.score.moves
    cluster.world.pause(holder)
    cluster.run(SAT_OUT)
    cluster.world.resume(holder)
    cluster.run(3)
    require(cluster.score.moves == moves, "a short pause is sat out")
