"""Processes to share a long computation."""

import os
import signal
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context, parent_process
from threading import Thread


def worker_pool(size: int) -> ProcessPoolExecutor:
    # A forked worker could inherit a lock that one of this process's threads holds.
    return ProcessPoolExecutor(size, get_context("spawn"), _end_with_parent)


def _end_with_parent() -> None:
    """A worker ends quietly on Ctrl-C, and does not wait for ever on a parent that was killed."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    Thread(target=watch, daemon=True).start()
