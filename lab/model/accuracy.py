"""How near the estimates stay to the true maximum, with and without the smoothing filter."""

from dataclasses import dataclass

from maxgossip.lab.model.system import Observer, World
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
    def __init__(self, world: World, accuracy: Accuracy) -> None:
        self._world, self._accuracy = world, accuracy

    def sample(self) -> None:
        world = self._world
        self._accuracy.add([world.states[i].y for i in world.present], world.maximum)


class SmoothedSampler(Observer):
    """Gives each agent a filter, which starts at the agent's present estimate."""

    def __init__(self, world: World, accuracy: Accuracy, half_life: float) -> None:
        self._world, self._accuracy, self._half_life = world, accuracy, half_life
        self._filters = [Smoother(half_life, state.y, world.step) for state in world.states]

    def joined(self, agent: int, y: Value) -> None:
        self._filters[agent] = Smoother(self._half_life, y, self._world.step)

    def changed(self, agent: int, y: Value) -> None:
        self._filters[agent].follow(y, self._world.step)

    def sample(self) -> None:
        world = self._world
        self._accuracy.add([self._filters[i].at(world.step) for i in world.present], world.maximum)
