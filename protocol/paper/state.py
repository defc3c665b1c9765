"""What an agent of the paper keeps beside its own value x."""

from typing import Literal, NamedTuple

from maxgossip.protocol.values import INT64_MAX, Value

# What equal estimates do to their ages: Algorithm 7 as printed, or without its last branch.
Tie = Literal["min", "keep"]

# κ stops here, so that no received κ can make the next datagram impossible to encode.
KAPPA_MAX = INT64_MAX


class State(NamedTuple):
    """`counter` leaves the age at 0, and `timeout` leaves κ at 0."""

    kappa: int
    y: Value
    age: int


def join(x: Value) -> State:
    """Algorithms 1, 2 and 5."""
    return State(0, x, 0)
