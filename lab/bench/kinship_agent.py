"""One kinship member that prints the maximum over the members it has not given up.

It is run as a script and imports nothing of ours, so its memory is kinship's and Python's alone.
"""

import asyncio
import json
import signal
import sys
from typing import Any

import kinship


def say(**fields: object) -> None:
    print(json.dumps(fields), flush=True)


async def follow(cluster: kinship.Cluster) -> None:
    events = cluster.events()
    shown = None
    while True:
        members = cluster.members()
        view = (max(int(member.meta["value"]) for member in members), len(members))
        if view != shown:
            say(address=cluster.local.addr, estimate=view[0], members=view[1])
            shown = view
        await anext(events)


async def main(settings: dict[str, Any]) -> None:
    say(loaded=True)
    async with kinship.Cluster(kinship.Config.lan(**settings)) as cluster:
        following = asyncio.create_task(follow(cluster))
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, following.cancel)
        await following


if __name__ == "__main__":
    try:
        asyncio.run(main(json.loads(sys.argv[1])))
    except asyncio.CancelledError:
        sys.exit(0)
