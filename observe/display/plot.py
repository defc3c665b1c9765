"""The paper's Figure 1, from a real cluster."""

from pathlib import Path

from maxgossip.observe.analysis.report import Report
from maxgossip.observe.display import words
from maxgossip.observe.display.chart import BAND, DASH, SPREAD, TICK, TRACE, chart_of
from maxgossip.observe.display.plotting import new_figure
from maxgossip.protocol.text import printable

_BLUE = "#2b6cb0"
_DASH_COLOURS = {"announced": "#444444", "silent": "#c53030"}


def save_plot(report: Report, path: Path) -> None:
    chart = chart_of(report)
    figure = new_figure(9, 4.8)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 1))
    for _, points in chart.traces:
        top.step(*zip(*points, strict=True), where="post", lw=0.9, alpha=0.8, label=TRACE)
    if chart.spread:
        times, worst, best = zip(*chart.spread, strict=True)
        top.fill_between(times, worst, best, step="post", color=_BLUE, alpha=0.35, label=SPREAD)
    if chart.truth:
        times, heights = zip(*chart.truth, strict=True)
        top.step(
            times,
            heights,
            "k",
            where="post",
            lw=chart.truth_width,
            zorder=1.5,
            label=chart.truth_label,
        )
    if chart.share:
        bottom.step(*zip(*chart.share, strict=True), where="post", color=_BLUE, lw=1)
    for axes in (top, bottom):
        for time, kind in chart.dashes:
            axes.axvline(time, color=_DASH_COLOURS[kind], ls="--", lw=1.1, label=DASH[kind])
        for since, until in chart.bands:
            axes.axvspan(since, until, color=_DASH_COLOURS["silent"], alpha=0.12, lw=0, label=BAND)
        axes.spines[["top", "right"]].set_visible(False)
    if chart.ticks:
        floor = [0.015] * len(chart.ticks)
        top.plot(chart.ticks, floor, "k|", transform=top.get_xaxis_transform(), label=TICK)

    top.set_title(printable(words.title(report)), loc="left", fontsize=10, parse_math=False)
    top.set(ylabel=chart.y_label, xlim=(-chart.seconds / 100, chart.seconds * 1.01))
    bottom.set(xlabel=chart.x_label, ylabel="% right", ylim=(-8, 108), yticks=(0, 100))
    handles, labels = top.get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=6, frameon=False, fontsize=8
    )
    figure.savefig(path)
