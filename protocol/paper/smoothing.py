"""The filter from the paper's conclusion: ỹ rises with y at once, and falls gradually."""

from maxgossip.protocol.values import Value

# After this many half-lives a thousandth of the gap is left, and ỹ joins y to come to rest.
HALF_LIVES = 10


class Smoother:
    """`half_life` and `now` share any one unit: seconds for agents, steps in the paper's model."""

    __slots__ = ("_half_life", "_since", "_start", "_y")

    def __init__(self, half_life: float, y: Value, now: float) -> None:
        self._half_life = half_life
        self._start = self._y = y
        self._since = now

    def follow(self, y: Value, now: float) -> None:
        """Tell the filter that the estimate has changed."""
        self._start = max(self.at(now), y)
        self._y, self._since = y, now

    def at(self, now: float) -> Value:
        half_lives = (now - self._since) / self._half_life
        if self._start == self._y or half_lives >= HALF_LIVES:
            return self._y
        weight: float = 0.5**half_lives
        # A weighted mean cannot overflow, as the difference of two large floats can.
        return min(self._start, max(self._y, weight * self._start + (1 - weight) * self._y))
