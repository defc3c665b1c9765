"""`docker pause` freezes an agent, which later goes on with all that it believed."""

import pytest

from tests.deploy.engine import docker, logged

pytestmark = pytest.mark.docker

INTERVAL = 0.05


@pytest.mark.parametrize("algorithm", ["hybrid", "timeout", "watch", "counter"])
def test_a_paused_agent_harms_only_itself(compose, algorithm):
    compose.settings |= {"MAXGOSSIP_ALGORITHM": algorithm, "MAXGOSSIP_INTERVAL": str(INTERVAL)}
    if algorithm == "watch":
        compose.settings["MAXGOSSIP_FAILURE_TIMEOUT"] = "0.5"  # which covers a pause too
    holder, second, lowest = compose.up(3, "--scale", "agent=3")
    started = logged(holder.container, "started")[0]
    assert (started["algorithm"], started["interval"]) == (algorithm, INTERVAL)

    # A pause is a silence, which `counter` never notices.
    if algorithm != "counter":
        docker("pause", holder.container)
        assert compose.settled(2, without=[holder.container])[0].estimate == second.value
        docker("unpause", holder.container)
        assert compose.settled(3)[0].estimate == holder.value

    # The sleeper wakes up with a maximum that has since left.
    docker("pause", lowest.container)
    docker("stop", holder.container)
    compose.settled(1, without=[lowest.container])
    assert logged(lowest.container, "estimate")[-1]["estimate"] == holder.value
    docker("unpause", lowest.container)
    assert compose.settled(2)[0].estimate == second.value
