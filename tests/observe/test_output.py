import json
import re
import sys
from unittest.mock import patch

import pytest

from maxgossip.observe.analysis.report import analyse
from maxgossip.observe.display.chart import COLUMNS, chart_of
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser
from tests.observe.story import Story, host, settled, stop_and_kill

NASTY = "<script>[red]$x^$\x1b[2J"


def chart(story):
    log = Log()
    Parser(log).feed(story.lines(), "test")
    return chart_of(analyse(log))


def test_holder_prints_one_container_id(run):
    assert run(stop_and_kill().compose(), "--holder") == (0, f"{host('c')}\n", "")


@pytest.mark.parametrize(
    "lines",
    [
        Story().start(0, a=1).leave(1, "a").lines(),
        Story().start(0, a=1).hold(1, 2, "a").lines(),
        Story(host="x --signal HUP").start(0, a=1).lines(),
    ],
)
def test_holder_fails_rather_than_name_the_wrong_thing(run, lines):
    code, out, error = run(lines, "--holder")
    assert (code, out) == (1, "") and "holder" in error


def test_the_table_gives_measurements_as_numbers_and_bounds_as_ranges(run):
    _, out, _ = run(stop_and_kill().compose())
    assert re.search(r"09:00:05.000 +announced departure +a in a-1 \(holder\) +936 +0.750 s", out)
    assert re.search(r"09:00:10.000 to 09:00:16.000 +silent .* 815 +0.00 to 6.00 s", out)
    assert f"c in c-1 (container {host('c')})" in out


def test_the_table_lists_who_disagrees_with_exact_integers(run):
    _, out, _ = run(Story().start(0, a=2**63 - 1, b=2**63 - 2).lines())
    assert re.search(r"True maximum +9223372036854775807", out)
    assert re.search(r"Disagrees now.*\n.*\nb +9223372036854775806", out)


def test_users_text_stays_text(run, tmp_path):
    page, plot = tmp_path / "run.html", tmp_path / "run.svg"
    lines = Story(cluster=NASTY).start(0, **{NASTY: 2, "b": 1}).lines()
    code, out, _ = run(lines, "--html", page, "--plot", plot)
    shown = NASTY.replace("\x1b", r"\x1b")
    assert code == 0 and shown in out and "\x1b" not in out
    text = page.read_text()
    assert "<script>[red]" not in text and "&lt;script&gt;[red]$x^$" in text
    assert "[red]$x^$" in plot.read_text()


def test_the_page_needs_no_matplotlib_and_may_fetch_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run(stop_and_kill().lines(), "--html", tmp_path / "run.html")[0] == 0
    page = (tmp_path / "run.html").read_text()
    assert "default-src 'none'" in page and "connect-src 'none'" in page
    assert "<td>announced departure</td>" in page and "plotly.js v" in page
    code, _, error = run([], "--plot", tmp_path / "run.png")
    assert code == 2 and "maxgossip[plot]" in error


def test_a_log_is_not_overwritten_by_a_forgotten_page_name(run, tmp_path):
    assert run(settled().lines(), "--html", tmp_path / "run.log")[0] == 2
    assert json.loads((tmp_path / "run.log").read_text().splitlines()[0])["event"] == "started"


@pytest.mark.parametrize(
    "values", [(0, 0), (1.7e308, -1.7e308), (2**63 - 1, 2**63 - 2), (5e-324, 0)]
)
def test_extreme_values_are_drawn_apart(run, tmp_path, values):
    story = Story().start(0, a=values[0], b=values[1])
    assert run(story.lines(), "--html", tmp_path / "a.html", "--plot", tmp_path / "a.png")[0] == 0
    assert len({points[0][1] for _, points in chart(story).traces}) == len(set(values))


def test_the_chart_has_a_dash_for_a_known_time_and_a_band_for_bounds():
    drawn = chart(stop_and_kill())
    assert (drawn.dashes, drawn.bands) == ([(5, "announced")], [(10, 16)])


def test_a_big_cluster_is_drawn_as_a_range_that_keeps_one_agents_brief_dip():
    values = {f"n{index}": index for index in range(1000)}
    story = Story().start(0, **values).hold(1, 999, values)
    drawn = chart(story.hold(5, None, ["n7"], "timeout").hold(5.001, 999, ["n7"]).status(9, values))
    assert not drawn.traces and len(drawn.spread) <= COLUMNS + 1
    assert [worst for time, worst, _ in drawn.spread if time > 2 and worst < 999] == [7]


def test_a_busy_log_shows_the_mean_share_of_agents_that_are_right():
    story = Story().start(0, a=2, b=1)
    for turn in range(3000):
        story.hold(turn / 100, 2, "b").hold(turn / 100 + 0.005, None, "b", "timeout")
    shares = [share for _, share in chart(story).share]
    assert len(shares) <= COLUMNS and all(70 < share < 80 for share in shares)


@pytest.mark.parametrize("separator", "_-")
def test_an_agent_with_no_name_of_its_own_goes_by_composes(run, separator):
    name = "51a090e89418-bbafd7"
    lines = Story(host=name[:12]).start(0, **{name: 5}).lines()
    out = run([f"agent{separator}7  | {line}" for line in lines])[1]
    assert re.search(rf"arrival +agent{separator}7 \(holder\)", out) and name not in out


def test_the_pictures_axis_has_the_tables_clock_and_no_band_covers_a_kill(run, tmp_path):
    figures = []
    with patch("matplotlib.figure.Figure.savefig", lambda figure, _: figures.append(figure)):
        run(stop_and_kill().lines(), "--plot", tmp_path / "run.png")
    top, bottom = figures[0].axes
    assert "09:00:10" in [label.get_text() for label in bottom.get_xticklabels()]
    (band,) = top.patches
    assert band.get_window_extent().height < top.get_window_extent().height / 20


@pytest.mark.parametrize("holder", ["b", "1", ""])
def test_inside_a_hook_the_holders_name_is_not_taken_for_an_option(run, monkeypatch, holder):
    monkeypatch.setenv("MAXGOSSIP_ESTIMATE", "936")
    monkeypatch.setenv("MAXGOSSIP_HOLDER", holder)
    code, out, _ = run(settled().lines(), "--json")
    assert (code, json.loads(out)["truth"]) == (0, 936)


def test_outside_a_hook_only_a_yes_in_the_variable_is_the_option(run, monkeypatch):
    monkeypatch.setenv("MAXGOSSIP_HOLDER", "sensor-7")
    assert "True maximum" in run(settled().lines())[1]
    monkeypatch.setenv("MAXGOSSIP_HOLDER", "1")
    assert run(settled().lines()) == (0, f"{host('a')}\n", "")
