"""Hosts on one switch, each a network namespace. No host has a route off the switch."""

from contextlib import ExitStack

from maxgossip.lab.local.namespace import Namespace

SUBNET = "10.74.0"
MOST_HOSTS = 253
SPARE_ADDRESS = f"{SUBNET}.{MOST_HOSTS + 1}"


class Switch(ExitStack):
    """Its `namespace` sees every packet between hosts, at the bridge's forward hook."""

    def __init__(self) -> None:
        super().__init__()
        self._hosts = 0
        self.namespace = self.enter_context(Namespace())
        self.namespace.ip("link add switch type bridge", "link set switch up")

    def plug(self, host: Namespace) -> str:
        """Give `host` an eth0, and return its address. The host ends with the switch."""
        self.enter_context(host)
        self._hosts += 1
        port, address = f"port{self._hosts}", f"{SUBNET}.{self._hosts}"
        self.namespace.ip(
            f"link add {port} type veth peer name eth0 netns {host.pid}",
            f"link set {port} master switch up",
        )
        host.ip(f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")
        return address
