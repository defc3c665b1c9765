"""Listeners that keep a simulated run: as the log lines of real agents, or for a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from maxgossip.lab.common.trajectories import Timeline
from maxgossip.lab.network.scenario import Listener
from maxgossip.protocol.values import Value
from maxgossip.protocol.wire.endpoint import Event
from maxgossip.runtime.logs import json_line

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)  # fixed, so that a seed gives the same bytes
MOST_LINES_DRAWN = 200


@contextmanager
def log_to(path: Path | None) -> Iterator[Listener | None]:
    if path is None:
        yield None
        return
    with path.open("w", encoding="utf-8") as file:

        def write(now: float, agent: str | None, event: Event) -> None:
            context = {"agent": agent} if agent else {}
            print(json_line(event, _EPOCH + timedelta(seconds=now), **context), file=file)

        yield write


class Tracer:
    """Follows the true maximum, and the estimates of the first agents to start."""

    def __init__(self) -> None:
        self._values: dict[str, Value] = {}
        self._estimates: dict[str, list[tuple[float, Value]]] = {}
        self._maximum: list[tuple[float, Value]] = []
        self._departures: list[float] = []

    def __call__(self, now: float, agent: str | None, event: Event) -> None:
        if event.name == "started" and agent:
            value = self._values[agent] = event.fields["value"]
            if len(self._estimates) < MOST_LINES_DRAWN:
                self._estimates[agent] = []
            if not self._maximum or value > self._maximum[-1][1]:
                self._maximum.append((now, value))
        elif event.name == "estimate" and agent in self._estimates:
            self._estimates[agent].append((now, event.fields["estimate"]))
        elif event.name == "injected" and event.fields["action"] != "start":
            self._end(event.fields["target"], now)
            if self._values.pop(event.fields["target"]) == self._maximum[-1][1]:
                self._departures.append(now)
                self._maximum.append((now, max(self._values.values())))

    def timeline(self, end: float) -> Timeline:
        for agent in self._values:
            self._end(agent, end)
        maximum = [*self._maximum, (end, self._maximum[-1][1])]
        return Timeline(list(self._estimates.values()), maximum, self._departures, "seconds")

    def _end(self, agent: str, now: float) -> None:
        if series := self._estimates.get(agent):
            series.append((now, series[-1][1]))
