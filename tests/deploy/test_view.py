"""`view`, `report --compose` and `churn` on a real Compose project."""

import json
import math
import os
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
import yaml

from tests.browser import address_of, chromium
from tests.deploy.engine import dead_by, docker, inspect, wait_for
from tests.processes import maxgossip

pytestmark = pytest.mark.docker

moment = datetime.fromisoformat


def on(compose, *arguments):
    return maxgossip(*arguments, env=os.environ | {"COMPOSE_PROJECT_NAME": compose.project})


def output(compose, *arguments):
    with on(compose, *arguments) as command:
        said, errors = command.communicate(timeout=120)
    assert (command.returncode, errors) == (0, "")
    return said


def test_each_button_acts_and_each_event_has_its_exact_time(compose, image):
    first = compose.up(10)[0]
    with on(compose, "view", "--compose", "--http=127.0.0.1:0") as view, chromium() as page:
        page.open(address := address_of(view))
        page.settled(10)
        clicked_at = datetime.now(UTC)
        row = page.kill_the_holder(10)
        assert re.fullmatch(r"agent[-_]\d+ \(holder\)", row[2])
        assert inspect(first.container)["State"]["ExitCode"] == 137

        kill = json.loads(output(compose, "report", "--compose", "--json"))["events"][-1]
        assert (kill["host"], kill["exact"], kill["earliest"][11:23]) == (
            first.container,
            True,
            row[0],
        )
        assert clicked_at <= moment(kill["earliest"]) <= dead_by(first.container)
        assert row[4] == f"{kill['reconverge']['max']:.3f} s"
        check_that_others_are_left_alone(compose, image, address)
        check_the_screen(compose, moment(kill["earliest"]), kill["reconverge"]["max"])

        holder, *_, third_last, second_last, last = (row[0] for row in page.settled(9))
        page.press("Pause", last)
        page.press("Cut off", second_last)
        page.event("paused", last)
        page.event("cut off", second_last)
        page.press("Resume", last)
        page.press("Reconnect", second_last)
        page.event("unpaused", last)
        page.event("reconnected", second_last)
        page.press("Stop", third_last)
        page.event("announced departure", third_last)
        page.add(5000)
        best, second, *_ = wait_for(lambda: page.settled(9), lambda rows: rows[0][1] == "5000")
        assert (best[0][-3:] in ("-11", "_11"), second[0]) == (True, holder)
        assert page.errors() == []

    # No survivor has noticed the first of these kills by the time of the second.
    named = []
    for _ in range(2):
        named.append(output(compose, "report", "--compose", "--holder").strip())
        docker("kill", named[-1])
    assert len(set(named)) == 2


def check_that_others_are_left_alone(compose, image, address):
    labels = ["com.docker.compose.project=other", "com.docker.compose.service=agent"]
    flags = [f"--name={compose.project}_agent_99", *(f"--label={label}" for label in labels)]
    bystander = docker("run", "--detach", "--network=none", *flags, image, "agent")
    try:
        for name in (bystander, "agent_99", "coordinator_1", "coordinator-1", compose.coordinator):
            order = json.dumps({"action": "kill", "agent": name}).encode()
            with pytest.raises(HTTPError, match="404") as refusal:
                urlopen(Request(f"{address}act", order, {"Origin": address.rstrip("/")}))
            refusal.value.close()
        assert all(inspect(each)["State"]["Running"] for each in (bystander, compose.coordinator))
    finally:
        docker("rm", "--force", bystander)


def check_the_screen(compose, killed_at, took):
    """On 160 by 50, what follows a kill's lines within 15 s leaves them most of the screen."""
    later = killed_at + timedelta(seconds=15)
    wait_for(lambda: datetime.now(UTC) > later)
    rows = 0
    for line in compose("logs", "--no-color").stdout.splitlines():
        with suppress(ValueError):
            record = json.loads(line[line.index("{") :])
            after = killed_at + timedelta(seconds=took) < moment(record["timestamp"]) <= later
            rows += math.ceil(len(line) / 160) * (after and record["event"] != "estimate")
    assert 0 < rows <= 10


def test_churn_does_what_it_says_and_its_log_gives_the_same_report(compose, tmp_path):
    compose.settings |= {"MAXGOSSIP_ALGORITHM": "watch"}
    compose("up", "--detach", "--scale", "agent=4")
    log = tmp_path / "churn.log"
    said = output(compose, "churn", "--every=1", "--duration=5", "--seed=3", f"--log-file={log}")
    done = re.findall(r"^ +[\d.]+ s  (\w+) (\S+)$", said, re.MULTILINE)
    assert len(done) == 5 and {action for action, _ in done} == {"stop", "kill", "start"}
    assert "all agree" in said

    report = json.loads(output(compose, "report", "--json", log))
    actions = {"announced": "stop", "silent": "kill", "arrival": "start"}
    seen = [(actions[event["kind"]], event["container"]) for event in report["events"][4:]]
    assert sorted(seen) == sorted(done) and all(event["exact"] for event in report["events"])
    assert report["present"] == len(compose.containers("agent"))


def test_settings_reach_the_agents_and_no_value_is_made_up_for_them(compose):
    compose.settings |= {"MAXGOSSIP_LOG_FORMAT": "console", "MAXGOSSIP_PAUSE_TIMEOUT": "30"}
    services = yaml.safe_load(compose("config").stdout)["services"]
    agent, coordinator = (services[name]["environment"] for name in ("agent", "coordinator"))
    assert agent["MAXGOSSIP_LOG_FORMAT"] == coordinator["MAXGOSSIP_LOG_FORMAT"] == "console"
    assert (agent["MAXGOSSIP_PAUSE_TIMEOUT"], agent["MAXGOSSIP_VALUE"]) == ("30", "")
