"""A container is taken off its network, and comes back with another address."""

from contextlib import ExitStack

import pytest

from tests.deploy.engine import docker, inspect, logged, settled, wait_for

pytestmark = pytest.mark.docker


@pytest.mark.parametrize("algorithm", ["hybrid", "watch"])
def test_a_holder_rejoins_under_its_new_address(project, image, algorithm):
    network = f"{project}-{algorithm}"
    with ExitStack() as made:

        def start(*words):
            container = docker("run", "--detach", f"--network={network}", image, *words)
            made.callback(docker, "rm", "--force", container)
            return container

        def host_of(container):
            return inspect(container)["NetworkSettings"]["Networks"][network]["IPAddress"]

        docker("network", "create", "--internal", network)
        made.callback(docker, "network", "rm", network)
        hub = start("coordinator", "--bind=0.0.0.0")
        agent = ["agent", f"--coordinator={host_of(hub)}", f"--algorithm={algorithm}"]
        agent.append("--interval=50ms")
        holder, other = start(*agent, "--value=9"), start(*agent, "--value=1")
        settled(lambda: [holder, other], 2)

        old = host_of(holder)
        docker("network", "disconnect", network, holder)
        settled(lambda: [other], 1)
        usurper = start(*agent, "--value=2")
        docker("network", "connect", network, holder)
        assert host_of(holder) != old == host_of(usurper)

        settled(lambda: [holder, other, usurper], 3)
        address = wait_for(lambda: logged(holder, "address_changed"))[-1]["address"]
        assert address.startswith(f"{host_of(holder)}:")
        wait_for(lambda: logged(holder, "registered")[-1]["address"] == address)
        if algorithm == "watch":
            wait_for(lambda: logged(other, "estimate")[-1]["holder_address"] == address)
