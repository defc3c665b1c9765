"""Real processes under endless churn: do they end right, and does their memory stay flat?"""

import json
import time
from random import Random
from typing import Any

import click
import psutil

from maxgossip.lab.bench.trials import MIB
from maxgossip.lab.local.agents import Cluster
from maxgossip.lab.local.process import ClusterError, Process
from maxgossip.lab.local.signals import run_until_signal
from maxgossip.protocol.values import random_value

AGENTS = 25
STAYING = 5  # never replaced, so that there is a whole run's memory to look at
REPLACE_EVERY_S = 1.0
SAMPLES = 10
WARM_UP_SAMPLES = 5  # bounded tables take minutes of churn to fill
MOST_GROWTH_MIB = 0.25
PATIENCE_S = 60


async def soak(algorithm: str, seconds: float, seed: int) -> dict[str, Any]:
    rng, replaced = Random(seed), 0
    async with Cluster(algorithm) as cluster:
        agents = await cluster.start_all(random_value(rng) for _ in range(AGENTS))
        watched = [*cluster.coordinators, *agents[:STAYING]]
        rss: list[list[float]] = []
        began = time.monotonic()
        while len(rss) < SAMPLES:
            others = [agent for agent in cluster.ranked() if agent not in watched]
            victim = others[0] if rng.random() < 0.5 else rng.choice(others)
            killed = algorithm != "counter" and rng.random() < 0.5
            (cluster.kill if killed else cluster.stop)(victim)
            await cluster.start(random_value(rng))
            replaced += 1
            await cluster.run_for(began + replaced * REPLACE_EVERY_S - time.monotonic())
            if any(process.logged("internal_error") for process in (victim, *watched)):
                raise ClusterError("a process logged an internal error")
            if time.monotonic() - began >= (len(rss) + 1) * seconds / SAMPLES:
                rss.append([_rss_mib(process) for process in watched])
        await cluster.converged(PATIENCE_S)
    series = dict(zip((process.name for process in watched), zip(*rss, strict=True), strict=True))
    growth = max(each[-1] - each[WARM_UP_SAMPLES - 1] for each in series.values())
    return {
        "algorithm": algorithm,
        "replaced": replaced,
        "rss_mib": series,
        "growth_mib": round(growth, 2),
    }


def _rss_mib(process: Process) -> float:
    return round(psutil.Process(process.pid).memory_info().rss / MIB, 2)


@click.command()
@click.option("--algorithm", default="watch", show_default=True)
@click.option("--duration", type=click.FloatRange(0, 86_400), default=600, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(algorithm: str, duration: float, seed: int) -> None:
    """Replace one of 25 agents every second, then check the estimates and the memory."""
    try:
        result = run_until_signal(soak(algorithm, duration, seed))
    except (ClusterError, TimeoutError) as error:
        raise click.ClickException(str(error)) from None
    click.echo(json.dumps(result))
    if result["growth_mib"] > MOST_GROWTH_MIB:
        raise click.ClickException(f"a process grew by more than {MOST_GROWTH_MIB} MiB")


if __name__ == "__main__":
    main()
