"""Departures are not announced: the paper's Algorithms 6 and 7."""

from maxgossip.protocol.paper.state import State, Tie
from maxgossip.protocol.values import Value


def update_timer(i: State, x_i: Value, threshold: int) -> State:
    """Algorithm 6. It tests the age from before the increment, with ≥ as thresholds may differ."""
    kappa, y, age = i
    if y == x_i or age >= threshold:
        return State(kappa, x_i, 0)
    return State(kappa, y, age + 1)


def merge(own: State, heard: State, tie: Tie = "min") -> State:
    """Lines 2 to 10 of Algorithm 7, as one of the two agents runs them."""
    if heard.y > own.y:
        return State(own.kappa, heard.y, heard.age)
    if heard.y == own.y and heard.age < own.age and tie == "min":
        return State(own.kappa, own.y, heard.age)
    return own


def gossip(
    i: State, x_i: Value, j: State, x_j: Value, threshold_i: int, threshold_j: int, tie: Tie
) -> tuple[State, State]:
    """Algorithm 7, as one atomic step."""
    i, j = update_timer(i, x_i, threshold_i), update_timer(j, x_j, threshold_j)
    return merge(i, j, tie), merge(j, i, tie)


def change_value(own: State, x_old: Value, x_new: Value) -> State:
    """A silent departure and an arrival in one: copies of the old value must time out."""
    return State(own.kappa, x_new, 0) if own.y == x_old or x_new >= own.y else own
