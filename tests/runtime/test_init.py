"""The command as the first process of a PID namespace, as in a container."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from tests.node.support import FREE, PATIENCE_S, until
from tests.processes import in_session, read_until
from tests.require import missing

UNSHARE = ("unshare", "--map-root-user", "--pid", "--kill-child")


@contextmanager
def as_pid_1(*arguments, **options):
    if subprocess.run(["sh", "-c", '"$@" true', "sh", *UNSHARE], capture_output=True).returncode:
        missing("netns", "unshare cannot make a PID namespace")
    with in_session(*UNSHARE, sys.executable, "-m", "maxgossip", *arguments, **options) as outer:
        yield outer


def first_process(outer):
    (first,) = psutil.Process(outer.pid).children()
    return first


async def test_orphans_are_reaped_and_every_hook_keeps_its_exit_status(tmp_path):
    runs = tmp_path / "runs"
    runs.touch()
    hook = f"(true &); echo >> {runs}; [ $(wc -l < {runs}) -lt 20 ] && exit 3; echo 7"
    with as_pid_1("agent", "--bind", FREE, "--value-command", hook, "--value-interval=5ms") as one:
        lines = map(json.loads, one.stdout)
        assert next(lines)["error"] == "it exited with status 3"
        assert next(line for line in lines if line["event"] == "started")["value"] == 7
        first = first_process(one)
        await until(lambda: len(first.children()) == 1)
        first.terminate()
        assert one.wait(PATIENCE_S) == 0
        assert [line["event"] for line in lines][-2:] == ["leaving", "left"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_that_comes_while_it_loads_ends_it(number, tmp_path):
    # In place of a library that is slow to load.
    (tmp_path / "msgpack.py").write_text(
        "import time; print('loading', flush=True); time.sleep(99)"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with as_pid_1("agent", env=os.environ | {"PYTHONPATH": path}) as one:
        read_until(one.stdout, "loading")
        first_process(one).send_signal(number)
        assert one.wait(10) == 128 + number
        assert "Traceback" not in one.stderr.read()


def test_reaping_leaves_run_its_commands_output_and_exit_status():
    with as_pid_1("run", "--bind", FREE, "--", "sh", "-c", "(true &); echo done; exit 7") as one:
        out, err = one.communicate(timeout=PATIENCE_S)
    assert (one.returncode, out) == (7, "done\n")
    assert "leading" in [json.loads(line)["event"] for line in err.splitlines()]


def test_the_exit_code_and_sighup_are_passed_on():
    with as_pid_1("agent", "--interval=never") as one:
        assert one.wait(PATIENCE_S) == 2
    with as_pid_1("coordinator", "--bind", FREE) as one:
        read_until(one.stdout, "started")
        first_process(one).send_signal(signal.SIGHUP)
        read_until(one.stdout, "keys_rejected")


@pytest.mark.parametrize(
    "start",
    [
        "sys.argv[1:] = ['agent']; from maxgossip.__main__ import main; pretend(); main()",
        "from maxgossip import Agent; pretend(); Agent(1)",
        "from maxgossip import Coordinator; pretend(); Coordinator()",
    ],
)
def test_windows_is_refused_at_start(start):
    code = f"import sys; pretend = lambda: setattr(sys, 'platform', 'win32'); {start}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=20)
    assert done.returncode == 1 and "do not run on Windows; use WSL 2" in done.stderr
