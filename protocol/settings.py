"""What an agent is told at start. Times are seconds."""

from dataclasses import dataclass
from typing import Literal, get_args

from maxgossip.protocol.text import check_label
from maxgossip.protocol.values import Aggregate

DEFAULT_CLUSTER = "default"
DEFAULT_INTERVAL_S = 0.2
DEFAULT_FAILURE_INTERVALS = 1.5
DEFAULT_STATUS_INTERVAL_S = 10.0
SHORTEST_S = 0.005
LONGEST_S = 3600.0
MOST_COORDINATORS = 8
MOST_NAMED_PEERS = 128
THRESHOLD_MAX = 10**9

Threshold = int | Literal["auto", "grow"]


def parse_threshold(given: object) -> Threshold:
    if given == "auto":
        return "auto"
    if given == "grow":
        return "grow"
    number = int(given) if isinstance(given, str) and given.isdecimal() else given
    if type(number) is int and 1 <= number <= THRESHOLD_MAX:
        return number
    raise ValueError(f"{given!r:.60} is not auto, grow or a whole number from 1 to {THRESHOLD_MAX}")


@dataclass(frozen=True, slots=True)
class Settings:
    name: str
    cluster: str = DEFAULT_CLUSTER
    algorithm: str = "hybrid"
    aggregate: Aggregate = "max"
    interval: float = DEFAULT_INTERVAL_S
    threshold: Threshold = "auto"
    smoothing: float | None = None
    failure_timeout: float | None = None
    coordinators: tuple[str, ...] = ()
    peers: tuple[str, ...] = ()
    trace: bool = False  # an event for every message
    status_interval: float = DEFAULT_STATUS_INTERVAL_S

    def __post_init__(self) -> None:
        checks = {"name": check_label, "cluster": check_label, "threshold": parse_threshold}
        for name, check in checks.items():
            try:
                check(getattr(self, name))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        if self.aggregate not in get_args(Aggregate):
            raise ValueError(f"aggregate: {self.aggregate!r} is not max or min")
        for name in ("interval", "smoothing", "failure_timeout", "status_interval"):
            seconds = getattr(self, name)
            if seconds is None and not name.endswith("interval"):
                continue
            if not (isinstance(seconds, int | float) and SHORTEST_S <= seconds <= LONGEST_S):
                bounds = f"{SHORTEST_S} to {LONGEST_S:g}"
                raise ValueError(f"{name}: {seconds!r:.60} is not a number from {bounds}")
        for name, most in (("coordinators", MOST_COORDINATORS), ("peers", MOST_NAMED_PEERS)):
            if len(getattr(self, name)) > most:
                raise ValueError(f"{name}: more than {most} were given")

    @property
    def silence(self) -> float:
        """The failure timeout in force."""
        return self.failure_timeout or DEFAULT_FAILURE_INTERVALS * self.interval
