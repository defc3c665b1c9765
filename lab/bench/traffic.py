"""Counting and losing the packets of a cluster that runs in a network namespace."""

import json
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

from maxgossip.lab.local.namespace import Namespace

_UDP_HEADER = 8

# Packets are lost on the way in: a drop on the way out would be an error that the sender sees.
_RULES = """
table ip bench {
    set sent { type ipv4_addr; flags dynamic; size 65535; counter; }
    set received { type ipv4_addr; flags dynamic; size 65535; counter; }
    set sizes { typeof udp length; flags dynamic; size 65535; }
    counter lost {}
    chain count {
        type filter hook input priority 0;
        add @sent { ip saddr }
        add @received { ip daddr }
        add @sizes { udp length }
    }
    chain lose { type filter hook input priority 1; }
}
"""


@dataclass(frozen=True)
class Traffic:
    """Packets by host, lost ones included. The calling end of TCP is always 127.0.0.1."""

    sent: dict[str, int]
    received: dict[str, int]
    ip_bytes: int
    lost: int
    largest_datagram: int

    @property
    def packets(self) -> int:
        return sum(self.sent.values())


class Meter:
    def __init__(self, namespace: Namespace) -> None:
        self.namespace = namespace
        self._host = IPv4Address("127.1.0.0")
        namespace.ip("link set lo up")
        namespace.nft(_RULES)

    def next_host(self) -> str:
        self._host += 1
        return str(self._host)

    def reset_counts(self) -> None:
        flushes = (f"flush set ip bench {name}" for name in ("sent", "received", "sizes"))
        self.namespace.nft("\n".join([*flushes, "reset counter ip bench lost"]))

    def traffic(self) -> Traffic:
        """What was sent since `reset_counts`."""
        listing = json.loads(self.namespace.run("nft", "--json", "list table ip bench"))["nftables"]
        named: dict[str, Any] = {
            body.get("name"): body for entry in listing for body in entry.values()
        }

        def by_host(name: str, unit: str) -> dict[str, int]:
            elements = (entry["elem"] for entry in named[name].get("elem", []))
            return {element["val"]: element["counter"][unit] for element in elements}

        return Traffic(
            sent=by_host("sent", "packets"),
            received=by_host("received", "packets"),
            ip_bytes=sum(by_host("sent", "bytes").values()),
            lost=named["lost"]["packets"],
            largest_datagram=max(named["sizes"].get("elem", [_UDP_HEADER])) - _UDP_HEADER,
        )

    def set_loss(self, percent: int) -> None:
        rule = f"add rule ip bench lose numgen random mod 100 < {percent} counter name lost drop"
        self.namespace.nft("flush chain ip bench lose\n" + (rule if percent else ""))
