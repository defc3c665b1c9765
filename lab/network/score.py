"""How right a cluster's estimates are, kept exactly at a constant cost for each change.

Values here are oriented, so the truth is always a maximum.
"""

from collections import Counter

from maxgossip.protocol.values import Value


class Score:
    def __init__(self) -> None:
        self.values: dict[object, Value] = {}
        self.estimates: dict[object, Value] = {}
        self.maximum: Value = 0
        self._holding: Counter[Value] = Counter()
        self._error = 0.0
        self.restart(0.0)

    def restart(self, now: float) -> None:
        self.moves = 0
        self.dips = 0  # falls to below the true maximum
        self.spurious_resets = 0  # those of them that gave the true maximum up
        self.agent_seconds = 0.0
        self.right_seconds = 0.0
        self.error_seconds = 0.0
        self._since = now

    @property
    def all_right(self) -> bool:
        return self._holding[self.maximum] == len(self.estimates)

    def advance(self, now: float) -> None:
        seconds, self._since = now - self._since, now
        self.agent_seconds += seconds * len(self.estimates)
        self.right_seconds += seconds * self._holding[self.maximum]
        self.error_seconds += seconds * self._error

    def set_value(self, agent: object, value: Value | None, now: float) -> None:
        """None for an agent that has gone."""
        self.advance(now)
        old = self.values.pop(agent, None)
        if value is None:
            self._count(self.estimates.pop(agent), -1)
        else:
            self.values[agent] = value
            if old is None:
                self.estimates[agent] = value
                self._count(value, +1)
        rose = value is not None and (value > self.maximum or len(self.values) == 1)
        if rose or old == self.maximum:
            self.maximum = max(self.values.values(), default=0)
            self._error = sum(abs(y - self.maximum) * n for y, n in self._holding.items())

    def set_estimate(self, agent: object, y: Value, now: float) -> None:
        before = self.estimates[agent]
        if y == before:
            return
        self.advance(now)
        self.estimates[agent] = y
        self._count(before, -1)
        self._count(y, +1)
        self.moves += 1
        if y < min(before, self.maximum):
            self.dips += 1
            self.spurious_resets += before == self.maximum

    def _count(self, y: Value, agents: int) -> None:
        self._holding[y] += agents
        self._error += agents * abs(y - self.maximum)
        if not self._holding[y]:
            del self._holding[y]
