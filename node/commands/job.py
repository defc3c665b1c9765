"""The command of `maxgossip run`, as its agent sees it: through the guard, which is its parent."""

import asyncio
import errno
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, closing
from typing import Any, NamedTuple

from maxgossip.node.commands import guard
from maxgossip.node.deadline import Deadline, Deadlines
from maxgossip.node.work import outlast
from maxgossip.protocol.wire.endpoint import Event
from maxgossip.runtime import clock

NO_GUARD, CANNOT_RUN, NOT_FOUND = 125, 126, 127  # as in env and timeout
_EXPIRED = -1  # in place of an exit code: a deadline ended it, which is a lost role

Lead = Callable[[Callable[[], Awaitable[int]]], Awaitable[int | None]]


class JobError(Exception):
    def __init__(self, message: str, exit_code: int) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class Command(NamedTuple):
    words: Sequence[str]
    stop_signal: int = signal.SIGTERM


class Job:
    """It may run many times, once at a time."""

    def __init__(
        self,
        command: Command,
        deadlines: Deadlines,
        process: "subprocess.Popen[bytes]",
        line: tuple[asyncio.StreamReader, asyncio.StreamWriter],
        log: Callable[[Event], None],
    ) -> None:
        self._command = command
        self._deadlines = deadlines
        self._guard = process
        self._reader, self._writer = line
        self._log = log
        self._group: guard.Group | None = None  # of the job, or of its spare
        self._outcome: asyncio.Future[int] | None = None
        self._renewed = asyncio.Event()
        self._guarding = asyncio.create_task(self._listen())  # raises JobError if the guard dies

    @property
    def running(self) -> bool:
        return self._outcome is not None and not self._outcome.done()

    @property
    def _behind(self) -> bool:
        """The guard has stopped reading, so orders would pile up."""
        return self._writer.transport.get_write_buffer_size() > 0

    async def follow(self, lead: Lead, variables: Callable[[], Mapping[str, str]]) -> int | None:
        """Run whenever the agent leads. The exit code, or None if the agent leaves first."""

        async def turns() -> int | None:
            while (code := await lead(lambda: self._run(variables()))) == _EXPIRED:
                pass
            return code

        leading = asyncio.create_task(turns())
        try:
            await asyncio.wait([leading, self._guarding], return_when=asyncio.FIRST_COMPLETED)
        finally:
            leading.cancel()
            await outlast(leading)
        return await (self._guarding if leading.cancelled() else leading)

    def prepare(self) -> None:
        """Have the next job's process forked now, so that it starts sooner."""
        if not (self._group or self._behind):
            self._order("prepare")

    def send_signal(self, number: int) -> bool:
        """To its first process alone, which knows what its children should get."""
        if sent := self.running and not self._behind:
            self._order("signal", number)
        return sent

    def tell(self, deadline: Deadline) -> None:
        self._renewed.set()
        if not self._behind:  # to miss some can only end the job sooner
            stop_by, kill_by, release, voters = deadline
            self._order("deadline", stop_by, kill_by, release.hex(), voters)

    def close(self) -> None:
        self._guarding.cancel()
        self._guard.kill()  # before the line closes, which it would take for our death
        self._writer.close()

    async def _run(self, variables: Mapping[str, str]) -> int:
        """However this ends, no process of its group is left."""
        outcome: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._outcome = outcome
        either: list[asyncio.Future[Any]] = [outcome, self._guarding]
        program = self._command.words[0]  # a search of the PATH is far slower after the fork
        self._order("start", shutil.which(program) or program, variables)
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if not outcome.done():
                await outlast(asyncio.create_task(self._stop(either)))
        if not outcome.done():
            return await self._guarding
        if (code := outcome.result()) == _EXPIRED:  # a start now would be late again
            while self._deadlines.latest and clock.now() >= self._deadlines.latest.stop_by:
                self._renewed.clear()
                await self._renewed.wait()
        return code

    def _order(self, *words: Any) -> None:
        if not self._writer.is_closing():
            self._writer.write(json.dumps(words).encode() + b"\n")

    async def _stop(self, either: "list[asyncio.Future[Any]]") -> None:
        self._order("stop")
        self._guard.send_signal(signal.SIGCONT)  # in case it is the guard that was stopped
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)

    async def _listen(self) -> int:
        try:
            async for report in self._reader:
                self._take(json.loads(report))
        except ConnectionError:
            pass
        if group := self._group:
            group.send(signal.SIGKILL)
            while group.lives():  # noqa: ASYNC110
                await asyncio.sleep(guard.LOOK_EVERY_S)
            if self.running:
                self._log_end(128 + signal.SIGKILL, killed=True)
        raise JobError("the job's guard has died, and no job may run without one", NO_GUARD)

    def _take(self, report: list[Any]) -> None:
        match report:
            case ["forked", pid]:
                self._group = guard.Group(pid)
            case ["started"] if self._group:
                self._log(Event("info", "job_started", {"pid": self._group.id}))
            case ["late"] if self._outcome:
                self._outcome.set_result(_EXPIRED)
            case ["failed", number] if self._outcome:
                self._group = None
                self._outcome.set_exception(_cannot_run(self._command.words[0], number))
            case ["ended", code, killed, expired, at] if self._outcome:
                if expired:
                    hint = "the lease was not renewed in time, so the job was ended"
                    ago = round(clock.now() - at, 3)
                    self._log(Event("warning", "job_expired", {"seconds_ago": ago, "hint": hint}))
                self._log_end(code, killed)
                self._outcome.set_result(_EXPIRED if expired else code)

    def _log_end(self, code: int, killed: bool) -> None:
        assert self._group
        fields = {"pid": self._group.id, "code": code, "killed": killed}
        self._group = None
        self._log(Event("info", "job_ended", fields))


@asynccontextmanager
async def guarded(
    command: Command,
    grace: float,
    deadlines: Deadlines,
    ports: socket.socket,
    log: Callable[[Event], None],
) -> AsyncIterator[Job]:
    """The guard starts now, so that a takeover need not wait for it.

    It keeps `ports`, the handle of an Escrow, so that nobody takes us for dead before the job is.
    """
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            process = _start_guard(command, grace, theirs.fileno(), ports.fileno())
        try:
            line = await asyncio.open_unix_connection(sock=ours)
            job = Job(command, deadlines, process, line, log)
            with closing(job), deadlines.followed_by(job.tell):
                yield job
        finally:
            process.kill()
            process.wait()


def _start_guard(command: Command, grace: float, *inherited: int) -> "subprocess.Popen[bytes]":
    settings = json.dumps([*inherited, clock.CLOCK, grace, command.stop_signal])
    try:
        return subprocess.Popen(
            [sys.executable, "-S", "-P", guard.__file__, settings, *command.words],
            pass_fds=inherited,
            start_new_session=True,
        )
    except OSError as error:
        raise JobError(f"cannot start the job's guard: {error.strerror}", NO_GUARD) from None


def _cannot_run(name: str, number: int) -> JobError:
    hint = "; does it begin with #!?" if number == errno.ENOEXEC else ""
    code = NOT_FOUND if number == errno.ENOENT else CANNOT_RUN
    return JobError(f"cannot run {name!r}: {os.strerror(number)}{hint}", code)
