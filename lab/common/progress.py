"""Progress on standard error: a bar on a terminal, and a plain line now and then elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_BAR_SECONDS = 0.2
_LINE_SECONDS = 5

# Takes the share that is done, or None if nobody can tell, and a few words.
Show = Callable[[float | None, str], None]


@contextmanager
def show_progress() -> Iterator[Show]:
    console = Console(stderr=True)
    live = console.is_interactive
    pause = _BAR_SECONDS if live else _LINE_SECONDS
    due = time.monotonic() + pause
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
    task = bar.add_task("", total=None)

    def show(share: float | None, text: str) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + pause
        if live:
            total = None if share is None else 1
            bar.update(task, total=total, completed=share, description=text, refresh=True)
            bar.start()
        else:
            console.out(text, highlight=False)

    try:
        yield show
    finally:
        if live:
            bar.stop()
