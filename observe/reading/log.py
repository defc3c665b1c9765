"""What is kept of the lines that were read."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from maxgossip.observe.clock import NEVER
from maxgossip.protocol.values import Value

Evidence = Literal[
    "leaving",
    "injected",
    "docker_events",
    "exited",
    "restarted",
    "verdict",
    "member_left",
    "value_dropped",
    "no_status",
]


class Identity(NamedTuple):
    """What `started` and `status` lines say about an agent, apart from its numbers."""

    cluster: str | None = None
    host: str | None = None
    address: str | None = None
    algorithm: str | None = None
    aggregate: str | None = None
    interval: float | None = None


@dataclass(slots=True)
class Line:
    """An agent's line. `new` and `old` are estimates, but values in `value_changed`."""

    time: int
    event: str
    new: Value | None = None
    old: Value | None = None
    value: Value | None = None
    detail: Identity | str | None = None  # or an estimate's reason


class Sighting(NamedTuple):
    """Somebody else's word that an agent has gone."""

    time: int
    evidence: Evidence


@dataclass
class Log:
    lines: defaultdict[str, list[Line]] = field(default_factory=lambda: defaultdict(list))
    by_name: defaultdict[str, list[Sighting]] = field(default_factory=lambda: defaultdict(list))
    # By the first 12 digits of a container's id, which are its host name.
    by_host: defaultdict[str, list[Sighting]] = field(default_factory=lambda: defaultdict(list))
    containers: dict[str, str] = field(default_factory=dict)  # an agent's Compose prefix
    sizes: dict[str | None, tuple[int, int]] = field(default_factory=dict)  # cluster: (time, size)
    start: int = NEVER
    end: int = 0
    used: int = 0
    damaged: int = 0  # skipped lines that may have been an agent's
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)  # cause: where
    notes: dict[str, None] = field(default_factory=dict)  # an ordered set

    def size(self) -> int:
        tables = (self.lines, self.by_name, self.by_host)
        return sum(len(entries) for table in tables for entries in table.values())

    def describe_skipped(self) -> str:
        return "; ".join(
            f"{count:,} {cause} (first: {self.first_skipped[cause]})"
            for cause, count in self.skipped.most_common()
        )
