"""`--follow`: the same analysis, repeated over a bounded window of the latest lines."""

import json
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from rich.live import Live

from maxgossip.observe.analysis.events import Event
from maxgossip.observe.analysis.report import Report, analyse
from maxgossip.observe.analysis.window import WINDOW_LINES, shrink
from maxgossip.observe.clock import time_of_day
from maxgossip.observe.display import as_json, terminal, words
from maxgossip.observe.errors import NothingUsableError
from maxgossip.observe.reading.decode import DamagedGzipError
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser
from maxgossip.observe.reading.sources import batches, note_damage, source_name
from maxgossip.protocol.text import printable

# Compose replays old lines container by container, so a refresh waits for a lull, but not for ever.
LULL_SECONDS = 0.15
REFRESH_SECONDS = 1.0

# A source's lines; or why it ended, which is None at the end of a pipe.
_Item = tuple[str, list[str] | Exception | None]


def follow(paths: Sequence[str], cluster: str | None, *, use_json: bool) -> Report:
    """Show the run until the input ends or Ctrl-C, and return the last report."""
    log = Log()
    reports = _reports(paths, log, cluster)
    console = terminal.new_console()
    if console.is_terminal and not use_json:
        waiting = terminal.plain("Waiting for an agent's log lines...", "dim")
        live = Live(waiting, console=console, auto_refresh=False, transient=True)
        with live, suppress(KeyboardInterrupt):
            live.refresh()
            for report in reports:
                room = max(3, (console.height - 14) // 2 - min(len(report.disagreeing), 4))
                live.update(terminal.render(report, events=room, agents=4), refresh=True)
        terminal.print_report(last := analyse(log, cluster))
        return last
    news = _News(use_json)
    with suppress(KeyboardInterrupt):
        for report in reports:
            for line in news.since_last(report):
                print(line, flush=True)
    return analyse(log, cluster)


def _reports(paths: Sequence[str], log: Log, cluster: str | None) -> Iterator[Report]:
    items: queue.Queue[_Item] = queue.Queue(maxsize=16)
    for path in paths:
        threading.Thread(target=_pump, args=(path, items), daemon=True).start()
    parser, running = Parser(log), len(paths)
    while running:
        for path, content in _burst(items):
            if isinstance(content, list):
                parser.feed(content, source_name(path))
            elif isinstance(content, DamagedGzipError):
                note_damage(log, path)
            elif content:
                raise content
            running -= not isinstance(content, list)
        report = None
        with suppress(NothingUsableError):
            yield (report := analyse(log, cluster))
        if running and log.size() > WINDOW_LINES:
            shrink(log, report)


def _pump(path: str, items: "queue.Queue[_Item]") -> None:
    try:
        for lines in batches(path, follow=True):
            items.put((path, lines))
    except Exception as error:  # raised again in the main thread
        items.put((path, error))
    else:
        items.put((path, None))


def _burst(items: "queue.Queue[_Item]") -> Iterator[_Item]:
    yield items.get()
    deadline, lines = time.monotonic() + REFRESH_SECONDS, 0
    with suppress(queue.Empty):
        while time.monotonic() < deadline and lines < WINDOW_LINES:
            yield (item := items.get(timeout=LULL_SECONDS))
            lines += len(item[1]) if isinstance(item[1], list) else 0


class _News:
    """A line for each thing that a report says and the one before it did not."""

    def __init__(self, use_json: bool) -> None:
        self._use_json = use_json
        self._told: dict[tuple[str, str, int], tuple[Event, object]] = {}
        self._standing: object = None

    def since_last(self, report: Report) -> Iterator[str]:
        before, self._told = self._told, {}
        for event in report.events:
            key = (event.life.name, event.kind, event.earliest)
            ended = event.wait if event.wait and event.wait.most is not None else None
            told = before.pop(key, None)
            # A shrunken window may know less than was told already.
            if told and (told[1] == (event.latest, ended) or event.wait is None):
                self._told[key] = told
                continue
            self._told[key] = (event, (event.latest, ended))
            yield self._event(report, event)
        seen = {life.name: life.last_seen for life in report.lives if not life.departure}
        for event, _ in before.values():
            if (
                event.kind == "silent"
                and event.latest > report.log.start
                and event.life.name in seen
            ):
                yield self._withdrawn(report, event)
        facts = words.facts(report)
        if (facts, report.notes) != self._standing:
            self._standing = (facts, report.notes)
            if self._use_json:
                yield json.dumps({"type": "state", **as_json.state(report)})
            else:
                said = "; ".join(f"{heading.lower()}: {fact}" for heading, fact in facts.items())
                yield printable("  ".join([time_of_day(report.log.end), said, *report.notes]))

    def _event(self, report: Report, event: Event) -> str:
        if self._use_json:
            return json.dumps({"type": "event", **as_json.event_fields(report, event)})
        row = words.row(report, [event])
        ended = event.wait and event.wait.most is not None
        outcome = f"; reconverged in {row.reconverged}" if ended else ""
        return printable(f"{row.time}  {row.event}: {row.agent}, value {row.value}{outcome}")

    def _withdrawn(self, report: Report, event: Event) -> str:
        if self._use_json:
            return json.dumps({"type": "withdrawn", **as_json.event_fields(report, event)})
        return printable(f"{time_of_day(report.log.end)}  not dead after all: {event.life.name}")
