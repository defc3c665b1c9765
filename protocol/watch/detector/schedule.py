"""Whom an agent watches, and at what age of a record it begins to probe.

If every agent probed the holder, its load would grow with the cluster. So the runners-up probe it
often, and all others only once a record is so old that the runners-up must have died too.
A failure timeout below the default speeds up the next in rank alone, since it is the one to act.
Times are in intervals.
"""

import math
from collections.abc import Mapping
from weakref import WeakKeyDictionary

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.settings import DEFAULT_FAILURE_INTERVALS
from maxgossip.protocol.watch.detector.pace import Pace
from maxgossip.protocol.watch.messages import BEST
from maxgossip.protocol.watch.records import Entry, Ranking

HOLDER_PATIENCE = 0.5  # of a runner-up
RUNNER_UP_PATIENCE = 1.25  # of a lesser runner-up; the holder's replies come sooner than this
SPOT_PATIENCE = 2.0  # of a spot check, for the holder
DISTANT_PATIENCE = 10.0  # of a spot check for the others, and of everyone after the pause timeout
SPOT_CHECKS = 3.0  # an interval, in the whole cluster
WARM_UP = 2.0  # for a moment every agent ranks itself in a vacancy, and must not probe for that
SMALL_CLUSTER = 8  # agents; in one, those with no value fill the runners-up's empty places


class Schedule:
    def __init__(self, context: Context, table: Ranking) -> None:
        self.rivals: Mapping[int, Entry] = {}  # watched wherever they rank
        self.deferred: WeakKeyDictionary[Entry, float] = WeakKeyDictionary()  # no probe before
        self._context = context
        self._table = table
        self._interval = context.settings.interval
        self._distant = DISTANT_PATIENCE * self._interval + context.settings.pause
        self._warm_at = math.inf
        self._hurried = context.settings.holder_silence < DEFAULT_FAILURE_INTERVALS * self._interval
        self._paces: WeakKeyDictionary[Entry, Pace] = WeakKeyDictionary()

    @property
    def subjects(self) -> Mapping[int, Entry]:
        return {**self.rivals, **self._table.others} if self.rivals else self._table.others

    @property
    def on_watch(self) -> bool:
        return self._context.endpoint.now >= self._warm_at

    def review(self) -> None:
        table, context = self._table, self._context
        if len(table.others) == BEST or not (
            table.offered or context.directory.size <= SMALL_CLUSTER
        ):
            self._warm_at = math.inf
        elif self._warm_at == math.inf:
            self._warm_at = context.endpoint.now + WARM_UP * self._interval

    def pace(self, entry: Entry) -> Pace | None:
        """None unless this agent is to probe that one faster than the interval has it."""
        if not (self._hurried and self._table.best[:2] == [entry, self._table.own]):
            return None
        if entry not in self._paces:
            self._paces[entry] = Pace(self._context.settings)
        return self._paces[entry]

    def due(self, entry: Entry, holder_in_doubt: bool) -> float:
        born, interval = entry.born, self._interval
        if holder_in_doubt or entry.member.id in self.rivals:
            due = born + HOLDER_PATIENCE * interval
        elif self._warm_at == math.inf or self._outranks(entry):
            due = born + self._distant
        else:
            patience = HOLDER_PATIENCE if entry is self._table.best[0] else RUNNER_UP_PATIENCE
            due = min(born + self._distant, max(born + patience * interval, self._warm_at))
        if self._hurried and (pace := self.pace(entry)):
            due = min(due, max(born + pace.wait, self._warm_at))
        return max(due, self.deferred.get(entry, due)) if self.deferred else due

    def spot_check(self, stride: int = 1) -> list[Entry]:
        """Call it once in `stride` intervals. It finds the dead that their watchers died with."""
        table, context = self._table, self._context
        if context.rng.random() * context.directory.size >= SPOT_CHECKS * stride:
            return []
        return [
            entry
            for entry in table.others.values()
            if context.endpoint.now >= self._stale_at(entry, stride)
        ]

    def _stale_at(self, entry: Entry, stride: int) -> float:
        patience = SPOT_PATIENCE if entry is self._table.holder else DISTANT_PATIENCE
        patience += (stride - 1) / 2  # by so much, on average, its rest has aged a record
        return max(entry.born + patience * self._interval, self.deferred.get(entry, -math.inf))

    def _outranks(self, entry: Entry) -> bool:
        return self._table.offered and entry.member < self._table.own.member
