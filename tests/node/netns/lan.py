"""Hosts on one switch. Each is a network namespace with its own /etc/hosts and nftables.

No host has a route off the switch.
"""

import json
import sys
from contextlib import ExitStack

from maxgossip.lab.local.agents import Cluster
from maxgossip.lab.local.namespace import Namespace

SUBNET = "10.74.0"

# Faults happen on the switch: a drop on the sending host would be an error that the sender sees.
SWITCH_RULES = """
table bridge lan {
    counter seen {}
    counter dropped {}
    chain faults { type filter hook forward priority 0; }
}
"""


class Host(Namespace):
    def __init__(self, stack, switch, number, folder):
        super().__init__()
        stack.enter_context(self)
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
        self._switch = self.enter_context(Namespace())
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
