"""A whole benchmark: each system at each size, one cluster at a time."""

import os
import platform
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime
from random import Random
from typing import Literal

from maxgossip.lab.bench import systems
from maxgossip.lab.bench.results import Results, Run, Trial
from maxgossip.lab.bench.traffic import Meter
from maxgossip.lab.bench.trials import Trials
from maxgossip.lab.local.namespace import Namespace, NamespaceError, why_no_namespace
from maxgossip.lab.local.process import ClusterError

LOSS_PERCENTS = (10, 30)
DEPARTURES: tuple[Literal["stop", "kill"], ...] = ("stop", "kill")


@dataclass(frozen=True)
class Plan:
    systems: Sequence[str]
    sizes: Sequence[int]
    rows: Collection[str]
    trials: int
    interval: float
    window: int  # intervals watched at rest and at each loss rate
    seed: int


class Benchmark:
    """`results` is whole at any moment. `on_step` is called before each experiment."""

    def __init__(self, plan: Plan, on_step: Callable[[str], None]) -> None:
        self._plan = plan
        self._on_step = on_step
        self.results = Results(
            date=datetime.now(UTC).isoformat(timespec="seconds"),
            machine=(
                f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
                f"Python {platform.python_version()}"
            ),
            interval=plan.interval,
            trials=plan.trials,
            window=plan.window,
            seed=plan.seed,
            complete=False,
            missing=[],
            runs=[],
        )

    async def run(self) -> None:
        present = []
        for system in self._plan.systems:
            if reason := systems.why_left_out(system, self._plan.interval):
                self.results["missing"].append(f"{system} is left out: {reason}.")
            else:
                present.append(system)
        no_namespace = why_no_namespace()
        if no_namespace and {"rest", "loss"} & set(self._plan.rows):
            self.results["missing"].append(
                "The rows for packets, bytes and loss are left out: they need a network "
                f"namespace, and {no_namespace}."
            )
        for size in self._plan.sizes:
            for system in present:
                await self._run_one(system, size, isolated=not no_namespace)
        self.results["complete"] = True

    async def _run_one(self, system: str, size: int, isolated: bool) -> None:
        interval = self._plan.interval
        run = Run(
            system=system,
            version=systems.version(system),
            settings=systems.settings(system, interval),
            agents=size,
        )
        self.results["runs"].append(run)
        began = time.monotonic()
        rows = set(self._plan.rows)
        # Two clusters, or dead members would draw traffic at rest, and a peer would still be
        # wary from the loss when its holder is killed.
        try:
            if "rest" in rows or ("loss" in rows and isolated):
                async with self._formed(run, isolated) as (trials, net):
                    await self._without_events(run, trials, net)
            if rows - {"rest", "loss"}:
                async with self._formed(run, isolated) as (trials, _):
                    await self._with_events(run, trials)
        except (ClusterError, NamespaceError) as error:
            run["error"] = str(error)
        finally:
            run["took"] = time.monotonic() - began

    @asynccontextmanager
    async def _formed(self, run: Run, isolated: bool) -> AsyncIterator[tuple[Trials, Meter | None]]:
        plan = self._plan
        self._step(run, "starting")
        with Namespace() if isolated else nullcontext() as namespace:
            net = Meter(namespace) if namespace else None
            placement = {"prefix": net.namespace.prefix, "next_host": net.next_host} if net else {}
            async with systems.new_cluster(run["system"], plan.interval, **placement) as cluster:
                trials = Trials(cluster, run["agents"], plan.interval, Random(plan.seed))
                await trials.form()
                yield trials, net

    async def _without_events(self, run: Run, trials: Trials, net: Meter | None) -> None:
        plan = self._plan
        if "rest" in plan.rows:
            self._step(run, "at rest")
            run["usage"], traffic = await trials.rest(plan.window, net)
            if traffic:
                run["traffic"] = traffic
        if "loss" in plan.rows and net:
            for percent in LOSS_PERCENTS:
                self._step(run, f"{percent}% loss")
                loss = await trials.loss(percent, plan.window, net)
                run.setdefault("loss", {})[str(percent)] = loss

    async def _with_events(self, run: Run, trials: Trials) -> None:
        plan = self._plan
        await self._failovers(run, trials)
        if "bystander" in plan.rows:
            for action in DEPARTURES:
                self._step(run, f"{action} the runner-up")
                trial = await trials.bystander(action)
                run.setdefault("bystander", {})[action] = trial
        if "pause" in plan.rows:
            self._step(run, "pause the holder")
            run["pause"] = await trials.longest_pause(run["kill"], plan.window)

    async def _failovers(self, run: Run, trials: Trials) -> None:
        plan = self._plan
        wanted = {*plan.rows, "kill"} if "pause" in plan.rows else plan.rows
        order: tuple[Literal["stop", "kill", "arrival"], ...] = (*DEPARTURES, "arrival")
        for number in range(1, plan.trials + 1):
            for row in order:
                if row in wanted and not _is_hopeless(run.get(row, [])):
                    self._step(run, f"{row} {number} of {plan.trials}")
                    trial = await (trials.arrival() if row == "arrival" else trials.departure(row))
                    run.setdefault(row, []).append(trial)

    def _step(self, run: Run, what: str) -> None:
        self._on_step(f"{run['system']}, {run['agents']} agents: {what}")


def _is_hopeless(earlier: list[Trial]) -> bool:
    """No estimate so much as moved in the first trial, so more would only cost time."""
    return bool(earlier) and earlier[0]["seconds"] is None and not earlier[0]["moved"]
