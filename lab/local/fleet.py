"""A cluster of real processes on this machine, seen through their logs.

    async with Cluster("watch", interval=0.1) as cluster:
        await cluster.start_all([5, 9, 7])
        await cluster.converged(timeout=10)
        killed_at = cluster.kill(cluster.holder)
        seconds = await cluster.converged(timeout=10) - killed_at

Every time is `time.monotonic()` here, taken when a signal is sent or a line is read.
"""

import asyncio
import json
import os
import signal
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT
from typing import Any, Literal, Self, TextIO, TypeVar

from maxgossip.protocol.values import Value

T = TypeVar("T")

START_TIMEOUT = 60.0
RECORDS_KEPT = 1000

# Leads the cluster's process group, and kills it when our end of the pipe closes. That needs no
# code of ours to run, so it holds after SIGKILL too.
_GUARD = "trap '' HUP INT TERM; read -r _; kill -s KILL 0"


class ClusterError(Exception):
    """A process did not start, or ended when nobody had told it to."""


@dataclass(eq=False)
class Process:
    """An agent or, with no value, a coordinator."""

    name: str
    value: Value | None = None
    state: Literal["starting", "running", "paused", "stopped", "killed"] = "starting"
    estimate: Value | None = None
    address: str = ""
    pid: int = 0
    launched_at: float = 0.0
    first_line_at: float | None = None
    exit_code: int | None = None
    records: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=RECORDS_KEPT))
    last_lines: deque[str] = field(default_factory=lambda: deque(maxlen=3))

    def logged(self, event: str) -> list[dict[str, Any]]:
        """Its recent log lines of this event."""
        return [record for record in self.records if record["event"] == event]


@dataclass(frozen=True)
class Change:
    """A present agent's estimate moved."""

    at: float
    agent: Process
    previous: Value | None
    estimate: Value
    maximum: Value

    @property
    def dipped(self) -> bool:
        """Whether it fell, and to below the true maximum."""
        return self.previous is not None and self.estimate < min(self.previous, self.maximum)


class BaseCluster(ABC):
    """Starts, signals and follows agents. A subclass knows one program's command and log.

    An agent counts from its launch until it is stopped or killed. `prefix` goes before every
    command, and `next_host` gives each process its address.
    """

    def __init__(
        self,
        *,
        prefix: Sequence[str] = (),
        next_host: Callable[[], str] = lambda: "127.0.0.1",
    ) -> None:
        self.agents: list[Process] = []
        self.coordinators: list[Process] = []
        self._prefix = prefix
        self._next_host = next_host
        self._launched = 0
        self._readers: dict[Process, asyncio.Task[None]] = {}
        self._waiters: dict[asyncio.Future[float], Callable[[], object]] = {}
        self._listeners: list[Callable[[Change], None]] = []
        self._failure: Exception | None = None

    @abstractmethod
    def _agent_command(self, agent: Process) -> list[str]: ...

    @abstractmethod
    def _read_line(self, process: Process, line: str) -> Value | None:
        """Return the estimate, if the line tells it. Set the state to running once it is up."""

    def _injected(self, action: str, agent: Process) -> None:  # noqa: B027
        """Called as an agent is started, stopped or killed."""

    async def __aenter__(self) -> Self:
        if os.name != "posix":
            raise ClusterError("a local cluster needs POSIX signals: use Linux, macOS or WSL")
        self._guard = await asyncio.create_subprocess_exec(
            "/bin/sh", "-c", _GUARD, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, process_group=0
        )
        try:
            await self._prepare()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def _prepare(self) -> None:  # noqa: B027
        """Start what the agents need."""

    async def __aexit__(self, *_: object) -> None:
        self._listeners.clear()
        with suppress(ProcessLookupError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        await asyncio.gather(self._guard.communicate(b""), *self._readers.values())

    @property
    def holder(self) -> Process:
        return self.ranked()[0]

    @property
    def maximum(self) -> Value:
        return max(agent.value for agent in self.agents if agent.value is not None)

    def ranked(self) -> list[Process]:
        """The present agents, the holder first."""
        return sorted(self.agents, key=lambda agent: agent.value or 0, reverse=True)

    def wrong(self) -> list[Process]:
        """Agents whose estimate is not the true maximum. A paused one is excused."""
        maximum = self.maximum if self.agents else None
        return [a for a in self.agents if a.estimate != maximum and a.state != "paused"]

    def at_rest(self) -> bool:
        """Whether the logs show nothing left to learn."""
        return not self.wrong()

    async def start(self, value: Value, *flags: str, name: str | None = None) -> Process:
        """Start an agent, and wait until it is up."""
        self._launched += 1
        agent = Process(name or f"agent-{self._launched}", value)
        command = [*self._agent_command(agent), *flags]
        self.agents.append(agent)
        self._injected("start", agent)
        await self._launch(agent, command)
        return agent

    async def start_all(self, values: Iterable[Value], *flags: str) -> list[Process]:
        """Start a few at a time, so that loading does not starve those that already run."""
        values = list(values)
        started: list[Process] = []
        while len(started) < len(values):
            # The first goes alone, since others may join through it.
            batch = values[len(started) :][: (os.cpu_count() or 1) if started else 1]
            starts = (self.start(value, *flags) for value in batch)
            for outcome in await asyncio.gather(*starts, return_exceptions=True):
                if isinstance(outcome, BaseException):
                    raise outcome
                started.append(outcome)
        return started

    def stop(self, process: Process) -> float:
        """Send SIGTERM, and return when that was."""
        at = self._depart(process, "stop", signal.SIGTERM)
        self.send_signal(process, signal.SIGCONT)
        return at

    def kill(self, process: Process) -> float:
        """Send SIGKILL, and return when that was."""
        return self._depart(process, "kill", signal.SIGKILL)

    def pause(self, process: Process) -> float:
        process.state = "paused"
        return self.send_signal(process, signal.SIGSTOP)

    def resume(self, process: Process) -> float:
        process.state = "running"
        return self.send_signal(process, signal.SIGCONT)

    def send_signal(self, process: Process, number: signal.Signals) -> float:
        at = time.monotonic()
        if process in self._readers:
            with suppress(ProcessLookupError):
                os.kill(process.pid, number)
        self._wake(at)
        return at

    async def wait_for(self, condition: Callable[[], object], timeout: float) -> float:
        """Return when `condition` first held, or raise TimeoutError. Every log line tests it."""
        waiter: asyncio.Future[float] = asyncio.get_running_loop().create_future()
        self._waiters[waiter] = condition
        try:
            self._wake(time.monotonic())
            async with asyncio.timeout(timeout):
                return await waiter
        except TimeoutError:
            wrong = {agent.name: agent.estimate for agent in self.wrong()}
            raise TimeoutError(f"gave up after {timeout:g} s; wrong estimates: {wrong}") from None
        finally:
            del self._waiters[waiter]

    async def converged(self, timeout: float) -> float:
        """Return when every agent first held the true maximum, or raise TimeoutError."""
        return await self.wait_for(lambda: not self.wrong(), timeout)

    async def exited(self, process: Process, timeout: float) -> int | None:
        """Wait for the end of a process and of its log, and return its exit code."""
        await self.wait_for(lambda: process.exit_code is not None, timeout)
        return process.exit_code

    async def run_for(self, seconds: float) -> None:
        """Let time pass. Unlike a sleep, this raises if a process crashes."""
        with suppress(TimeoutError):
            await self.wait_for(lambda: False, seconds)

    @contextmanager
    def listening(self, listener: Callable[[Change], None]) -> Iterator[None]:
        """Call `listener` with each change. What it raises comes out of the next wait."""
        self._listeners.append(listener)
        try:
            yield
        finally:
            with suppress(ValueError):
                self._listeners.remove(listener)

    def _depart(self, process: Process, action: str, number: signal.Signals) -> float:
        process.state = "stopped" if action == "stop" else "killed"
        if process in self.agents:
            self.agents.remove(process)
            self._injected(action, process)
        elif process in self.coordinators:
            self.coordinators.remove(process)
        return self.send_signal(process, number)

    async def _launch(self, process: Process, command: Sequence[str]) -> None:
        process.launched_at = time.monotonic()
        child = await asyncio.create_subprocess_exec(
            *self._prefix,
            *command,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=STDOUT,
            env={k: v for k, v in os.environ.items() if not k.startswith("MAXGOSSIP_")},
            process_group=self._guard.pid,
        )
        process.pid = child.pid
        self._readers[process] = asyncio.create_task(self._follow(process, child))
        try:
            await self.wait_for(lambda: process.state != "starting", START_TIMEOUT)
        except TimeoutError:
            raise ClusterError(f"{process.name} was not up after {START_TIMEOUT:g} s") from None

    async def _follow(self, process: Process, child: asyncio.subprocess.Process) -> None:
        assert child.stdout
        async for raw in child.stdout:
            at = time.monotonic()
            try:
                self._take_line(process, raw.decode(errors="replace").rstrip(), at)
            except Exception as error:
                self._failure = self._failure or error
            self._wake(at)
        process.exit_code = await child.wait()
        del self._readers[process]
        if process.state not in ("stopped", "killed"):
            said = " | ".join(process.last_lines) or "nothing"
            self._failure = self._failure or ClusterError(
                f"{process.name} ended by itself with code {process.exit_code}, and said: {said}"
            )
        self._wake(time.monotonic())

    def _take_line(self, process: Process, line: str, at: float) -> None:
        process.first_line_at = process.first_line_at or at
        process.last_lines.append(line[:300])
        estimate = self._read_line(process, line)
        if estimate is None or estimate == process.estimate:
            return
        previous, process.estimate = process.estimate, estimate
        if process in self.agents:
            change = Change(at, process, previous, estimate, self.maximum)
            for listener in self._listeners:
                listener(change)

    def _wake(self, at: float) -> None:
        for waiter, condition in self._waiters.items():
            if waiter.done():
                continue
            try:
                if self._failure:
                    waiter.set_exception(self._failure)
                elif condition():
                    waiter.set_result(at)
            except Exception as error:
                waiter.set_exception(error)


class Cluster(BaseCluster):
    """`maxgossip agent` processes, and one coordinator unless `coordinators` says otherwise.

    `flags` go to every process and `agent_flags` to every agent. `log` gets every process's
    lines, and an `injected` line for each start, stop and kill of an agent.
    """

    def __init__(
        self,
        algorithm: str = "hybrid",
        interval: float = 0.2,
        *,
        coordinators: int = 1,
        flags: Sequence[str] = (),
        agent_flags: Sequence[str] = (),
        log: TextIO | None = None,
        **placement: Any,
    ) -> None:
        super().__init__(**placement)
        self._first_coordinators = coordinators
        self._coordinator_addresses: list[str] = []
        self._flags = flags
        self._agent_flags = [f"--algorithm={algorithm}", f"--interval={interval}", *agent_flags]
        self._log = log

    async def start_coordinator(self, *flags: str) -> Process:
        """Later agents are told of it. To restart one, pass `"--bind", old.address`."""
        coordinator = Process("coordinator")
        self.coordinators.append(coordinator)
        await self._launch(coordinator, [*self._command("coordinator"), *flags])
        if coordinator.address not in self._coordinator_addresses:
            self._coordinator_addresses.append(coordinator.address)
        return coordinator

    async def _prepare(self) -> None:
        for _ in range(self._first_coordinators):
            await self.start_coordinator()

    def _command(self, role: str) -> list[str]:
        # -P keeps a user's own modules out, unless the working directory is where we come from.
        safe_path = [] if Path(__file__).parents[3] == Path.cwd() else ["-P"]
        python = [sys.executable, *safe_path, "-m", "maxgossip"]
        return [*python, role, f"--bind={self._next_host()}:0", *self._flags]

    def _agent_command(self, agent: Process) -> list[str]:
        return [
            *self._command("agent"),
            f"--name={agent.name}",
            f"--value={agent.value}",
            *(f"--coordinator={address}" for address in self._coordinator_addresses),
            *self._agent_flags,
        ]

    def _read_line(self, process: Process, line: str) -> Value | None:
        try:
            record = json.loads(line)
            event = record["event"]
        except (ValueError, TypeError, KeyError):
            return None  # standard error, which last_lines keeps for the report of a crash
        process.records.append(record)
        self._write(line)
        if event == "started":
            process.address = record["address"]
            if process.state == "starting":
                process.state = "running"
        elif event == "value_changed":
            process.value = record["value"]
        return record["estimate"] if event == "estimate" else None

    def _injected(self, action: str, agent: Process) -> None:
        timestamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        record = {"timestamp": timestamp, "level": "info", "event": "injected"}
        self._write(json.dumps(record | {"action": action, "target": agent.name}))

    def _write(self, line: str) -> None:
        if self._log:
            print(line, file=self._log, flush=True)


def run_until_signal(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, where SIGTERM unwinds as Ctrl-C does and then exits with 143."""

    async def cancellable() -> T:
        task = asyncio.current_task()
        assert task
        with suppress(NotImplementedError):  # Windows, which the cluster then refuses clearly
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await main

    try:
        return asyncio.run(cancellable())
    except asyncio.CancelledError:
        raise SystemExit(128 + signal.SIGTERM) from None
