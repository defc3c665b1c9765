"""One run's estimates over time, as plain data and as a picture like the paper's Figure 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from maxgossip.observe.display.plotting import new_figure
from maxgossip.protocol.paper.smoothing import Smoother
from maxgossip.protocol.values import Value

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# (time, value) in order of time. A value holds until the next point; the last point ends the line.
Series = Sequence[tuple[float, Value]]

_SMOOTHED_POINTS = 1000


@dataclass(frozen=True, slots=True)
class Timeline:
    estimates: Sequence[Series]  # one for each agent
    maximum: Series
    departures: Sequence[float]
    time_label: str = "step"


def plot_timeline(
    timeline: Timeline, path: Path, title: str, half_life: float | None = None
) -> None:
    """Save the picture. With a half-life, a second panel shows the smoothed estimates."""
    figure = new_figure(9, 6.5 if half_life else 4)
    panels = figure.subplots(2 if half_life else 1, squeeze=False, sharey=True)[:, 0]
    draw_timeline(panels[0], timeline, title)
    if half_life:
        smoothed = smooth(timeline, half_life)
        draw_timeline(panels[1], smoothed, f"smoothed, with a half-life of {half_life:g}")
    add_legend(figure)
    figure.savefig(path)


def draw_timeline(axes: "Axes", timeline: Timeline, title: str) -> None:
    for series in timeline.estimates:
        axes.step(*zip(*series, strict=True), where="post", linewidth=0.7, alpha=0.8)
    axes.plot([], [], color="tab:blue", linewidth=0.7, label="an agent's estimate")
    times, maxima = zip(*timeline.maximum, strict=True)
    axes.step(times, maxima, where="post", color="0.8", linewidth=5, zorder=1, label="true maximum")
    for time in timeline.departures:
        axes.axvline(time, color="black", linestyle="--", linewidth=0.8, label="departure")
    axes.margins(x=0)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.set_xlabel(timeline.time_label, parse_math=False)
    axes.set_ylabel("estimate")


def add_legend(figure: "Figure") -> None:
    """One legend under all panels, with each label once."""
    lines: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    figure.legend(lines.values(), list(lines), loc="outside lower center", ncols=4, frameon=False)


def smooth(timeline: Timeline, half_life: float) -> Timeline:
    """The same run, seen through each agent's filter."""
    spacing = (timeline.maximum[-1][0] - timeline.maximum[0][0]) / _SMOOTHED_POINTS
    return replace(timeline, estimates=[_smooth(s, half_life, spacing) for s in timeline.estimates])


def _smooth(series: Series, half_life: float, spacing: float) -> Series:
    now, first = series[0]
    smoother = Smoother(half_life, first, now)
    points = []
    for time, y in series:
        while (now := now + spacing) < time:
            points.append((now, smoother.at(now)))
        now = time
        smoother.follow(y, now)
        points.append((now, smoother.at(now)))
    return points
