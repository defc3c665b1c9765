"""The command of `maxgossip run`: a process group that ends when told to, or with this process."""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import DEVNULL, PIPE
from time import monotonic

from maxgossip.node.leadership import outlast

LOOK_EVERY_S = 0.01
CANNOT_RUN, NOT_FOUND = 126, 127  # as in a shell

# Reads the group's id, and kills the group once the pipe closes. That
# needs no code of ours to run, so it holds after SIGKILL too.
_GUARD = "trap '' HUP INT TERM; read -r group || exit; read -r _; kill -s KILL -- -$group"


class JobError(Exception):
    def __init__(self, command: str, error: OSError) -> None:
        super().__init__(f"cannot run {command!r}: {error.strerror}")
        self.exit_code = NOT_FOUND if isinstance(error, FileNotFoundError) else CANNOT_RUN


async def run_job(command: Sequence[str], grace: float, ports: Sequence[socket.socket]) -> int:
    """Its exit code. However this ends, no process of its group is left."""
    with _guard(ports) as guard:
        try:
            child = subprocess.Popen(  # noqa: ASYNC220
                command,
                start_new_session=True,
                # The child itself tells the guard, so that at no moment it runs unguarded.
                preexec_fn=lambda: os.write(guard, b"%d\n" % os.getpid()),
            )
        except OSError as error:
            raise JobError(command[0], error) from None
        exited = asyncio.get_running_loop().run_in_executor(None, child.wait)
        try:
            code = await asyncio.shield(exited)
        finally:
            ending = asyncio.create_task(_end_group(child.pid, exited, grace))
            await outlast(ending)
    return code if code >= 0 else 128 - code


@contextlib.contextmanager
def _guard(ports: Sequence[socket.socket]) -> Iterator[int]:
    """It keeps the agent's ports open, so nobody takes us for dead before the group is."""
    held = [os.dup(port.fileno()) for port in ports]
    try:
        guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD],
            stdin=PIPE,
            stdout=DEVNULL,
            stderr=DEVNULL,
            pass_fds=held,
            start_new_session=True,
        )
    finally:
        for descriptor in held:
            os.close(descriptor)
    assert guard.stdin
    try:
        yield guard.stdin.fileno()
    finally:
        guard.kill()
        guard.communicate()


async def _end_group(group: int, exited: "asyncio.Future[int]", grace: float) -> None:
    give_up = monotonic() + grace
    _signal(group, signal.SIGTERM)
    _signal(group, signal.SIGCONT)
    await asyncio.wait([exited], timeout=grace)
    while not exited.done() or _has_members(group):
        if monotonic() >= give_up:
            _signal(group, signal.SIGKILL)
        await asyncio.sleep(LOOK_EVERY_S)


def _signal(group: int, number: int) -> bool:
    try:
        os.killpg(group, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _has_members(group: int) -> bool:
    """Zombies do not count, since an orphan's may never be collected."""
    if not _signal(group, 0):
        return False
    stats = list(Path("/proc").glob("[0-9]*/stat"))
    for stat in stats:
        with contextlib.suppress(OSError):
            state, _, its_group = stat.read_bytes().rpartition(b")")[2].split()[:3]
            if int(its_group) == group and state != b"Z":
                return True
    return not stats
