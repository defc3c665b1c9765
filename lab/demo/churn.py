"""Seeded stops, kills and arrivals, on any cluster that has controls."""

import asyncio
import time
from dataclasses import dataclass
from random import Random

from maxgossip.observe.errors import ReportError
from maxgossip.observe.view.controls import Action, Controls

FEWEST_AGENTS = 2


@dataclass(frozen=True)
class Churn:
    every: float
    silent_share: float
    duration: float
    seed: int

    async def run(self, controls: Controls) -> None:
        """The size stays within two of what it was. A slow engine delays events but drops none."""
        rng, size, began = Random(self.seed), len(await controls.running()), time.monotonic()
        turn = 0
        while (due := turn * self.every) < self.duration:
            turn += 1
            await asyncio.sleep(began + due - time.monotonic())
            running = await controls.running()
            arrives = rng.random() < 0.5 + (size - len(running)) / 4
            try:
                if arrives or len(running) <= FEWEST_AGENTS:
                    done = f"start {await controls.add(None)}"
                else:
                    action: Action = "kill" if rng.random() < self.silent_share else "stop"
                    target = rng.choice(running)
                    await controls.act(action, target)
                    done = f"{action} {target}"
            except ReportError as error:  # somebody else may be at work on the cluster too
                done = f"nothing done: {error}"
            print(f"{time.monotonic() - began:7.2f} s  {done}", flush=True)
