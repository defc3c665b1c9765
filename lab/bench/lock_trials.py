"""The experiments on a lock. They know it only by its jobs, so every system gets the same."""

import time
from contextlib import suppress
from random import Random

from maxgossip.lab.bench.floor import Floor
from maxgossip.lab.bench.locks import Contenders
from maxgossip.lab.bench.results import Fault, LockTrial, LockUsage
from maxgossip.lab.bench.traffic import Meter
from maxgossip.lab.bench.trials import MIB, host_of
from maxgossip.lab.local.member import ClusterError

PATIENCE_S = 60
SETTLE_S = 1.0  # and up to as much again, for a random phase
OVERLAP_WATCH_S = 2.0


class LockTrials:
    def __init__(self, cluster: Contenders, net: Meter, rng: Random, floor: Floor) -> None:
        self._cluster = cluster
        self._net = net
        self._rng = rng
        self._floor = floor

    async def rest(self, seconds: float) -> LockUsage:
        await self._ready()
        self._net.reset_counts()
        began = time.monotonic()
        await self._cluster.run_for(seconds)
        packets = self._net.traffic().packets / (time.monotonic() - began)
        rss = sum(process.memory_info().rss for process in self._cluster.processes())
        return LockUsage(rss_mib=rss / MIB, packets=packets)

    async def fault(self, fault: Fault) -> LockTrial:
        """To the other two a lost host is a partition, so one trial serves for both."""
        cluster, jobs = self._cluster, self._cluster.jobs
        with self._net.ready_to_cut_off() as cut_off:
            await self._ready()  # nft loads meanwhile, or it would take a core during the gap
            await self._floor.take_for_a_moment()
            await self._wait_for_one_job()
            (old,), so_far = jobs.running.values(), len(jobs.all)
            at = time.monotonic()
            if fault == "lost":
                cut_off(host_of(old.agent))
            else:
                signals = {"stop": cluster.stop, "kill": cluster.kill, "freeze": cluster.pause}
                signals[fault](old.agent)
            try:
                await cluster.wait_for(lambda: len(jobs.all) > so_far, PATIENCE_S)
            except TimeoutError:
                raise ClusterError(f"no job began within {PATIENCE_S} s of a {fault}") from None
        with suppress(TimeoutError):
            await cluster.wait_for(lambda: old.ended, OVERLAP_WATCH_S)
        began, ended = jobs.all[so_far].began, old.ended
        async with self._floor:
            await cluster.remove(old.agent)
            if fault == "lost":
                self._net.reconnect(host_of(old.agent))
        return LockTrial(
            gap=began - (ended if ended and fault in ("stop", "kill") else at),
            overlap=None if ended is None else max(ended - began, 0),
            watched=OVERLAP_WATCH_S,
        )

    async def _ready(self) -> None:
        async with self._floor:
            await self._cluster.recover()
            await self._cluster.fill()
            await self._cluster.queued()
        await self._wait_for_one_job()
        await self._cluster.run_for(SETTLE_S * (1 + self._rng.random()))

    async def _wait_for_one_job(self) -> None:
        try:
            await self._cluster.wait_for(lambda: len(self._cluster.jobs.running) == 1, PATIENCE_S)
        except TimeoutError:
            raise ClusterError(f"no single job ran within {PATIENCE_S} s") from None
