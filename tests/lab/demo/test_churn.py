from itertools import count

import pytest

from maxgossip.lab.demo.churn import Churn


class Agents:
    def __init__(self):
        self.names, self.done, self._numbers = list("abcdef"), [], count()

    async def running(self):
        assert 4 <= len(self.names) <= 8
        return list(self.names)

    async def act(self, action, target):
        self.names.remove(target)
        self.done.append((action, target))

    async def add(self, value):
        self.names.append(str(next(self._numbers)))
        self.done.append(("start", self.names[-1]))


async def churned(silent_share, seed):
    agents = Agents()
    await Churn(2**-20, silent_share, 2**-13, seed).run(agents)
    return agents.done


async def test_a_seed_repeats_its_events():
    assert await churned(0.5, 1) == await churned(0.5, 1) != await churned(0.5, 2)


@pytest.mark.parametrize(("share", "departures"), [(0, {"stop"}), (1, {"kill"})])
async def test_the_silent_share_picks_between_stops_and_kills(share, departures):
    done = await churned(share, 1)
    assert len(done) == 128 and {action for action, _ in done} == {"start", *departures}
