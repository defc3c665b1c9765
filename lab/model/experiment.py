"""The two experiments: one departure of the maximum's holder, and endless churn."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random

from maxgossip.lab.common.trajectories import Timeline
from maxgossip.lab.model.accuracy import Accuracy, EstimateSampler, SmoothedSampler
from maxgossip.lab.model.graphs import SHAPES
from maxgossip.lab.model.settings import MIN_CHURN, Settings
from maxgossip.lab.model.system import Observer, World
from maxgossip.lab.model.trace import Trace
from maxgossip.protocol.values import Value

# With no number of runs given, they go on until one of these is reached.
DEFAULT_RUNS = 2000
DEFAULT_STEPS = 1_000_000

# Limits on the default duration.
_MAX_REST = 500_000
_REPLACEMENTS = 100


@dataclass(slots=True)
class Result:
    """Totals over all runs."""

    settings: Settings
    runs: int = 0
    total_steps: int = 0
    steps: list[int] = field(default_factory=list)  # from the holder's departure to agreement
    unfinished: int = 0  # departures of the holder that no agreement followed
    hopeless: int = 0  # those of them after which no rule could ever bring it
    spurious_resets: int = 0
    replacements: int = 0
    estimate: Accuracy = field(default_factory=Accuracy)
    smoothed: Accuracy = field(default_factory=Accuracy)
    timeline: Timeline | None = None


# Takes the runs finished and the steps taken.
Progress = Callable[[int, int], None]


def simulate(
    settings: Settings,
    *,
    trace: bool = False,
    progress: Progress | None = None,
    values: Sequence[Value] | None = None,
) -> Result:
    """With `trace`, keep the first run's timeline. `values` replaces the random first values."""
    result = Result(settings)
    while _wants_more(result):
        rng = Random(f"{settings.seed}/{result.runs}")
        world = new_world(settings, rng, values)
        recording = Trace(world) if trace and not result.runs else None
        if recording:
            world.observers.append(recording)
        if progress:
            world.observers.append(_Reporter(world, result, progress))
        _warm_up(world, result)
        if settings.churn_gap is None:
            _one_departure(world, rng, result)
        else:
            _churn(world, rng, result, settings.churn_gap)
        result.runs += 1
        result.total_steps += world.step
        result.spurious_resets += world.spurious_resets
        if recording:
            result.timeline = recording.timeline()
        world.observers.clear()  # they refer back to the world, which would keep it in memory
    return result


def new_world(settings: Settings, rng: Random, values: Sequence[Value] | None = None) -> World:
    values = values or rng.sample(range(settings.top_value + 1), settings.agents)
    graph = SHAPES[settings.graph].build(settings.agents, rng)
    return World(settings.rules, values, graph, settings.threshold, settings.tie, rng)


def _wants_more(result: Result) -> bool:
    if result.settings.runs is not None:
        return result.runs < result.settings.runs
    return result.runs < DEFAULT_RUNS and result.total_steps < DEFAULT_STEPS


def _warm_up(world: World, result: Result) -> None:
    settings = result.settings
    world.gossip(settings.warm_up)
    if settings.graph != "complete":
        # In 8 N steps the maximum has not got round a ring, and there would be little to forget.
        world.gossip(settings.bound, until_agreed=True)
    world.observers.append(EstimateSampler(world, result.estimate))
    if settings.half_life:
        world.observers.append(SmoothedSampler(world, result.smoothed, settings.half_life))


def _one_departure(world: World, rng: Random, result: Result) -> None:
    settings, rules = result.settings, result.settings.rules
    announced = rng.random() >= settings.silent_share and rules.departure is not None
    world.leave(world.x.index(world.maximum), announced=announced)
    departure = world.step
    can_forget = announced or rules.update_timer is not None
    if can_forget or all(world.states[i].y <= world.maximum for i in world.present):
        world.gossip(settings.bound, until_agreed=True)
    else:
        result.hopeless += 1
    if world.wrong:
        result.unfinished += 1
    else:
        result.steps.append(world.step - departure)
    # Spurious resets come at rest, so the run goes on: by default, for as long again.
    rest = min(world.step, _MAX_REST) if settings.duration is None else settings.duration
    world.gossip(math.ceil(rest))


def _churn(world: World, rng: Random, result: Result, gap: float) -> None:
    settings = result.settings
    duration = settings.duration
    if duration is None:
        duration = min(max(_REPLACEMENTS * gap, 100 * settings.agents), DEFAULT_STEPS)
    end = world.step + math.ceil(duration)
    waiting: list[int] = []  # the steps at which a holder left, since the last agreement
    while True:
        until = min(world.step + _quiet_steps(rng, gap), end)
        if waiting:
            world.gossip(until - world.step, until_agreed=True)
            if not world.wrong:
                result.steps += [world.step - departure for departure in waiting]
                waiting.clear()
        world.gossip(until - world.step)
        if world.step + MIN_CHURN > end:
            break
        agent = rng.randrange(settings.agents)
        if world.x[agent] == world.maximum:
            waiting.append(world.step + 1)
        announced = rng.random() >= settings.silent_share
        world.replace(agent, rng.randint(0, settings.top_value), announced=announced)
        result.replacements += 1
    world.gossip(end - world.step)
    result.unfinished += len(waiting)


def _quiet_steps(rng: Random, gap: float) -> int:
    """Geometric, as when each step has the same chance to begin a replacement."""
    mean = gap - MIN_CHURN
    return int(rng.expovariate(math.log1p(1 / mean))) if mean > 0 else 0


class _Reporter(Observer):
    def __init__(self, world: World, result: Result, progress: Progress) -> None:
        self._world, self._result, self._progress = world, result, progress

    def sample(self) -> None:
        self._progress(self._result.runs, self._result.total_steps + self._world.step)
