"""Who was there at a given time, without a walk through every life of a long log."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain

from maxgossip.observe.analysis.lives import Life

FEWEST_BETWEEN_COUNTS = 32


class Roster:
    """It stays right while departures are added or moved earlier."""

    def __init__(self, lives: list[Life]) -> None:
        self._lives = sorted(lives, key=lambda life: life.born)
        self._births = [life.born for life in self._lives]
        # Now and then a head count: of the lives before this index, those not gone by its birth.
        self._indexes = [0]
        self._counts: list[list[Life]] = [[]]
        for index, born in enumerate(self._births):
            last, counted = self._indexes[-1], self._counts[-1]
            if index - last >= max(FEWEST_BETWEEN_COUNTS, len(counted)):
                earlier = chain(counted, self._lives[last:index])
                self._counts.append([life for life in earlier if life.gone_by > born])
                self._indexes.append(index)

    def within(self, since: int, until: int) -> Iterator[Life]:
        """Those that were born by `until`, and are not known to have gone by `since`."""
        count = max(0, bisect_right(self._indexes, bisect_right(self._births, since) - 1) - 1)
        later = range(self._indexes[count], bisect_right(self._births, until))
        near = chain(self._counts[count], map(self._lives.__getitem__, later))
        return (life for life in near if life.gone_by > since)
