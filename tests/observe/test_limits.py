"""Past a limit comes one clear line, soon."""

import gzip
import os
import subprocess
import sys

import pytest

from maxgossip.observe.reading import decode, parse, sources
from tests.observe.story import Story, settled

LINE = settled().lines()[1].encode() + b"\n"


def capped(path):
    """With 200 MB of address space, and 10 s of CPU time."""
    script = 'ulimit -v 200000; ulimit -t 10; exec "$0" -m maxgossip report "$1"'
    command = ["sh", "-c", script, sys.executable, path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    return done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("block", "times"), [(LINE * 10_000, 300), (b"\n" * (1 << 20), 32)], ids=["lines", "newlines"]
)
def test_a_small_gzip_of_a_huge_text_is_refused(tmp_path, block, times):
    (tmp_path / "log.gz").write_bytes(gzip.compress(block) * times)
    assert "times its size, which is the limit" in capped(tmp_path / "log.gz")


@pytest.mark.slow
def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "log").touch()
    os.truncate(tmp_path / "log", 5 << 30)
    assert "past the limit of 10,000,000 lines or 4 GiB" in capped(tmp_path / "log")


@pytest.mark.parametrize(
    ("module", "limit", "data", "cause"),
    [
        (sources, "MOST_LINES", LINE * 6, "past the limit of 5 lines"),
        (parse, "MOST_AGENTS", settled().lines(), "over 5 agents"),
        (decode, "MOST_UNBROKEN_BYTES", b"x" * 6, "no line ending"),
    ],
)
def test_each_limit_is_named(run, monkeypatch, module, limit, data, cause):
    monkeypatch.setattr(module, limit, 5)
    code, _, error = run(data)
    assert code == 1 and cause in error


def test_running_out_of_memory_is_said_in_one_line(run, monkeypatch):
    monkeypatch.setattr(parse.Parser, "feed", lambda *_: bytes(1 << 60))
    code, _, error = run(Story().start(0, a=1).lines())
    assert (code, error.count("\n")) == (1, 1) and "out of memory" in error
