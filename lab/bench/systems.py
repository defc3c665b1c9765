"""The systems that are compared, and how each is set up."""

import importlib.metadata
import shutil
import subprocess
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maxgossip.lab.local.fleet import Fleet

OURS = ("counter", "timeout", "hybrid", "watch")
PEERS = ("serf", "kinship", "kinship-tuned")
SYSTEMS = OURS + PEERS

SERF_INTERVAL = 1.0


def why_left_out(system: str, interval: float) -> str | None:
    if system == "serf":
        if not shutil.which("serf"):
            return "it is not installed (Debian's serf)"
        if interval != SERF_INTERVAL:
            return f"its probe interval is fixed at {SERF_INTERVAL:g} s, not {interval:g} s"
    elif system in PEERS:
        try:
            importlib.metadata.version("kinship")
        except importlib.metadata.PackageNotFoundError:
            return "it is not installed (the extra, maxgossip[bench])"
    return None


def version(system: str) -> str:
    if system == "serf":
        said = subprocess.run(["serf", "version"], capture_output=True, text=True, timeout=30)
        return said.stdout.partition("\n")[0]
    return importlib.metadata.version("maxgossip" if system in OURS else "kinship")


def settings(system: str, interval: float) -> dict[str, object]:
    """All that differs from the system's defaults. Nobody encrypts."""
    if system in OURS:
        return {"interval": interval}
    if system == "serf":
        return {"profile": "lan", "leave_on_terminate": True}
    # Config.lan(), with the timers that scale kept in proportion to the interval.
    lan: dict[str, object] = {
        "insecure_plaintext": True,
        "probe_interval": interval,
        "probe_timeout": interval / 2,
        "gossip_interval": interval / 5,
    }
    if system == "kinship":
        return lan
    # The shortest suspicion that it accepts, no slowing down under stress, and news sent at once.
    # A shorter probe_timeout gains nothing: a suspicion begins only when the probe's round ends.
    return lan | {
        "suspicion_mult": 1,
        "suspicion_max_mult": 1,
        "local_health": False,
        "gossip_interval": interval / 50,
    }


def new_cluster(system: str, interval: float, **placement: Any) -> "Fleet":
    from maxgossip.lab.bench.peers import KinshipCluster, SerfCluster
    from maxgossip.lab.local.agents import Cluster

    if system in OURS:
        return Cluster(system, interval, **placement)
    if system == "serf":
        return SerfCluster(**placement)
    return KinshipCluster(settings(system, interval), **placement)
