"""Where a benchmarked cluster runs: a network namespace of its own, or else plain loopback."""

import asyncio
import json
import os
import shutil
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from ipaddress import IPv4Address
from subprocess import PIPE
from typing import Any

_TOOLS = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2", "nft": "nftables"}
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


class NamespaceError(Exception):
    """Why there is no namespace, or why a command in it failed."""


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


class Namespace:
    """Counts and loses packets. It has no name, so it is gone with its last process."""

    def __init__(self, keeper: int) -> None:
        self.prefix = ["nsenter", f"--net=/proc/{keeper}/ns/net"]
        self._host = IPv4Address("127.1.0.0")

    def next_host(self) -> str:
        self._host += 1
        return str(self._host)

    async def reset_counts(self) -> None:
        flushes = (f"flush set ip bench {name}" for name in ("sent", "received", "sizes"))
        await self.nft("\n".join([*flushes, "reset counter ip bench lost"]))

    async def traffic(self) -> Traffic:
        """What was sent since `reset_counts`."""
        listing = json.loads(await self.run("nft", "--json", "list table ip bench"))["nftables"]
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

    async def set_loss(self, percent: int) -> None:
        rule = f"add rule ip bench lose numgen random mod 100 < {percent} counter name lost drop"
        await self.nft("flush chain ip bench lose\n" + (rule if percent else ""))

    async def nft(self, script: str) -> None:
        await self.run("nft", script)

    async def run(self, *command: str) -> bytes:
        child = await asyncio.create_subprocess_exec(
            *self.prefix, *command, stdout=PIPE, stderr=PIPE, process_group=0
        )
        output, error = await child.communicate()
        if child.returncode:
            raise NamespaceError(f"{command[0]} failed: {_first_line(error)}")
        return output


@asynccontextmanager
async def namespace() -> AsyncIterator[Namespace]:
    if sys.platform != "linux":
        raise NamespaceError("this is not Linux")
    if os.geteuid() != 0:
        raise NamespaceError("the benchmark does not run as root")
    for tool, package in _TOOLS.items():
        if not shutil.which(tool):
            raise NamespaceError(f"{tool} is not installed (Debian's {package})")
    # The keeper speaks once it is inside, so no rule can land in the machine's own namespace.
    # It ends when our end of its pipe closes.
    command = ["unshare", "--net", "/bin/sh", "-c", "echo inside; read -r _"]
    keeper = await asyncio.create_subprocess_exec(
        *command, stdin=PIPE, stdout=PIPE, stderr=PIPE, process_group=0
    )
    assert keeper.stdout and keeper.stderr
    try:
        if await keeper.stdout.readline() != b"inside\n":
            raise NamespaceError(_first_line(await keeper.stderr.read()))
        made = Namespace(keeper.pid)
        await made.run("ip", "link", "set", "lo", "up")
        await made.nft(_RULES)
        yield made
    finally:
        assert keeper.stdin
        keeper.stdin.close()
        await keeper.wait()


async def why_no_namespace() -> str | None:
    try:
        async with namespace():
            return None
    except NamespaceError as error:
        return str(error)


def _first_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().partition("\n")[0]
