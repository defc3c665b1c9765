"""The examples, and the code in the README and the docs, as a user would run them."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.engine import ROOT
from tests.processes import in_session, read_until, survivors
from tests.usage.pages import blocks

pytestmark = pytest.mark.cluster


@pytest.fixture(autouse=True)
def maxgossip_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def free_port(kind):
    with socket.socket(socket.AF_INET, kind) as sock:
        sock.bind(("127.0.0.1", 0))
        return str(sock.getsockname()[1])


def on_free_ports(code):
    """The documented ports may belong to a cluster that the user is running."""
    code = code.replace("7400", free_port(socket.SOCK_DGRAM))
    return code.replace("7480", free_port(socket.SOCK_STREAM))


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_sensor_with_the_most_battery_carries_the_uplink():
    output = python(ROOT / "examples" / "battery.py")
    shifts = [int(left) for left in re.findall(r"with (\d+)% left", output)]
    assert output.startswith("attic carries") and output.count("has left") == 5
    assert shifts == [96, 88, 81, 71, 67, 63, 56, 46, 42, 42, 38, 31]


def test_the_highest_load_is_followed_as_it_moves():
    script = on_free_ports((ROOT / "examples" / "highest_load.sh").read_text())
    with in_session("sh", "-c", script) as example:
        loads = set()
        while len(loads) < 3:
            line = example.stdout.readline()
            loads.add(re.fullmatch(r"(?:web-.|db-1) has the highest load: (.+)\n", line)[1])
        example.terminate()
        assert (example.wait(30), example.stderr.read(), survivors(example)) == (0, "", [])


def test_the_readmes_python_prints_what_it_says():
    (code,) = blocks("README.md", "python")
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    assert promised and python("-c", on_free_ports(code)).splitlines() == promised


def test_the_readmes_commands_make_a_cluster():
    (code,) = [block for block in blocks("README.md", "sh") if "maxgossip agent" in block]
    lines = on_free_ports(code).splitlines()
    # A person takes a moment before each question; here they are repeated until answered.
    starts = [line for line in lines if line.startswith("export") or line.endswith("&")]
    questions = "\n".join(line for line in lines if line.startswith("maxgossip s"))
    script = "\n".join([*starts, f"while :; do\n{questions}\ndone"])
    with in_session("sh", "-c", script, stderr=subprocess.DEVNULL) as commands:
        read_until(commands.stdout, "holder       b at")
