"""Departures are announced: the paper's Algorithms 3 and 4."""

from maxgossip.protocol.paper.state import KAPPA_MAX, State
from maxgossip.protocol.values import Value


def departure(m: State, x_m: Value, kappa_l: int) -> State:
    """Algorithm 3: agent m gets the last message of agent l."""
    if kappa_l < m.kappa:
        return m
    return State(min(kappa_l + 1, KAPPA_MAX), x_m, 0)


def gossip(i: State, x_i: Value, j: State, x_j: Value) -> tuple[State, State]:
    """Algorithm 4, as one atomic step."""
    if i.kappa == j.kappa:
        both = State(i.kappa, max(i.y, j.y), 0)
    elif i.kappa > j.kappa:
        both = State(i.kappa, max(i.y, x_j), 0)
    else:
        both = State(j.kappa, max(x_i, j.y), 0)
    return both, both


def merge(own: State, x: Value, heard: State) -> State:
    """One agent's half of Algorithm 4, for an exchange whose other half may be lost.

    Nothing is taken from a lower κ, so a value enters a κ level only through its owner.
    """
    if heard.kappa > own.kappa:
        return State(heard.kappa, max(x, heard.y), 0)
    if heard.kappa == own.kappa and heard.y > own.y:
        return State(own.kappa, heard.y, 0)
    return own


def change_value(own: State, x_old: Value, x_new: Value) -> State:
    """A departure and an arrival in one. After an increase there is nothing to forget."""
    if x_new < x_old:
        return departure(own, x_new, own.kappa)
    return State(own.kappa, x_new, 0) if x_new >= own.y else own
