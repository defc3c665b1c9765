"""Who can gossip with whom. Agents are the numbers from 0, and every graph is connected."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Protocol

Pair = tuple[int, int]

# Drawing pairs one by one would cost as much as running the rules.
_BATCH = 64


class Graph(Protocol):
    def pairs(self, rng: Random) -> Iterator[Pair]:
        """Uniformly random edges, each in a random direction. Call it again after `remove`."""

    def neighbours(self, agent: int) -> list[int]: ...

    def remove(self, agent: int) -> None:
        """Take an agent out for good, and keep the rest connected."""


class Complete:
    """The paper's Assumption 1, with no list of edges."""

    def __init__(self, agents: int) -> None:
        self._agents = list(range(agents))

    def pairs(self, rng: Random) -> Iterator[Pair]:
        while True:
            drawn = rng.choices(self._agents, k=2 * _BATCH)
            yield from [(i, j) for i, j in zip(drawn[::2], drawn[1::2], strict=True) if i != j]

    def neighbours(self, agent: int) -> list[int]:
        others = self._agents.copy()
        others.remove(agent)
        return others

    def remove(self, agent: int) -> None:
        self._agents.remove(agent)


class Sparse:
    def __init__(self, edges: list[Pair]) -> None:
        self.edges = edges  # each once, the smaller agent first

    def pairs(self, rng: Random) -> Iterator[Pair]:
        while True:
            drawn = rng.choices(self.edges, k=_BATCH)
            yield from [(i, j) if rng.random() < 0.5 else (j, i) for i, j in drawn]

    def neighbours(self, agent: int) -> list[int]:
        return sorted(i + j - agent for i, j in self.edges if agent in (i, j))

    def remove(self, agent: int) -> None:
        """The neighbours link up in a chain, so a ring closes again."""
        chain = pairwise(self.neighbours(agent))
        self.edges = list(dict.fromkeys([*(e for e in self.edges if agent not in e), *chain]))


def ring(agents: int) -> Sparse:
    closing = [(0, agents - 1)] if agents > 2 else []
    return Sparse([*pairwise(range(agents)), *closing])


def grid(agents: int) -> Sparse:
    """As square as can be, with a short last row and no wrapping."""
    width = math.ceil(math.sqrt(agents))
    across = [(i - 1, i) for i in range(agents) if i % width]
    down = [(i - width, i) for i in range(width, agents)]
    return Sparse(across + down)


def erdos_renyi(agents: int, rng: Random) -> Sparse:
    """N ln N random edges, twice what it takes to connect; drawn again if they do not."""
    count = min(math.ceil(agents * math.log(agents)), agents * (agents - 1) // 2)
    pairs = Complete(agents).pairs(rng)
    while True:
        edges: set[Pair] = set()
        while len(edges) < count:
            i, j = next(pairs)
            edges.add((i, j) if i < j else (j, i))
        if _connected(agents, edges):
            return Sparse(sorted(edges))


def _connected(agents: int, edges: set[Pair]) -> bool:
    reached = {0}
    while len(reached) < agents:
        before = len(reached)
        for edge in edges:
            if not reached.isdisjoint(edge):
                reached.update(edge)
        if len(reached) == before:
            return False
    return True


@dataclass(frozen=True, slots=True)
class Shape:
    build: Callable[[int, Random], Graph]
    crossing: Callable[[int], float]  # roughly the steps that news takes to reach all N agents


SHAPES = {
    "complete": Shape(lambda n, _rng: Complete(n), lambda n: n * (1 + math.log(n))),
    "ring": Shape(lambda n, _rng: ring(n), lambda n: n * n / 2),
    "grid": Shape(lambda n, _rng: grid(n), lambda n: 2 * n * math.sqrt(n)),
    "random": Shape(erdos_renyi, lambda n: 2 * n * (1 + math.log(n))),
}
