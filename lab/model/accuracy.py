"""How near the estimates stay to the true maximum, with and without the smoothing filter."""

from dataclasses import dataclass

from maxgossip.lab.model.system import Observer, System
from maxgossip.protocol.paper.smoothing import Smoother
from maxgossip.protocol.values import Value


@dataclass(slots=True)
class Accuracy:
    """Sums over samples, each of one agent at one step."""

    samples: int = 0
    right: int = 0
    below: float = 0
    above: float = 0

    def add(self, estimates: list[Value], maximum: Value) -> None:
        errors = [y - maximum for y in estimates if y != maximum]
        self.samples += len(estimates)
        self.right += len(estimates) - len(errors)
        self.below -= sum(error for error in errors if error < 0)
        self.above += sum(error for error in errors if error > 0)

    def summary(self) -> dict[str, float] | None:
        if not self.samples:
            return None
        return {
            "right_share": self.right / self.samples,
            "mean_error": (self.below + self.above) / self.samples,
            "mean_error_below": self.below / self.samples,
            "mean_error_above": self.above / self.samples,
        }


class EstimateSampler(Observer):
    def __init__(self, system: System, accuracy: Accuracy) -> None:
        self._system, self._accuracy = system, accuracy

    def sample(self) -> None:
        system = self._system
        self._accuracy.add([system.states[i].y for i in system.present], system.maximum)


class SmoothedSampler(Observer):
    """Gives each agent a filter, which starts at the agent's present estimate."""

    def __init__(self, system: System, accuracy: Accuracy, half_life: float) -> None:
        self._system, self._accuracy, self._half_life = system, accuracy, half_life
        self._filters = [Smoother(half_life, state.y, system.step) for state in system.states]

    def joined(self, agent: int, y: Value) -> None:
        self._filters[agent] = Smoother(self._half_life, y, self._system.step)

    def changed(self, agent: int, y: Value) -> None:
        self._filters[agent].follow(y, self._system.step)

    def sample(self) -> None:
        system = self._system
        self._accuracy.add(
            [self._filters[i].at(system.step) for i in system.present], system.maximum
        )
