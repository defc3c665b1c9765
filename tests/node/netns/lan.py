"""Hosts on one switch. Each is a network namespace with its own /etc/hosts and nftables.

No host has a route off the switch.
"""

import json
import sys

from maxgossip.lab.local.agents import Cluster
from maxgossip.lab.local.namespace import Namespace
from maxgossip.lab.local.switch import SUBNET as SUBNET
from maxgossip.lab.local.switch import Switch

# Faults happen on the switch: a drop on the sending host would be an error that the sender sees.
SWITCH_RULES = """
table bridge lan {
    counter seen {}
    counter dropped {}
    chain faults { type filter hook forward priority 0; }
}
"""


class Host(Namespace):
    def __init__(self, switch, folder):
        super().__init__()
        self.address = switch.plug(self)
        self._hosts = folder / f"hosts-{self.address}"
        self.set_names({})
        self.run("mount", "--bind", self._hosts, "/etc/hosts")

    def set_names(self, hosts):
        self._hosts.write_text("".join(f"{host.address} {name}\n" for name, host in hosts.items()))


class Lan(Switch):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._switch = self.namespace
        self._switch.nft(SWITCH_RULES)

    def host(self):
        return Host(self, self._folder)

    def lose(self, percent, protocols="udp"):
        self._drop(f"ip protocol {protocols} counter name seen numgen random mod 100 < {percent}")

    def drop_tcp(self):
        self._drop("ip protocol tcp")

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
