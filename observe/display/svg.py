"""The chart as inline SVG, so that the page needs no matplotlib. page.html has its styles."""

import math
from collections.abc import Callable, Iterator
from html import escape
from itertools import pairwise

from maxgossip.observe.display.chart import BAND, DASH, SPREAD, TICK, TRACE, Chart, Point
from maxgossip.protocol.text import printable

_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 984, 12, 330
_SHARE_TOP, _SHARE_BOTTOM = 354, 404

_Scale = Callable[[float], float]


def safe(text: str) -> str:
    return escape(printable(text))


def figure(chart: Chart) -> str:
    return (
        '<svg viewBox="0 0 1000 452" role="img" aria-label="Estimates over time">\n'
        + "\n".join(_shapes(chart))
        + f'\n</svg>\n<ul class="legend">{"".join(_legend(chart))}</ul>'
    )


def _shapes(chart: Chart) -> Iterator[str]:
    heights = [y for _, points in [*chart.traces, ("", chart.truth)] for _, y in points]
    heights += [y for _, *pair in chart.spread for y in pair]
    heights = [y for y in heights if not math.isnan(y)] or [0]
    margin = (max(heights) - min(heights)) / 20 or abs(heights[0]) / 20 or 1
    low, high = min(heights) - margin, max(heights) + margin
    x = _scale(0, chart.seconds, _LEFT, _RIGHT)
    y = _scale(low, high, _BOTTOM, _TOP)
    share = _scale(0, 100, _SHARE_BOTTOM, _SHARE_TOP)

    for scale, ticks in ((y, _round_numbers(low, high)), (share, [0, 100])):
        for tick in ticks:
            yield f'<path class="grid" d="M{_LEFT} {scale(tick):.1f}H{_RIGHT}"/>'
            yield _label(f"{tick:.8g}", _LEFT - 8, scale(tick) + 4, "end")
    for tick in _round_numbers(0, chart.seconds):
        yield _label(f"{tick:.8g}", x(tick), _SHARE_BOTTOM + 20)
    yield _label(chart.x_label, (_LEFT + _RIGHT) / 2, _SHARE_BOTTOM + 42)
    yield '<g transform="rotate(-90)">'
    yield _label(chart.y_label, -(_TOP + _BOTTOM) / 2, 14)
    yield _label("% right", -(_SHARE_TOP + _SHARE_BOTTOM) / 2, 14) + "</g>"

    for since, until in chart.bands:
        outline = f"M{x(since):.1f} {_TOP}H{x(until):.1f}V{_SHARE_BOTTOM}H{x(since):.1f}Z"
        yield f'<path class="band" d="{outline}"/>'
    columns = (
        f"M{x(since):.1f} {y(worst):.1f}H{x(until):.1f}V{y(best):.1f}H{x(since):.1f}Z"
        for (since, worst, best), (until, _, _) in pairwise(chart.spread)
        if not math.isnan(worst)
    )
    yield f'<path class="spread" d="{"".join(columns)}"/>'
    width = 1.4 * chart.truth_width
    yield f'<path class="truth" stroke-width="{width:.1f}" d="{_stairs(chart.truth, x, y)}"/>'
    for index, (name, points) in enumerate(chart.traces):
        yield (
            f'<path class="trace" stroke="hsl({(210 + index * 137) % 360} 60% 50%)" '
            f'd="{_stairs(points, x, y)}"><title>{safe(name)}</title></path>'
        )
    yield f'<path class="share" d="{_stairs(chart.share, x, share)}"/>'
    for time, kind in chart.dashes:
        yield f'<path class="dash {kind}" d="M{x(time):.1f} {_TOP}V{_SHARE_BOTTOM}"/>'
    marks = "".join(f"M{x(time):.1f} {_BOTTOM}v8" for time in chart.ticks)
    yield f'<path class="tick" d="{marks}"/>'


def _legend(chart: Chart) -> Iterator[str]:
    entries = {
        "trace": chart.traces and TRACE,
        "spread": chart.spread and SPREAD,
        "truth": chart.truth_label,
        **{f"dash {kind}": DASH[kind] for _, kind in chart.dashes},
        "band": chart.bands and BAND,
        "tick": chart.ticks and TICK,
    }
    return (f'<li><i class="{style}"></i>{label}</li>' for style, label in entries.items() if label)


def _scale(low: float, high: float, start: float, end: float) -> _Scale:
    return lambda value: start + (value - low) / (high - low) * (end - start)


def _round_numbers(low: float, high: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / 8))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / power / factor <= 8.01)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _label(text: str, x: float, y: float, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{safe(text)}</text>'


def _stairs(points: list[Point], x: _Scale, y: _Scale) -> str:
    path, drawing = [], False
    for time, height in points:
        if drawing:
            path.append(f"H{x(time):.1f}")
        if not math.isnan(height):
            path.append(f"V{y(height):.1f}" if drawing else f"M{x(time):.1f} {y(height):.1f}")
        drawing = not math.isnan(height)
    return "".join(path)
