"""When an estimate ages, and how old it may get.

The paper's ages suit its random pairs. On a graph given with `--peer`, a hub is met far more
often than that, a bridge far less often, and the holder may be many hops away. `hybrid` allows
for all three; `timeout` stays as printed.
"""

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.paper.state import State
from maxgossip.protocol.paper.threshold import threshold_at
from maxgossip.protocol.paper.timeout import update_timer
from maxgossip.protocol.values import Value
from maxgossip.protocol.wire.addresses import Address

# Among random pairs an agent takes 2 steps of age an interval, and next to never runs out.
STEPS_AN_INTERVAL = 3
MOST_STEPS_SAVED = 9
NEAR = 3  # among random pairs, every agent soon hears a copy that is this young
OVERDUE = 4  # steps past the youngest copy heard


class Ageing:
    """Algorithm 6, at every exchange."""

    def __init__(self, context: Context) -> None:
        self.intervals = 0
        self._context = context
        self._set_threshold()

    def tick(self) -> None:
        self.intervals += 1
        self._set_threshold()

    def aged(self, state: State, x: Value) -> State:
        return update_timer(state, x, self.threshold)

    def heard(self, own: State, copy: State, source: Address) -> None:
        """`copy` has been merged, and `own` is the result."""

    def changed(self, timed_out: bool) -> None:
        """The estimate or κ is no longer what it was."""

    def upstream(self, own: State) -> Address | None:
        """A peer to ask for a younger copy, beside this interval's random one."""
        return None

    def _set_threshold(self) -> None:
        context = self._context
        self.threshold = threshold_at(
            context.settings.threshold, context.directory.size, self.intervals
        )


class HybridAgeing(Ageing):
    def __init__(self, context: Context) -> None:
        self._steps_left = MOST_STEPS_SAVED
        self._listed = False  # by a coordinator, which makes the pairs random
        self._source: Address | None = None  # the peer that brought the youngest copy
        self._distance: int | None = None  # that copy's age
        self._doubted_at = 0
        super().__init__(context)

    def tick(self) -> None:
        self._steps_left = min(self._steps_left + STEPS_AN_INTERVAL, MOST_STEPS_SAVED)
        if not self._listed and any(self._context.directory.registered().values()):
            self._listed, self._source, self._distance = True, None, None
        super().tick()

    def aged(self, state: State, x: Value) -> State:
        if self._steps_left:
            self._steps_left -= 1
        elif state.age < self.threshold:
            return state
        return update_timer(state, x, self.threshold)

    def heard(self, own: State, copy: State, source: Address) -> None:
        if self._listed or copy[:2] != own[:2]:
            return
        self._source = self._source or source
        # A dead value is old too. Ages rise by at least one an interval, so this copy shows that
        # its holder outlived this agent's start and last timeout, and only then is it believed.
        outlived = self.intervals - copy.age > self._doubted_at
        if outlived and (self._distance is None or copy.age <= self._distance):
            self._source, self._distance = source, copy.age
            self._set_threshold()

    def changed(self, timed_out: bool) -> None:
        self._source = None
        if self._distance is not None:
            self._distance = None
            self._set_threshold()
            if timed_out:
                self._doubted_at = self.intervals

    def upstream(self, own: State) -> Address | None:
        return self._source if own.age > (self._distance or 0) + OVERDUE else None

    def _set_threshold(self) -> None:
        super()._set_threshold()
        if self._distance and self._context.settings.threshold == "auto":
            self.threshold += 2 * max(self._distance - NEAR, 0)
