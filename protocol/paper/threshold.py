"""T*, the age at which an estimate is discarded."""

import math
from typing import Literal

Threshold = int | Literal["auto", "grow"]

THRESHOLD_MAX = 10**9


def threshold_at(threshold: Threshold, agents: int, exchanges: int) -> int:
    """T* for an agent that knows of `agents` agents and has started `exchanges` exchanges."""
    if threshold == "auto":
        return math.ceil(2 * math.log(max(agents, 1)) + 12)
    if threshold == "grow":
        # The age of an outdated value grows linearly, so it always overtakes a logarithm.
        return math.ceil(2 * math.log(1 + exchanges) + 12)
    return threshold


def parse_threshold(given: object) -> Threshold:
    if given == "auto":
        return "auto"
    if given == "grow":
        return "grow"
    number = int(given) if isinstance(given, str) and given.isdecimal() else given
    if type(number) is int and 1 <= number <= THRESHOLD_MAX:
        return number
    raise ValueError(f"{given!r:.60} is not auto, grow or a whole number from 1 to {THRESHOLD_MAX}")
