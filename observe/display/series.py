"""The chart's data for the page: an outline of the whole run, and its latest changes in full."""

import heapq
import zlib
from typing import Any

from maxgossip.observe.analysis.report import Report
from maxgossip.observe.display import chart
from maxgossip.observe.display.chart import Axes, changes_since, chart_of
from maxgossip.protocol.text import printable

MOST_CHANGES = 100_000
MOST_MARKS = 2000


def series_of(report: Report) -> dict[str, Any]:
    """Times are seconds from `origin`, which is in milliseconds since 1970."""
    outline, axes = chart_of(report, most_traces=0), Axes(report)
    since = axes.start
    if changes_since(report.lives, since) > MOST_CHANGES:
        times = (time for life in reversed(report.lives) for time in life.times)
        since = heapq.nlargest(MOST_CHANGES, times)[-1]
    departures = [e for e in report.events if e.kind in chart.DASH and not e.while_away]
    return {
        "origin": axes.start / 1000,
        "seconds": outline.seconds,
        "labels": {
            "y": outline.y_label,
            "truth": outline.truth_label,
            "trace": chart.TRACE,
            "spread": chart.SPREAD,
            "band": chart.BAND,
            "tick": chart.TICK,
            **chart.DASH,
        },
        "outline": {"truth": outline.truth, "share": outline.share, "spread": outline.spread},
        "detail": {
            "since": axes.x(since),
            "truth": axes.truth(since),
            "share": axes.stairs(*report.percent_right, since, axes.end),
            "traces": [
                {
                    "name": printable(life.label),
                    "hue": zlib.crc32(printable(life.label).encode()),
                    "open": not life.departure,
                    "points": axes.trace(life, since),
                }
                for life in report.lives
                if life.estimates and life.there_until >= since
            ],
        },
        "marks": [
            [axes.x(event.earliest), axes.x(event.latest), event.kind, event.holder]
            for event in departures[-MOST_MARKS:]
        ],
    }
