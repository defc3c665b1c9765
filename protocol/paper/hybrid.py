"""Both mechanisms in one state: the higher κ wins, and at equal κ the age decides.

Departures and changed values follow `counter`; the timer is that of `timeout`.
"""

from maxgossip.protocol.paper import timeout
from maxgossip.protocol.paper.state import State, Tie
from maxgossip.protocol.values import Value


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
