import json
import os
import pty
import re
import signal
from contextlib import suppress

import pytest

from tests.processes import alive_in_session, maxgossip, read_until, survivors

pytestmark = pytest.mark.cluster

SMALL = ("demo", "--agents", 3, "--interval", 0.02, "--seed", 1)


def test_the_demo_stops_kills_and_adds_and_its_log_bears_that_out(tmp_path):
    log = tmp_path / "demo.log"
    with maxgossip(*SMALL, "--agents", 4, "--log-file", log) as demo:
        output, errors = demo.communicate(timeout=100)
        assert (demo.returncode, errors, survivors(demo)) == (0, "", [])
    assert "\x1b" not in output
    for event in ("stop the holder", "kill the holder", "start a higher"):
        assert re.search(rf"^{event}.* \d+\.\d\d s", output, re.MULTILINE)

    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert any(line["event"] == "member_joined" for line in lines)
    started = [line for line in lines if line["event"] == "started" and "agent" in line]
    values = {line["agent"]: line["value"] for line in started}
    injected = [(line["action"], line["target"]) for line in lines if line["event"] == "injected"]
    newcomer, first, second, *rest = sorted(values, key=values.get, reverse=True)
    assert injected[4:] == [("stop", first), ("kill", second), ("start", newcomer)]
    last = {line["agent"]: line["estimate"] for line in lines if line["event"] == "estimate"}
    assert {last[name] for name in (newcomer, *rest)} == {values[newcomer]}


def test_counter_fails_at_the_kill_and_the_demo_says_why():
    with maxgossip(*SMALL, "--algorithm", "counter") as demo:
        _, errors = demo.communicate(timeout=100)
        assert (demo.returncode, survivors(demo)) == (1, [])
    assert "counter never recovers from a kill" in errors


def test_churn_goes_on_after_the_story_until_the_reader_leaves():
    with maxgossip(*SMALL, "--algorithm", "watch", "--churn", "--duration", 1000) as demo:
        for _ in range(7):
            read_until(demo.stdout, "agents hold")
        demo.stdout.close()
        assert (demo.wait(30), demo.stderr.read(), survivors(demo)) == (1, "", [])


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_no_signal_leaves_a_process_behind(number, code):
    with maxgossip(*SMALL, "--duration", 1000) as demo:
        read_until(demo.stdout, "agent-2")
        assert len(alive_in_session(demo.pid)) >= 4
        os.killpg(demo.pid, number)
        _, errors = demo.communicate(timeout=30)
        assert (demo.returncode, errors.strip(), survivors(demo)) == (code, "", [])


def test_a_terminal_gets_the_live_view_and_its_cursor_back():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}
    with maxgossip(*SMALL, "--duration", 1000, stdout=theirs, env=environment) as demo:
        os.close(theirs)
        screen = b""
        while b"held by" not in screen:
            screen += os.read(ours, 65536)
        demo.terminate()
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 65536):
                screen += chunk
    os.close(ours)
    assert screen.rfind(b"\x1b[?25h") > screen.rfind(b"\x1b[?25l") >= 0


def test_a_log_file_that_cannot_be_written_is_a_bad_option(tmp_path):
    with maxgossip("demo", "--log-file", tmp_path / "absent" / "demo.log") as demo:
        output, errors = demo.communicate(timeout=30)
    assert (demo.returncode, output) == (2, "")
    assert re.fullmatch(r"maxgossip: --log-file: cannot write .*Example: .*\n", errors)
