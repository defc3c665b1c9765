"""Which agents died silently, and between which moments.

Only what comes after an agent's last line counts against it. So a pause, a partition or a false
verdict stops looking like a death as soon as the agent logs again.
"""

import heapq
import math
from collections import Counter
from itertools import groupby, pairwise

from maxgossip.observe.analysis.lives import Departure, Life
from maxgossip.observe.clock import NEVER, SECOND
from maxgossip.observe.reading.log import Log, Sighting
from maxgossip.protocol.values import Value

# An agent can write a line between the stamp of its kill and the signal's arrival.
KILL_SLACK = SECOND // 2
# How much later than due a `status` line must be, by another agent's `status` line.
STATUS_GRACE = 4 * SECOND
# How long a doubtful agreement on a lower value must stand.
DURABLE_INTERVALS = 10


def find_deaths(lives: list[Life], log: Log) -> None:
    """Set `departure` on the lives that ended with no `leaving` line."""
    reborn = {old: new.born for old, new in pairwise(lives) if old.name == new.name}
    last_status = max((life.last_status for life in lives if _has_status(life)), default=0)
    for life in lives:
        if not life.departure:
            life.departure = _reported(life, log, reborn.get(life, NEVER), last_status)
    # Best first: whether a value is missed depends on whether a better one was still there.
    ranked = sorted(lives, key=_lowest_value, reverse=True)
    for life in ranked:
        value, horizon = life.value, min(life.gone_by, log.end)
        if value is None or horizon <= life.last_seen or _outranked(life, ranked, horizon):
            continue
        dropped = _dropped_at(life, value, lives, horizon)
        if dropped is not None:
            life.departure = Departure(life.last_seen, dropped, "value_dropped")


def _has_status(life: Life) -> bool:
    """False for logs that were filtered, where a missing `status` line means nothing."""
    return life.identity.host is not None and life.last_status > life.born


def _reported(life: Life, log: Log, reborn: int, last_status: int) -> Departure | None:
    seen = life.last_seen
    sightings = log.by_name.get(life.name, []) + log.by_host.get(life.identity.host or "", [])
    bounds = [Sighting(reborn, "restarted")] if reborn < NEVER else []
    exited = False
    for time, evidence in sorted(sightings):
        if not life.born <= time <= reborn:
            continue
        if evidence in ("injected", "docker_events") and time >= seen - KILL_SLACK:
            return Departure(max(time, seen), max(time, seen), evidence)
        if evidence == "exited":
            exited = exited or time >= seen - KILL_SLACK
        elif time > seen:
            bounds.append(Sighting(time, evidence))
    due = max(life.last_status + life.status_gap, seen + 1)
    if seen > life.last_status + life.status_gap:  # its `status` lines are missing from the logs
        due = seen + life.status_gap
    if last_status > due + STATUS_GRACE or (last_status > due and (bounds or exited)):
        bounds.append(Sighting(due, "no_status"))
    if bounds:
        return Departure(seen, *min(bounds))
    return Departure(seen, NEVER, "exited") if exited else None


def _lowest_value(life: Life) -> float:
    return min((value for _, value in life.values), default=-math.inf)


def _outranked(life: Life, ranked: list[Life], horizon: int) -> bool:
    """Whether an agent at least as good was there all along, so nobody could miss this one."""
    floor = life.values[-1][1]
    for other in ranked:
        if other is life:
            return False
        if other.born <= life.last_seen and other.there_until >= horizon:
            return _lowest_value(other) >= floor
    return False


def _dropped_at(life: Life, value: Value, lives: list[Life], horizon: int) -> int | None:
    """When the others, having fallen below `value`, agreed on a lower one for good."""
    since = life.last_seen
    others = [o for o in lives if o is not life and o.born <= horizon and o.gone_by > since]
    estimates = [other.estimate_at(since - 1) for other in others]
    exits = sorted((other.gone_by, tag, 0, "gone") for tag, other in enumerate(others))
    changes = heapq.merge(
        *(other.changes(tag, since, horizon) for tag, other in enumerate(others)),
        (step for step in exits if step[0] <= horizon),
        key=lambda step: step[0],
    )
    witnesses = _Witnesses(value)
    found: int | None = None
    agreed = cried_wolf = False
    for time, steps in groupby(changes, lambda step: step[0]):
        back = False
        for _, tag, estimate, reason in steps:
            if reason == "gone":
                witnesses.forget(tag)
            else:
                witnesses.hear(tag, estimates[tag], estimate, reason)
                estimates[tag] = estimate
                back = back or estimate == value
        if back:
            cried_wolf = cried_wolf or agreed
            found = None
        elif found is not None and found <= time:
            continue
        agreed = False
        if not witnesses.agree_below():
            found = None
            continue
        silent = sum(other.born <= time < other.gone_by for other in others) - len(witnesses)
        agreed = witnesses.convincing(silent)
        if agreed and not cried_wolf:
            found = time
        elif found is None:
            found = time + DURABLE_INTERVALS * life.interval
    return found if found is not None and found <= horizon else None


class _Witnesses:
    """The agents whose estimate has moved since one of them fell below a value."""

    def __init__(self, value: Value) -> None:
        self._value = value
        self._estimates: dict[int, Value] = {}
        self._counts: Counter[Value] = Counter()
        self._below = 0
        self._timed_out = False

    def __len__(self) -> int:
        return len(self._estimates)

    def hear(self, tag: int, old: Value | None, new: Value, reason: str) -> None:
        fell = old is not None and old >= self._value > new
        if not fell and not self._below:
            return
        if not self._below:
            self._estimates.clear()
            self._counts.clear()
            self._timed_out = False
        self.forget(tag)
        self._estimates[tag] = new
        self._counts[new] += 1
        self._below += new < self._value
        self._timed_out |= fell and old == self._value and reason == "timeout"

    def forget(self, tag: int) -> None:
        if (old := self._estimates.pop(tag, None)) is not None:
            self._below -= old < self._value
            self._counts[old] -= 1
            if not self._counts[old]:
                del self._counts[old]

    def agree_below(self) -> bool:
        return len(self._counts) == 1 and self._below > 0

    def convincing(self, silent: int) -> bool:
        """A new κ makes agents fall before it reaches a live holder, so that takes more of them."""
        return len(self) > silent if self._timed_out else len(self) >= 3 and not silent
