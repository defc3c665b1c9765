"""deploy/swarm.yml. Running it turns the engine into a swarm for a minute, so that is opt-in."""

import os

import pytest

from tests.deploy.engine import containers, docker, inspect, logged, members, settled, wait_for

pytestmark = pytest.mark.docker


@pytest.fixture
def swarm(project):
    if docker("info", "--format={{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is part of a swarm already, which the test must not touch")
    had_gateway = "docker_gwbridge" in docker("network", "ls")
    docker("swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1:2377")
    yield
    # Its services, networks and secrets go with it.
    docker("swarm", "leave", "--force")
    if left := containers(f"com.docker.stack.namespace={project}", stopped_too=True):
        docker("rm", "--force", *left, check=False)
    if not had_gateway:
        docker("network", "rm", "docker_gwbridge", check=False)


@pytest.mark.skipif(
    not os.environ.get("MAXGOSSIP_TEST_SWARM"), reason="opt-in: set MAXGOSSIP_TEST_SWARM=1"
)
def test_the_stack_loses_no_agent_with_either_coordinator(swarm, project, image):
    def tasks(service):
        return containers(f"com.docker.swarm.service.name={project}_{service}")

    def scale(**replicas):
        counts = (f"{project}_{name}={count}" for name, count in replicas.items())
        docker("service", "scale", "--detach", *counts)

    def lists_all(coordinator, count):
        (task,) = wait_for(lambda: tasks(coordinator))
        agents = {agent.container for agent in settled(lambda: tasks("agent"), count)}
        wait_for(lambda: members(task), lambda listed: listed == agents)

    key = docker("run", "--rm", "--network=none", image, "keygen")
    docker("secret", "create", "maxgossip-key", "-", stdin=key)
    # Given an id, the engine asks no registry for a newer image.
    settings = {"MAXGOSSIP_IMAGE": inspect(image)["Id"], "MAXGOSSIP_REPLICAS": "4"}
    files = ["-c", "deploy/swarm.yml", "-c", "tests/deploy/offline-swarm.yml"]
    docker("stack", "deploy", "--resolve-image=never", *files, project, env=settings)
    lists_all("coordinator-a", 4)
    lists_all("coordinator-b", 4)
    assert all(logged(task, "started")[0]["keyed"] for task in tasks("agent"))

    for count, down, up in (
        (5, "coordinator-a", "coordinator-b"),
        (6, "coordinator-b", "coordinator-a"),
    ):
        docker("kill", *tasks(down))
        scale(**{down: 0, "agent": count})
        lists_all(up, count)
        assert not tasks(down)
        scale(**{down: 1})
        lists_all(down, count)

    # Swarm replaces a killed agent, by one with a new value.
    holder = settled(lambda: tasks("agent"), 6)[0]
    docker("kill", holder.container)
    settled(lambda: tasks("agent"), 6)

    # The first step of a rotation, as the docs give it.
    keys = f"{key}\n{docker('run', '--rm', '--network=none', image, 'keygen')}"
    docker("secret", "create", "maxgossip-key-2", "-", stdin=keys)
    settings |= {"MAXGOSSIP_SECRET": "maxgossip-key-2", "MAXGOSSIP_REPLICAS": "2"}
    docker("stack", "deploy", "--resolve-image=never", *files, project, env=settings)
    services = [f"{project}_{name}" for name in ("agent", "coordinator-a", "coordinator-b")]
    state = ("service", "inspect", "-f", "{{.UpdateStatus.State}}", *services)
    wait_for(lambda: docker(*state, check=False).split(), lambda all: all == ["completed"] * 3)
    for agent in settled(lambda: tasks("agent"), 2):
        assert len(logged(agent.container, "started")[0]["key_fingerprints"]) == 2
