"""Graphs that people give with `--peer`: for each agent, the earlier ones that it names."""

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.protocol.settings import Settings
from tests.machines import Journal


def two_meshes(i, n):
    half = n // 2
    return range(i) if i < half else range(half, i) or [half - 1]


GRAPHS = {
    "star": lambda i, n: [0],
    "three seeds": lambda i, n: range(min(i, 3)),
    "mesh": lambda i, n: range(i),
    "two meshes": two_meshes,
    "two stars": lambda i, n: [0 if i <= n // 2 else n // 2],
    "tree": lambda i, n: [(i - 1) // 3],
    "grid": lambda i, n: [i - 1] * (i % 7 > 0) + [i - 7] * (i >= 7),
    "ring": lambda i, n: [i - 1] + [0] * (i == n - 1),
    "chain": lambda i, n: [i - 1],
}


def on_graph(graph, agents, seed=1, links=None, **options):
    """A cluster that has just started, with no coordinator."""
    settings = Settings("agent", **{"interval": 1.0} | options)
    cluster = SimulatedCluster(settings, seed, links, coordinators=0, listener=Journal())
    for i, value in enumerate(cluster.rng.sample(range(1000), agents)):
        named = GRAPHS[graph](i, agents) if i else []
        cluster.start(value, peers=[cluster.agents[j].address for j in named])
        cluster.run(1 / agents)
    return cluster
