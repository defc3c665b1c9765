"""Hosts on one switch. Each is a network namespace with its own /etc/hosts and nftables.

No host has a route off the switch. A namespace has no name and lives as long as a process that
waits on a pipe from us, so none is left behind however a test ends.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from subprocess import PIPE

from maxgossip.lab.local.fleet import Cluster

SUBNET = "10.74.0"

# Faults happen on the switch: a drop on the sending host would be an error that the sender sees.
SWITCH_RULES = """
table bridge lan {
    counter seen {}
    counter dropped {}
    chain faults { type filter hook forward priority 0; }
}
"""


def unavailable():
    """Why this machine cannot make the network, if it cannot."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "they need root on Linux"
    if lacking := [tool for tool in ("ip", "nft", "unshare", "nsenter") if not shutil.which(tool)]:
        return f"{', '.join(lacking)} not found (packages iproute2, nftables and util-linux)"
    trial = subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True, text=True)
    return trial.stderr.strip() if trial.returncode else None


class Namespace:
    def __init__(self, stack):
        command = ["unshare", "--net", "--mount", "sh", "-c", "echo ready; read -r _"]
        keeper = stack.enter_context(subprocess.Popen(command, stdin=PIPE, stdout=PIPE))
        assert keeper.stdout.readline() == b"ready\n"
        self.pid = keeper.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--wd"]

    def run(self, *command, stdin=""):
        done = subprocess.run(
            [*self.prefix, *command], input=stdin, capture_output=True, text=True, timeout=30
        )
        assert done.returncode == 0, f"{command}: {done.stderr}"
        return done.stdout

    def ip(self, *commands):
        self.run("ip", "-batch", "-", stdin="\n".join(commands))

    def nft(self, *commands):
        self.run("nft", "--file", "-", stdin="\n".join(commands))


class Host(Namespace):
    def __init__(self, stack, switch, number, folder):
        super().__init__(stack)
        self.address = f"{SUBNET}.{number}"
        switch.ip(
            f"link add port{number} type veth peer name eth0 netns {self.pid}",
            f"link set port{number} master switch up",
        )
        self.ip(f"address add {self.address}/24 dev eth0", "link set eth0 up", "link set lo up")
        self._hosts = folder / f"hosts-{number}"
        self.set_names({})
        self.run("mount", "--bind", self._hosts, "/etc/hosts")

    def set_names(self, hosts):
        self._hosts.write_text("".join(f"{host.address} {name}\n" for name, host in hosts.items()))


class Lan(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._hosts = 0
        self._switch = Namespace(self)
        self._switch.ip("link add switch type bridge", "link set switch up")
        self._switch.nft(SWITCH_RULES)

    def host(self):
        self._hosts += 1
        return Host(self, self._switch, self._hosts, self._folder)

    def lose(self, percent):
        self._drop(f"ip protocol udp counter name seen numgen random mod 100 < {percent}")

    def cut(self, hosts):
        """Part these from all the others."""
        side = "{ " + ", ".join(host.address for host in hosts) + " }"
        self._drop(f"ip saddr {side} ip daddr != {side}")
        self._drop(f"ip saddr != {side} ip daddr {side}")

    def heal(self):
        self._switch.nft("flush chain bridge lan faults")

    def packets(self, counter):
        listing = self._switch.run("nft", "--json", f"list counter bridge lan {counter}")
        return json.loads(listing)["nftables"][-1]["counter"]["packets"]

    def _drop(self, match):
        self._switch.nft(f"add rule bridge lan faults {match} counter name dropped drop")


class LanCluster(Cluster):
    """Processes on hosts, with no network setting but what a test gives them."""

    def __init__(self, algorithm, interval):
        super().__init__(algorithm, interval, coordinators=0)
        self._host = None

    async def coordinator_on(self, host):
        self._host = host
        coordinator = await self.start_coordinator("--bind=0.0.0.0:7400")
        self._coordinator_addresses.clear()
        return coordinator

    async def agent_on(self, host, value, coordinator, *flags):
        self._host = host
        return await self.start(value, f"--coordinator={coordinator}:7400", *flags)

    def _command(self, role):
        return [*self._host.prefix, sys.executable, "-m", "maxgossip", role]
