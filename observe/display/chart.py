"""What the picture shows, in seconds and floats, for matplotlib and for the page's SVG alike."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, pairwise

from maxgossip.observe.analysis.lives import Life
from maxgossip.observe.analysis.report import Report
from maxgossip.observe.analysis.timeline import Timeline
from maxgossip.observe.clock import SECOND, iso
from maxgossip.protocol.values import Value

# Past these, single lines are a smear, and the range of all estimates is drawn instead.
MOST_TRACES = 100
MOST_POINTS = 10_000
MOST_DASHES = 30
MOST_TICKS = 200
MOST_BOLD_STEPS = 200
COLUMNS = 600

# The legend, in the words of both pictures.
TRACE = "an agent's estimate"
SPREAD = "range of all estimates"
DASH = {"announced": "holder leaves", "silent": "holder killed"}
BAND = "holder died in this span"
TICK = "departure"

Point = tuple[float, float]


@dataclass
class Chart:
    """Every list of points is a staircase: a value holds until the next point. NaN is a gap."""

    seconds: float
    x_label: str
    y_label: str
    truth_label: str
    truth: list[Point]
    traces: list[tuple[str, list[Point]]]
    spread: list[tuple[float, float, float]]  # from this time on: worst and best estimate
    share: list[Point]  # percent of agents that are right
    dashes: list[tuple[float, str]]  # the holder's departures, and their kind
    bands: list[tuple[float, float]]  # the holder died somewhere in here
    ticks: list[float]  # other departures

    @property
    def truth_width(self) -> float:
        return 2.6 if len(self.truth) <= MOST_BOLD_STEPS else 0.7


def chart_of(report: Report) -> Chart:
    start, end = report.log.start, max(report.log.end, report.log.start + SECOND // 10)
    axis = _Axis(report)

    def x(time: int) -> float:
        return (min(time, end) - start) / SECOND

    def stairs(times: Iterable[int], heights: Iterable[float], until: int) -> list[Point]:
        points = [(x(time), height) for time, height in zip(times, heights, strict=True)]
        return _thin([*points, (x(until), points[-1][1])], x(end)) if points else []

    lives = [life for life in report.lives if life.estimates]
    few = len(lives) <= MOST_TRACES and sum(len(life.times) for life in lives) <= MOST_POINTS
    truths = report.timeline.truths
    chart = Chart(
        seconds=x(end),
        x_label=f"seconds since {iso(start)[:19].replace('T', ' ')} UTC",
        y_label=axis.label,
        truth_label=f"true {report.extreme}" + ("" if report.complete else " of agents logged"),
        # Inside a band the truth is not known, so no line is drawn there.
        truth=stairs(
            (truth.time for truth in truths),
            (axis.y(truth.low if truth.low == truth.high else None) for truth in truths),
            end,
        ),
        traces=[
            (life.name, stairs(life.times, map(axis.y, life.estimates), life.there_until))
            for life in (lives if few else [])
        ],
        spread=[
            (x(time), axis.y(worst), axis.y(best))
            for time, worst, best in ([] if few else _spread(lives, start, end))
        ],
        share=stairs(*_share(report.timeline, start, end), end),
        dashes=[],
        bands=[],
        ticks=[],
    )
    departures = [event for event in report.events if event.kind in ("announced", "silent")]
    # When a cluster is shut down, one holder after another leaves.
    last_gone = max((event.latest for event in departures), default=0)
    finale = end if report.present else last_gone - 2 * SECOND
    marked = [e for e in departures if e.holder and (e.kind == "silent" or e.earliest <= finale)]
    shown = {id(event) for event in marked} if len(marked) <= MOST_DASHES else set()
    for event in departures:
        if id(event) not in shown:
            chart.ticks.append(x(event.latest))
        elif event.earliest == event.latest:
            chart.dashes.append((x(event.earliest), event.kind))
        else:
            chart.bands.append((x(event.earliest), x(event.latest)))
    if len(chart.ticks) > MOST_TICKS:
        chart.ticks.clear()
    return chart


class _Axis:
    """Shifts and scales values that floats could not tell apart, or could not subtract."""

    def __init__(self, report: Report) -> None:
        groups = [life.estimates for life in report.lives if life.estimates]
        groups += [[value for _, value in life.values] for life in report.lives if life.values]
        low = min((min(group) for group in groups), default=0)
        high = max((max(group) for group in groups), default=0)
        self._sign = 1 if report.aggregate == "max" else -1
        self._base: Value = 0
        self._unit = 1.0
        self.label = "estimate"
        size = max(abs(low), abs(high))
        if size > 1e100 or 0 < size < 1e-100:
            self._unit = float(size)
            self.label = f"estimate / {size:g}"
        elif size > 1e6 * max(Fraction(high) - Fraction(low), Fraction(1, 10**6)) and low != high:
            self._base = low
            base = self._sign * low
            self.label = f"estimate {'+' if base < 0 else '−'} {abs(base)}"

    def y(self, value: Value | None) -> float:
        return math.nan if value is None else self._sign * (value - self._base) / self._unit


def _thin(points: list[Point], seconds: float) -> list[Point]:
    """Keep each column's first, lowest, highest and last point, so that no dip is lost."""
    if len(points) <= 4 * COLUMNS:
        return points
    columns: dict[int, list[int]] = {}
    for index, (time, height) in enumerate(points):
        kept = columns.setdefault(int(time / seconds * COLUMNS), [index] * 4)
        if height < points[kept[1]][1]:
            kept[1] = index
        if height > points[kept[2]][1]:
            kept[2] = index
        kept[3] = index
    return [points[index] for kept in columns.values() for index in sorted(set(kept))]


def _share(timeline: Timeline, start: int, end: int) -> tuple[Iterable[int], Iterable[float]]:
    """Times and percentages. In a busy log they are means over time, a column at a time."""
    times, shares = timeline.share_times, timeline.shares
    if len(times) <= 4 * COLUMNS:
        return times, (100 * share for share in shares)
    width = 2 * (end - start) // COLUMNS + 1
    edges = range(start, end + 1, width)
    right, known = [0.0] * len(edges), [0] * len(edges)
    for (since, until), share in zip(pairwise(chain(times, [end])), shares, strict=True):
        while since < min(until, end) and not math.isnan(share):
            column = (since - start) // width
            span = min(until, edges[column] + width) - since
            right[column] += 100 * share * span
            known[column] += span
            since += span
    return edges, (r / k if k else math.nan for r, k in zip(right, known, strict=True))


def _spread(
    lives: list[Life], start: int, end: int
) -> Iterator[tuple[int, Value | None, Value | None]]:
    lows: dict[int, Value] = {}
    highs: dict[int, Value] = {}
    width = (end - start) // COLUMNS + 1
    for life in lives:
        untils = [*life.times[1:], min(life.there_until, end)]
        for since, until, estimate in zip(life.times, untils, life.estimates, strict=True):
            for column in range((since - start) // width, (until - start) // width + 1):
                if estimate < lows.get(column, math.inf):
                    lows[column] = estimate
                if estimate > highs.get(column, -math.inf):
                    highs[column] = estimate
    for column in range(COLUMNS + 1):
        yield start + column * width, lows.get(column), highs.get(column)
