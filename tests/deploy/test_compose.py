"""docker-compose.yml and the Dockerfile on a real engine, judged by the containers' own logs."""

import json
from datetime import UTC, datetime

import pytest
import yaml

from tests.deploy.engine import docker, inspect, logged, members, wait_for
from tests.processes import maxgossip

pytestmark = pytest.mark.docker

moment = datetime.fromisoformat


def ids(agents):
    return {agent.container for agent in agents}


def test_survivors_follow_the_true_maximum_through_stop_kill_scale_and_coordinator_loss(compose):
    first, second, third, *_ = compose.up(5, "--scale", "agent=5")
    assert inspect(first.container)["Config"]["User"] == "65532:65532"

    assert compose.report("--holder").strip() == first.container
    docker("stop", first.container)
    after_stop = compose.settled(4)
    assert after_stop[0].estimate == second.value
    assert inspect(first.container)["State"]["ExitCode"] == 0
    assert logged(first.container, "left")[0]["acknowledged"]
    left_at = moment(logged(first.container, "leaving")[0]["timestamp"])
    took = recovery(after_stop, second.value, left_at)
    # Only now is this exact. Once `second` is dead, it may have died right after its last line.
    stop = json.loads(compose.report("--json"))["events"][-1]
    assert moment(stop["earliest"]) == left_at
    assert stop["reconverge"] == pytest.approx({"min": took, "max": took}, abs=1e-3)

    assert compose.report("--holder").strip() == second.container
    before_kill = datetime.now(UTC)
    docker("kill", second.container)
    after_kill = compose.settled(3)
    assert after_kill[0].estimate == third.value
    assert not logged(second.container, "leaving")
    check_report(compose, first, second, before_kill, after_kill, took)

    # This also starts the two that departed, with new values.
    compose("up", "--detach", "--scale", "agent=6")
    agents = compose.settled(6)
    assert {agent.value for agent in agents if agent.container == third.container} == {third.value}

    # A newcomer can be right already, and yet know nobody but the holder that is about to stop.
    wait_for(lambda: all(logged(agent.container, "registered") for agent in agents))
    coordinator = compose.coordinator
    docker("kill", coordinator)
    docker("stop", agents[0].container)
    survivors = compose.settled(5)

    docker("start", coordinator)
    wait_for(lambda: members(coordinator), lambda listed: listed == ids(survivors))
    # Above any random value, so all must hear of it through the new coordinator.
    compose("run", "--detach", "-e", "MAXGOSSIP_VALUE=1001", "agent")
    assert compose.settled(6)[0].estimate == 1001
    wait_for(lambda: inspect(coordinator)["State"]["Health"]["Status"] == "healthy")
    for container in (coordinator, *ids(survivors)):
        assert not logged(container, "internal_error")


def check_report(compose, stopped, killed, before_kill, survivors, stop_took):
    # Where the dead value came back once, the proof of the kill waits for the next status lines.
    # Until then the agent is there still, or has only fallen silent, which leaves the range open.
    report = wait_for(
        lambda: json.loads(compose.report("--json")),
        lambda so_far: so_far["converged"] and all(e["latest"] for e in so_far["events"]),
    )
    truth = survivors[0].value
    assert (report["truth"], report["converged"], report["disagreeing"]) == (truth, True, [])
    assert report["holder"]["host"] in ids(each for each in survivors if each.value == truth)
    assert {agent["host"] for agent in report["agents"]} == ids(survivors)

    departures = [event for event in report["events"] if event["kind"] != "arrival"]
    assert [(e["kind"], e["host"], e["value"], e["holder"], e["exact"]) for e in departures] == [
        ("announced", stopped.container, stopped.value, True, True),
        ("silent", killed.container, killed.value, True, False),
    ]
    stop, kill = departures
    assert stop["reconverge"]["min"] - 1e-3 <= stop_took <= stop["reconverge"]["max"] + 1e-3

    # The signal arrived between our command and the end that the engine saw.
    finished_at = moment(inspect(killed.container)["State"]["FinishedAt"])
    assert moment(kill["earliest"]) <= finished_at
    assert moment(kill["latest"]) >= before_kill
    assert kill["reconverge"]["min"] <= recovery(survivors, truth, before_kill)
    assert kill["reconverge"]["max"] >= recovery(survivors, truth, finished_at)


def recovery(agents, truth, since):
    """Seconds from `since` until all first held `truth` at once, by a replay of their logs."""
    changes = sorted(
        (moment(line["timestamp"]), agent.container, line["estimate"])
        for agent in agents
        for line in logged(agent.container, "estimate")
    )
    estimates = {}
    for time, container, estimate in changes:
        estimates[container] = estimate
        if time >= since and set(estimates.values()) == {truth}:
            return (time - since).total_seconds()
    raise AssertionError(f"they never all held {truth}")


def test_nothing_is_published_restarted_or_logged_without_bound(compose):
    compose.files = ["docker-compose.yml"]
    config = compose("config")
    assert config.stderr == ""
    services = yaml.safe_load(config.stdout)["services"]
    assert set(services) == {"coordinator", "agent"}
    for service in services.values():
        assert not {"ports", "restart", "network_mode"} & set(service)
        assert "max-size" in service["logging"]["options"]


def test_a_key_kept_as_the_docs_say_reaches_every_container(compose, image, tmp_path):
    key = tmp_path / "keys" / "cluster.key"
    key.parent.mkdir(mode=0o700)
    key.write_text(docker("run", "--rm", "--network=none", image, "keygen"))
    key.chmod(0o644)
    compose.settings["MAXGOSSIP_KEY_FILE"] = str(key)

    forgot_the_mount = compose("run", "--rm", "-T", "--no-deps", "agent", check=False)
    assert forgot_the_mount.returncode == 2
    assert "--key-file: cannot read" in forgot_the_mount.stdout + forgot_the_mount.stderr

    compose.files.append("deploy/compose.key.yml")
    compose("up", "--detach", "--scale", "agent=2")
    for container in (compose.coordinator, *ids(compose.settled(2))):
        assert logged(container, "started")[0]["keyed"]


def test_compose_1_29_runs_the_file_and_its_holder_is_found(compose_v1, monkeypatch):
    compose_v1.settings["MAXGOSSIP_INTERVAL"] = "0.05"
    compose_v1("up", "--build", "--detach", "--scale", "agent=2")
    best = compose_v1.settled(2)[0].value
    monkeypatch.setenv("COMPOSE_PROJECT_NAME", compose_v1.project)
    with maxgossip("report", "--compose", "--holder") as report:
        holder = report.communicate(timeout=60)[0].strip()
    assert logged(holder, "started")[0]["value"] == best
    assert compose_v1.report("--holder").strip() == holder
    docker("kill", holder)
    compose_v1.settled(1)
