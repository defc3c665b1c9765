"""Following: the same analysis, repeated over a bounded window of the latest lines."""

import queue
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from maxgossip.observe.analysis import window
from maxgossip.observe.analysis.report import Report, analyse
from maxgossip.observe.analysis.span import WHOLE, Span
from maxgossip.observe.errors import NothingUsableError
from maxgossip.observe.reading.decode import DamagedGzipError
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser
from maxgossip.observe.reading.sources import Source, note_damage

# Compose replays old lines container by container, so a refresh waits for a lull, but not for ever.
LULL_SECONDS = 0.15
REFRESH_SECONDS = 1.0
# What is there already is read in one go, for the same reason.
MOST_BACKLOG_LINES = 1_000_000

# A source's lines; or why it ended, which is None at the end of a pipe.
_Item = tuple[Source, list[str] | Exception | None]


def reports(
    sources: Sequence[Source], log: Log, cluster: str | None, span: Span = WHOLE
) -> Iterator[Report | NothingUsableError]:
    """A report after each burst of lines, or why there is none yet, until every source ends."""
    items: queue.Queue[_Item] = queue.Queue(maxsize=16)
    for source in sources:
        threading.Thread(target=_pump, args=(source, items), daemon=True).start()
    parser, running, report = Parser(log), len(sources), None
    while running:
        for source, content in _burst(items, backlog=not log.used):
            if isinstance(content, list):
                parser.feed(content, source.name)
            elif isinstance(content, DamagedGzipError):
                note_damage(log, source)
            elif content:
                raise content
            running -= not isinstance(content, list)
        try:
            yield (report := analyse(log, cluster, span))
        except NothingUsableError as error:
            report = None
            yield error
        if running and log.size() > window.WINDOW_LINES:
            window.shrink(log, report)


def _pump(source: Source, items: "queue.Queue[_Item]") -> None:
    try:
        for lines in source.batches(True):
            if lines:
                items.put((source, lines))
    except Exception as error:  # raised again in the reader's thread
        items.put((source, error))
    else:
        items.put((source, None))


def _burst(items: "queue.Queue[_Item]", backlog: bool) -> Iterator[_Item]:
    yield items.get()
    deadline, lines = time.monotonic() + REFRESH_SECONDS, 0
    with suppress(queue.Empty):
        while lines < (MOST_BACKLOG_LINES if backlog else window.WINDOW_LINES):
            late = time.monotonic() >= deadline
            if late and not backlog:
                return
            yield (item := items.get(timeout=LULL_SECONDS / 10 if late else LULL_SECONDS))
            lines += len(item[1]) if isinstance(item[1], list) else 0
