"""Both mechanisms in one state: the higher κ wins, and at equal κ the age decides.

The timer is that of `timeout`. Departures and lowered values follow `counter`, but only where the
agent's estimate is its own value: docs/proof.md shows that this is enough.
"""

from maxgossip.protocol.paper import counter, timeout
from maxgossip.protocol.paper.state import State, Tie
from maxgossip.protocol.values import Value


def asks_for_reset(own: State, x: Value) -> bool:
    """Otherwise a larger value is about at this κ, and hides x wherever the two meet."""
    return own.y == x


def change_value(own: State, x_old: Value, x_new: Value) -> State:
    if x_new < x_old and not asks_for_reset(own, x_old):
        return own
    return counter.change_value(own, x_old, x_new)


def merge(own: State, x: Value, heard: State, tie: Tie = "min") -> State:
    if heard.kappa < own.kappa:
        return own
    if heard.kappa > own.kappa:
        own = State(heard.kappa, x, 0)
    return timeout.merge(own, heard, tie)


def gossip(
    i: State, x_i: Value, j: State, x_j: Value, threshold_i: int, threshold_j: int, tie: Tie
) -> tuple[State, State]:
    """One atomic step: the agent with the lower κ restarts, and Algorithm 7 does the rest."""
    i, j = timeout.update_timer(i, x_i, threshold_i), timeout.update_timer(j, x_j, threshold_j)
    if i.kappa < j.kappa:
        i = State(j.kappa, x_i, 0)
    elif j.kappa < i.kappa:
        j = State(i.kappa, x_j, 0)
    return timeout.merge(i, j, tie), timeout.merge(j, i, tie)
