"""A command in a session of its own, so that all that it started can be found."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil


def alive_in_session(session):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(process.pid) == session and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def survivors(command, timeout=10):
    """What still runs of all that `command` started, once there has been time to die."""
    deadline = time.monotonic() + timeout
    while (alive := alive_in_session(command.pid)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return alive


def maxgossip(*arguments, **options):
    return in_session(sys.executable, "-m", "maxgossip", *arguments, **options)


@contextmanager
def in_session(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(
        list(map(str, words)),
        start_new_session=True,
        # A shell's background job inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    ) as command:
        try:
            yield command
        finally:
            for process in alive_in_session(command.pid):
                with suppress(psutil.Error):
                    process.kill()


def read_until(stream, text):
    assert any(text in line for line in stream), f"{text!r} never came"
