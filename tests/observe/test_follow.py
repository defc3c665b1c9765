import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import msgspec
import pytest

from maxgossip.observe.analysis import window
from maxgossip.observe.analysis.report import analyse
from maxgossip.observe.display.page import live_state
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser
from tests.observe.big_log import big_log
from tests.observe.story import Story, settled, stop_and_kill


@contextmanager
def following(*arguments):
    command = [sys.executable, "-m", "maxgossip", "report", "--follow", *map(str, arguments)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def await_line(process, text):
    return next(line for line in process.stdout if text in line)


def text_of(lines):
    return "".join(f"{line}\n" for line in lines)


@pytest.mark.slow
def test_a_pipe_is_reported_as_it_flows_and_a_false_death_is_taken_back():
    with following() as process:
        print(text_of(stop_and_kill().lines()), file=process.stdin, flush=True)
        assert "reconverged in 0.00 to 6.00 s" in await_line(process, "silent departure")
        print(text_of(Story().say(18, "registered", "b").lines()), file=process.stdin, flush=True)
        assert await_line(process, "not dead after all").endswith(": b\n")
        process.stdin.close()
        assert process.wait() == 0


@pytest.mark.slow
def test_a_file_is_followed_through_half_lines_and_rotation_until_ctrl_c(tmp_path):
    path, page = tmp_path / "run.log", tmp_path / "run.html"
    late = text_of(Story().start(2, g=950).lines())
    path.write_text(text_of(settled().lines()) + late[:40])
    with following(path, "--json", "--html", page) as process:
        await_line(process, '"truth": 936')
        with path.open("a") as file:
            file.write(late[40:])
        await_line(process, '"truth": 950')
        path.rename(tmp_path / "old.log")
        path.write_text(text_of(Story().start(3, h=999).lines()))
        state = json.loads(await_line(process, '"truth": 999'))
        assert (state["present"], state["lines"]["skipped"]) == (8, 0)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    assert "999" in page.read_text()


def test_the_window_stays_bounded_and_remembers_quiet_agents(monkeypatch):
    monkeypatch.setattr(window, "WINDOW_LINES", 40)
    story, log = Story(aggregate="min").start(0, a=1, b=5).hold(0.001, 1, "b"), Log()
    for turn in range(1, 200):
        name, time = f"n{turn}", turn / 100
        story.start(time, **{name: 9}).hold(time + 0.001, 1, [name])
        story.say(time + 0.002, "injected", action="kill", target=name)
        Parser(log).feed(story.compose(), "test")
        story.records.clear()
        if log.size() > 40:
            window.shrink(log, analyse(log))
        assert max(log.size(), len(log.containers), len(log.by_name)) <= 40
        report = analyse(log)
        assert [life.name for life in report.present] == ["a", "b"] and report.converged


@pytest.mark.slow
def test_under_endless_churn_what_the_page_is_sent_stops_growing(monkeypatch):
    monkeypatch.setattr(window, "WINDOW_LINES", 1000)
    lines = sorted(big_log(12_000, 10), key=lambda line: line.partition("|")[2])
    log, sizes = Log(keeps_text=True), []
    for start in range(0, len(lines), 500):
        Parser(log).feed(map(str.rstrip, lines[start : start + 500]), "test")
        report = analyse(log)
        sizes.append(len(msgspec.json.encode(live_state(report, buttons=True))))
        assert 9 <= len(report.present) <= 12
        if log.size() > 1000:
            window.shrink(log, report)
        assert max(log.size(), sum(map(len, log.tables)), len(log.containers)) <= 1000
    assert max(sizes[12:]) < 1.2 * max(sizes[:12])
