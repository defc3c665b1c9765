"""The reproduction's pictures."""

from dataclasses import replace
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any

from maxgossip.lab.common.trajectories import add_legend, draw_timeline
from maxgossip.lab.model import paper
from maxgossip.lab.model.churn_figure import draw_churn
from maxgossip.lab.model.experiment import simulate
from maxgossip.lab.model.reproduction import TIES, TRADE_OFF_AGENTS, Row, settings_of
from maxgossip.observe.display.plotting import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {None: "tab:green", "min": "tab:blue", "keep": "tab:orange"}
_LABELS = {None: "counter", "min": "tie min (as printed)", "keep": "tie keep"}

# The steps that each panel of Figure 1 shows.
_WIDTHS = {None: 600, 40: 7000, 200: 7000}


def draw_all(measured: dict[str, Any], folder: Path) -> list[Path]:
    figures = {
        folder / "paper-figure-1.png": _figure_1(measured["seed"]),
        folder / "paper-table-1.png": _table_1(measured["table_1"]),
        folder / "paper-theorem-1.png": _theorem_1(measured["theorem_1"]),
        folder / "paper-trade-off.png": _trade_off(measured["trade_off"]),
        folder / "churn.png": draw_churn(measured["churn"]),
    }
    for path, figure in figures.items():
        add_legend(figure)
        figure.savefig(path)
    return list(figures)


def _figure_1(seed: int) -> "Figure":
    figure = new_figure(10, 8)
    grid = figure.add_gridspec(3, 2)
    values = paper.figure_1_values(Random(seed))
    for line, published in enumerate(paper.FIGURE_1):
        threshold, width = published.threshold, _WIDTHS[published.threshold]
        for column, tie in enumerate(TIES if threshold else TIES[:1]):
            settings = replace(settings_of(published, tie, seed), runs=1, duration=width)
            result = simulate(settings, trace=True, values=values)
            assert result.timeline
            name = f"T* = {threshold}, tie {tie}" if threshold else "counter"
            took = f"{result.steps[0]:,} steps" if result.steps else "unfinished"
            axes = figure.add_subplot(grid[line, column] if threshold else grid[line, :])
            title = f"({'abc'[line]}) {name}: {took} (published: {published.steps:,})"
            draw_timeline(axes, result.timeline, title)
            axes.set(xlim=(0, width), ylim=(0, 1000))
    return figure


def _table_1(rows: list[Row]) -> "Figure":
    figure = new_figure(11, 4.8)
    sizes = sorted({row["agents"] for row in rows})
    panels = figure.subplots(2, len(sizes))
    for row in rows:
        tie, timed = row["tie"], row["threshold"] is not None
        axes = panels[int(timed), sizes.index(row["agents"])]
        # Bins of a whole number of steps, or some would hold more values than their neighbours.
        low, high = min(row["samples"], default=0), max(row["samples"], default=0)
        width = (high - low) // 16 + 1
        bins = range(low, high + width + 1, width)
        colour, label = _COLOURS[tie], _LABELS[tie]
        axes.hist(row["samples"], bins, density=True, alpha=0.75, color=colour, label=label)
        axes.axvline(row["published"], color="black", linestyle="--", label="published run")
        name = f"T* = {row['threshold']}" if timed else "counter"
        axes.set_title(f"N = {row['agents']}, {name}", fontsize="medium")
        axes.set(yticks=[], xlabel="steps to reconverge" if timed else "")
    return figure


def _theorem_1(rows: list[Row]) -> "Figure":
    figure = new_figure(7, 4)
    axes = figure.subplots()
    sizes = [row["agents"] for row in rows]
    for name, colour in (("mean", "tab:green"), ("p99", "tab:purple")):
        measured = [row["steps"][name] for row in rows]
        bounds = [row[f"{name}_bound"] for row in rows]
        axes.plot(sizes, measured, "o-", color=colour, label=f"measured {name}")
        axes.plot(sizes, bounds, "--", color=colour, label=f"bound on {name}")
    axes.set(xlabel="agents", ylabel="steps to reconverge", yscale="log")
    _log_scales(axes, sizes)
    axes.set_title("counter and the bounds of Theorem 1", loc="left", fontsize="medium")
    return figure


def _trade_off(rows: list[Row]) -> "Figure":
    figure = new_figure(10, 4)
    resets, delay = figure.subplots(1, 2)
    for tie in TIES:
        own = [row for row in rows if row["tie"] == tie]
        thresholds = [row["threshold"] for row in own]
        counts = [row["spurious_resets"] for row in own]
        resets.plot(thresholds, counts, "o-", color=_COLOURS[tie], label=_LABELS[tie])
        # A mean of only the runs that finished would flatter a threshold that is too small.
        means = [None if row["unfinished"] else row["steps"]["mean"] for row in own]
        delay.plot(thresholds, means, "o-", color=_COLOURS[tie])
    resets.set_yscale("symlog", linthresh=1)
    resets.set(ylabel=f"spurious resets in {rows[0]['rest_steps']:,} steps", ylim=(-0.2, None))
    delay.set(ylabel="mean steps to reconverge", yscale="log", ylim=(100, 10_000))
    for axes, title in ((resets, "nobody leaves"), (delay, "the holder leaves")):
        axes.set_title(
            f"timeout, {TRADE_OFF_AGENTS} agents: {title}", loc="left", fontsize="medium"
        )
        axes.set_xlabel("T*")
        _log_scales(axes, thresholds)
    return figure


def _log_scales(axes: "Axes", ticks: list[int]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_minor_formatter("")
    axes.grid(alpha=0.3)
