"""The rows of the comparison, which the table and the plot both show."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field

from maxgossip.lab.bench.results import Results, Run, Trial
from maxgossip.lab.bench.systems import OURS


@dataclass(frozen=True)
class Cell:
    value: float  # infinite for what never happened
    text: str


@dataclass
class Row:
    label: str
    higher_is_better: bool = False
    cells: dict[str, Cell] = field(default_factory=dict)

    def best(self) -> list[str]:
        """Nobody, when all are level."""
        scores = {system: self._score(system) for system in self.cells}
        winners = [system for system, score in scores.items() if score == min(scores.values())]
        return winners if len(winners) < len(scores) else []

    def losers(self) -> list[str]:
        """Our algorithms that some peer beats."""
        peers = [self._score(system) for system in self.cells if system not in OURS]
        bar = min(peers, default=math.inf)
        return [system for system in self.cells if system in OURS and self._score(system) > bar]

    def _score(self, system: str) -> float:
        value = self.cells[system].value
        return -value if self.higher_is_better else value


PAUSE = "longest pause sat out, s"


def sizes(results: Results) -> list[int]:
    return list(dict.fromkeys(run["agents"] for run in results["runs"]))


def systems_at(results: Results, size: int) -> list[str]:
    return [run["system"] for run in results["runs"] if run["agents"] == size]


def rows(results: Results, size: int) -> list[Row]:
    found: dict[str, Row] = {}
    for run in results["runs"]:
        if run["agents"] == size:
            for label, cell in _cells(run):
                found.setdefault(label, Row(label, label == PAUSE)).cells[run["system"]] = cell
    return list(found.values())


def _cells(run: Run) -> Iterator[tuple[str, Cell]]:
    yield from _failover("holder killed", run.get("kill", []))
    yield from _failover("holder stopped", run.get("stop", []))
    if arrivals := run.get("arrival"):
        yield from _failover("higher arrival", arrivals)
        loading = statistics.median(trial["loading"] for trial in arrivals)
        yield "  of which loading, median s", _number(loading, 2)
    if trials := [*run.get("kill", []), *run.get("stop", []), *run.get("arrival", [])]:
        dips = sum(trial["dipped"] > 0 for trial in trials)
        yield "trials with a dip", Cell(dips / len(trials), f"{dips} of {len(trials)}")
    for action, trial in run.get("bystander", {}).items():
        how = "stopped" if action == "stop" else "killed"
        yield f"runner-up {how}, estimates moved", _number(trial["moved"], 0)
    if traffic := run.get("traffic"):
        yield "packets an agent an interval", _number(traffic["packets"], 2)
        yield "bytes an agent an interval", _number(traffic["bytes"], 0)
        yield "busiest agent's packets an interval", _number(traffic["busiest_packets"], 1)
        yield "holder's packets an interval", _number(traffic["holder_packets"], 1)
        yield "largest datagram, bytes", _number(traffic["largest_datagram"], 0)
    if usage := run.get("usage"):
        yield "estimates moved at rest", _number(usage["moves"], 0)
        yield "RSS of an agent, MiB", _number(usage["rss_mib"], 1)
        yield "RSS of a coordinator, MiB", _number(usage["coordinator_rss_mib"], 0)
        yield "CPU an agent an interval, ms", _number(usage["cpu_ms"], 1)
    for percent, loss in run.get("loss", {}).items():
        yield f"false drops at {percent}% loss", _number(loss["false_drops"], 0)
    if pause := run.get("pause"):
        if pause["longest"] is None:
            yield PAUSE, Cell(0, f"< {pause['trials'][-1]['seconds']:.2f}")
        elif pause["unbounded"]:
            yield PAUSE, Cell(math.inf, f">= {pause['longest']:g}")
        else:
            yield PAUSE, _number(pause["longest"], 2)


def _failover(event: str, trials: list[Trial]) -> Iterator[tuple[str, Cell]]:
    if not trials:
        return
    times = [math.inf if trial["seconds"] is None else trial["seconds"] for trial in trials]
    never = Cell(math.inf, f"> {trials[0]['waited']:g}")
    for name, seconds in (("median", statistics.median(times)), ("worst", max(times))):
        yield f"{event}, {name} s", never if math.isinf(seconds) else _number(seconds, 2)


def _number(value: float, digits: int) -> Cell:
    """Rounded, so that no row is won by a digit that is not shown."""
    return Cell(round(value, digits), f"{value:.{digits}f}")
