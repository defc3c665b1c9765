"""Tells the user, once for each cause, why the estimate will not hold still."""

from maxgossip.protocol.algorithm import Context
from maxgossip.protocol.values import Value

TIMEOUTS_TO_WARN = 4
TIMEOUTS_WITHIN = 1000  # intervals from one to the next
MOST_VALUES = 16
FALLS_TO_WARN = 5
FALLS_WITHIN = 100


class Unrest:
    """`now` counts intervals."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._timeouts: dict[Value, tuple[int, int]] = {}  # how many in a row, and the last one
        self._falls = self._fell_at = 0
        self._warned: set[str] = set()

    def timed_out(self, y: Value, threshold: int, now: int) -> None:
        count, last = self._timeouts.pop(y, (0, now))
        if not count or now - last > TIMEOUTS_WITHIN:
            count, last = 1, now
        elif now - last > threshold:  # a dead value also comes back, but not for that long
            count, last = count + 1, now
        self._timeouts[y] = count, last
        if len(self._timeouts) > MOST_VALUES:
            del self._timeouts[next(iter(self._timeouts))]
        if count == TIMEOUTS_TO_WARN:
            printed = self._context.settings.algorithm == "timeout"
            self._warn(
                "timeouts",
                f"the same value keeps reaching the age T* = {threshold} and coming back, so news "
                "of its holder is too slow (a --peer graph, loss, or a holder that stalls): "
                f"raise --threshold on every agent{', or use --algorithm hybrid' * printed}",
            )

    def fell(self, now: int) -> None:
        """This agent has lowered or withdrawn a value that the cluster must now forget."""
        self._falls = self._falls + 1 if now - self._fell_at <= FALLS_WITHIN else 1
        self._fell_at = now
        if self._falls == FALLS_TO_WARN:
            self._warn(
                "falling_value",
                "this agent's value keeps getting worse or being withdrawn, and each time every "
                "agent has to drop its estimate and start again: use --algorithm watch for values "
                "that change often",
            )

    def _warn(self, cause: str, hint: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            self._context.endpoint.emit("warning", "unsteady", cause=cause, hint=hint)
