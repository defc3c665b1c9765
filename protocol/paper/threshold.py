"""T*, the age at which an estimate is discarded."""

import math

from maxgossip.protocol.settings import Threshold


def threshold_at(threshold: Threshold, agents: int, exchanges: int) -> int:
    """T* for an agent that knows of `agents` agents and has started `exchanges` exchanges."""
    if threshold == "auto":
        return math.ceil(2 * math.log(max(agents, 1)) + 12)
    if threshold == "grow":
        # The age of an outdated value grows linearly, so it always overtakes a logarithm.
        return math.ceil(2 * math.log(1 + exchanges) + 12)
    return threshold
