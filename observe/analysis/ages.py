"""What the ages of other agents' estimates prove about the holder, under `timeout` and `hybrid`.

Only the holder sets the age to 0, and whoever carries its value adds 1 at least once an interval.
So an age of n shows that the holder ran within the last n + 1 intervals.
"""

from maxgossip.observe.analysis.lives import Life, negated
from maxgossip.observe.reading.log import Log
from maxgossip.protocol.paper.threshold import threshold_at


def last_known_run(life: Life, others: list[Life], log: Log) -> int:
    """`others` are all that were there between its last line and the proof of its death."""
    value, ran_at = life.value, life.last_seen
    if value is None or life.identity.algorithm not in ("timeout", "hybrid"):
        return ran_at
    if any(theirs == value for other in others for _, theirs in other.values):
        return ran_at  # the age may be that of an equal value
    logged = negated(value) if life.identity.aggregate == "min" else value
    interval = max(each.interval for each in (life, *others))
    oldest = _oldest_age(log, len(others) + 1)
    for other in others:
        if other.came_back and other.born > life.last_seen:
            return life.last_seen  # its age stood still while it was paused
        for line in other.lines_within(life.last_seen, life.gone_by):
            timed_out = line.detail == "timeout" and line.old == logged
            age = line.age if line.new == logged else oldest if timed_out else None
            if age is not None and age >= 0:
                ran_at = max(ran_at, line.time - (age + 1) * interval)
    return ran_at


def _oldest_age(log: Log, agents: int) -> int | None:
    """The largest T* in the cluster, if the logs tell it."""
    if not log.thresholds or "unknown" in log.thresholds:
        return None
    agents = max([agents, *(size for _, size in log.sizes.values())])
    # Twice as many, since a coordinator goes on counting the dead for a while.
    auto = threshold_at("auto", 2 * agents, 0)
    return max(each if isinstance(each, int) else auto for each in log.thresholds)
