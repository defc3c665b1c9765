"""Whom an agent watches, and at what age of a record it begins to probe. Times are in intervals."""

import math

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.watch.messages import BEST
from maxgossip.protocol.watch.table import Entry, Table

HOLDER_PATIENCE = 0.5  # of a runner-up
RUNNER_UP_PATIENCE = 1.25  # of a lesser runner-up; the holder's replies come sooner than this
SPOT_PATIENCE = 2.0  # of a spot check, for the holder
DISTANT_PATIENCE = 10.0  # of a spot check for the others, and of everyone after the pause timeout
SPOT_CHECKS = 3.0  # an interval, in the whole cluster
TENURE = 2.0  # for a moment every agent ranks itself in a vacancy, and must not probe for that
SMALL_CLUSTER = 8  # agents; in one, those with no value fill the runners-up's empty places


class Duty:
    def __init__(self, context: Context, table: Table) -> None:
        self.rivals: dict[int, Entry] = {}  # those that stand between this agent and leading
        self._context = context
        self._table = table
        self._interval = context.settings.interval
        self._distant = DISTANT_PATIENCE * self._interval + context.settings.pause
        self._tenured = math.inf

    @property
    def subjects(self) -> dict[int, Entry]:
        return self.rivals | self._table.others if self.rivals else self._table.others

    @property
    def on_watch(self) -> bool:
        return self._context.endpoint.now >= self._tenured

    def review(self) -> None:
        table, context = self._table, self._context
        if len(table.others) == BEST or not (
            table.offered or context.directory.size <= SMALL_CLUSTER
        ):
            self._tenured = math.inf
        elif self._tenured == math.inf:
            self._tenured = context.endpoint.now + TENURE * self._interval

    def due(self, entry: Entry, holder_in_doubt: bool) -> float:
        born, interval = entry.born, self._interval
        if holder_in_doubt or entry.card.id in self.rivals:
            due = born + HOLDER_PATIENCE * interval
        elif self._tenured == math.inf or self._outranks(entry):
            due = born + self._distant
        else:
            patience = HOLDER_PATIENCE if entry is self._table.best[0] else RUNNER_UP_PATIENCE
            due = min(born + self._distant, max(born + patience * interval, self._tenured))
        return max(due, entry.spared_until)

    def spot_check(self) -> list[Entry]:
        """Call it once an interval. It finds the dead that their watchers died with."""
        table, context = self._table, self._context
        if context.rng.random() * context.directory.size >= SPOT_CHECKS:
            return []
        return [
            entry
            for entry in table.others.values()
            if context.endpoint.now >= self._stale_at(entry)
        ]

    def _stale_at(self, entry: Entry) -> float:
        patience = SPOT_PATIENCE if entry is self._table.holder else DISTANT_PATIENCE
        return max(entry.born + patience * self._interval, entry.spared_until)

    def _outranks(self, entry: Entry) -> bool:
        return self._table.offered and entry.card < self._table.own.card
