"""Running a user's shell command within bounds of time and output."""

import asyncio
import contextlib
import os
import signal
from collections.abc import Mapping
from subprocess import DEVNULL

MOST_OUTPUT_BYTES = 4096
LAST_OUTPUT_S = 0.1


class CommandFailed(Exception):
    pass


class _Capture(asyncio.SubprocessProtocol):
    def __init__(self) -> None:
        self.output = {1: b"", 2: b""}
        self.exited = asyncio.Event()
        self.drained = asyncio.Event()

    def pipe_data_received(self, fd: int, data: bytes | str) -> None:
        assert isinstance(data, bytes)
        self.output[fd] = (self.output[fd] + data)[: MOST_OUTPUT_BYTES + 1]

    def process_exited(self) -> None:
        self.exited.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.drained.set()


async def run_shell(command: str, timeout: float, variables: Mapping[str, str]) -> bytes:
    """Its standard output, cut one byte past the bound. Raises CommandFailed."""
    transport, capture = await _start(command, variables)
    try:
        async with asyncio.timeout(timeout):
            await capture.exited.wait()
        # Something that it left in the background may hold the pipes open for good.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LAST_OUTPUT_S):
                await capture.drained.wait()
    except TimeoutError:
        raise CommandFailed(f"it was killed after {timeout:g} s") from None
    finally:
        _end(transport, capture)
    if code := transport.get_returncode():
        said = capture.output[2].decode(errors="replace").strip()[:300]
        raise CommandFailed(f"it exited with status {code}" + (said and f": {said}"))
    return capture.output[1]


async def _start(
    command: str, variables: Mapping[str, str]
) -> tuple[asyncio.SubprocessTransport, _Capture]:
    starting = asyncio.ensure_future(
        asyncio.get_running_loop().subprocess_shell(
            _Capture,
            command,
            stdin=DEVNULL,
            env={**os.environ, **variables},
            start_new_session=True,
        )
    )
    try:
        return await asyncio.shield(starting)
    except OSError as error:
        raise CommandFailed(f"it could not be started: {error.strerror}") from None
    except asyncio.CancelledError:
        # Cancelled half way, the loop would kill the shell alone and then wait for its children.
        with contextlib.suppress(OSError):
            _end(*await starting)
        raise


def _end(transport: asyncio.SubprocessTransport, capture: _Capture) -> None:
    if not capture.exited.is_set() and hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(transport.get_pid(), signal.SIGKILL)
    transport.close()
