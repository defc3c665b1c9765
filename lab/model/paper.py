"""What the paper publishes: Abdelrahim, Hendrickx and Heemels (2017), Sections IV and VI."""

import math
from random import Random
from typing import NamedTuple


class Published(NamedTuple):
    """One run's steps to reconverge. With no threshold it is `counter`'s, else `timeout`'s."""

    agents: int
    threshold: int | None
    steps: int


FIGURE_1 = (Published(25, None, 137), Published(25, 40, 506), Published(25, 200, 2439))

TABLE_I = (
    Published(10, None, 21),
    Published(20, None, 129),
    Published(30, None, 194),
    Published(50, None, 246),
    Published(100, None, 628),
    Published(10, 11, 64),
    Published(20, 22, 162),
    Published(30, 33, 599),
    Published(50, 55, 1885),
    Published(100, 110, 6580),
)


def figure_1_values(rng: Random) -> list[int]:
    """The paper gives x_9 and x_13, and says of the other 23 only that they are lower."""
    values = rng.sample(range(815), 25)
    values[9 - 1], values[13 - 1] = 936, 815
    return values


def spread_mean(agents: int) -> float:
    """Equation 1: the mean steps in which one agent's news reaches all."""
    return (agents - 1) * sum(1 / k for k in range(1, agents))


def spread_bound(agents: int, epsilon: float) -> float:
    """Equation 2: the news takes longer than this with a probability of at most ε."""
    log = math.log(agents / epsilon)
    return spread_mean(agents) * (1 + log * (1 + math.sqrt(1 + 1 / log)))
