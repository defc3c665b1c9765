"""Under `watch`, a verdict says which of three things Docker did to the holder."""

import pytest

from tests.deploy.engine import docker, inspect, logged, wait_for

pytestmark = pytest.mark.docker

PAUSE_TIMEOUT_S = 4
ESTABLISHED = "01"


def callers(container):
    """How many TCP connections it has accepted on its gossip port."""
    port = int(logged(container, "started")[0]["address"].rpartition(":")[2])
    table = docker("exec", container, "python", "-c", "print(open('/proc/net/tcp').read())")
    rows = (line.split() for line in table.splitlines()[1:])
    return sum(row[1].endswith(f":{port:04X}") and row[3] == ESTABLISHED for row in rows)


def test_a_pause_a_kill_and_a_disconnection_each_leave_their_own_evidence(compose, tmp_path):
    override = tmp_path / "pause.yml"
    setting = f"MAXGOSSIP_PAUSE_TIMEOUT: '{PAUSE_TIMEOUT_S}'"
    override.write_text("services: {agent: {environment: {" + setting + "}}}")
    compose.files.append(override)
    compose.settings |= {"MAXGOSSIP_ALGORITHM": "watch"}
    present = {agent.container for agent in compose.up(5, "--scale", "agent=5")}
    (network,) = inspect(compose.coordinator)["NetworkSettings"]["Networks"]
    gone = []

    def verdicts_after(*action):
        """Do that to the holder, and return each survivor's verdict on it."""
        # Values may tie, so ask who holds. A default name begins with the container's id.
        names = wait_for(
            lambda: {logged(each, "estimate")[-1]["holder"] for each in present},
            lambda names: len(names) == 1 and min(names)[:12] in present,
        )
        name = min(names)
        holder = name[:12]
        present.remove(holder)
        wait_for(lambda: callers(holder) >= min(3, len(present)))
        earlier = {each: len(logged(each, "verdict")) for each in present}
        docker(*action, holder)
        gone.append(holder)
        compose.settled(len(present), without=gone)

        def verdict(survivor):
            lines = logged(survivor, "verdict")[earlier[survivor] :]
            return next((line for line in lines if line["subject"] == name), None)

        return wait_for(lambda: [verdict(each) for each in present], all)

    frozen = verdicts_after("pause")
    assert {line["evidence"] for line in frozen} == {"frozen"}
    assert min(line["silent_for"] for line in frozen) > 0.9 * PAUSE_TIMEOUT_S

    assert {line["evidence"] for line in verdicts_after("kill")} == {"closed"}

    unreachable = verdicts_after("network", "disconnect", network)
    assert {line["evidence"] for line in unreachable} == {"unreachable"}
    assert max(line["silent_for"] for line in unreachable) < 0.9 * PAUSE_TIMEOUT_S
