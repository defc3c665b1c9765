"""Records a system as a timeline."""

from maxgossip.lab.common.trajectories import Timeline
from maxgossip.lab.model.system import Observer, System
from maxgossip.protocol.values import Value

# More lines than this make a blot, and more changes than this end the picture early.
MAX_AGENTS = 100
MAX_CHANGES = 200_000


class Trace(Observer):
    def __init__(self, system: System) -> None:
        self._system = system
        self._drawn = range(0, len(system.x), -(-len(system.x) // MAX_AGENTS))
        self._open = {i: [(system.step, system.states[i].y)] for i in self._drawn}
        self._closed: list[list[tuple[int, Value]]] = []
        self._maximum = [(system.step, system.maximum)]
        self._departures: list[int] = []
        self._changes = 0
        self._cut: int | None = None

    def joined(self, agent: int, y: Value) -> None:
        if self._has_room():
            self._maximum.append((self._system.step, self._system.maximum))
            if agent in self._drawn:
                self._open[agent] = [(self._system.step, y)]

    def changed(self, agent: int, y: Value) -> None:
        if agent in self._open and self._has_room():
            self._open[agent].append((self._system.step, y))

    def left(self, agent: int, held_maximum: bool) -> None:
        if not self._has_room():
            return
        step = self._system.step
        if series := self._open.pop(agent, None):
            self._closed.append([*series, (step, series[-1][1])])
        if held_maximum:
            self._maximum.append((step, self._system.maximum))
            self._departures.append(step)

    def timeline(self) -> Timeline:
        """Of the departures, it marks only those of the maximum's holder."""
        end = self._system.step if self._cut is None else self._cut
        maximum, *estimates = (
            [*series, (end, series[-1][1])] for series in (self._maximum, *self._open.values())
        )
        return Timeline(self._closed + estimates, maximum, self._departures)

    def _has_room(self) -> bool:
        self._changes += 1
        if self._changes > MAX_CHANGES and self._cut is None:
            self._cut = self._system.step
        return self._cut is None
