"""The figures that describe a sample of times to reconverge."""

import statistics
from collections.abc import Sequence


def describe(steps: Sequence[float]) -> dict[str, float | None]:
    """Always the same keys; a figure that the sample cannot give is None."""
    if not steps:
        return dict.fromkeys(("mean", "sd", "p1", "median", "p99"))
    several = len(steps) > 1
    percentiles = statistics.quantiles(steps, n=100, method="inclusive") if several else steps
    return {
        "mean": statistics.fmean(steps),
        "sd": statistics.stdev(steps) if several else None,
        "p1": percentiles[0],
        "median": statistics.median(steps),
        "p99": percentiles[-1],
    }
