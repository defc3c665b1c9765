"""The process that starts and ends the job of `maxgossip run`.

A successor starts once the lease has run out, so the job must be dead by then even if its agent
is frozen, and at once if its agent is dead. So the job's parent is this small process. The agent
only sends it orders, as lines of JSON, and a silent agent means that the last deadline stands.

It runs as a script on the standard library alone, which keeps it light.
"""

import contextlib
import fcntl
import json
import math
import os
import select
import signal
import socket
import sys
import time

LOOK_EVERY_S = 0.005  # at a group that is ending
LONGEST_WAIT_S = 0.05  # a timeout stands still through a suspend, unlike a deadline
MOST_ORDER_BYTES = 1 << 13  # a path, a name and a token
RELEASES, RELEASE_EVERY_S = 3, 0.002
UNCAUGHT = {
    signal.SIGKILL,
    signal.SIGSTOP,
    signal.SIGCONT,
    signal.SIGSEGV,
    signal.SIGBUS,
    signal.SIGILL,
    signal.SIGFPE,
}


class Group:
    """The processes of one job."""

    def __init__(self, id: int) -> None:
        self.id = id
        self._member: int | None = id

    def send(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.id, number)

    def lives(self) -> bool:
        """Zombies do not count, since an orphan's may never be collected."""
        listed = os.path.exists("/proc/self/stat")
        try:
            os.killpg(self.id, 0)
        except ProcessLookupError:
            return False
        except PermissionError:  # another user's are at work too, but macOS says this of zombies
            if not listed:
                return False
        if not listed or (self._member and self._has(self._member)):
            return True
        everyone = (int(name) for name in os.listdir("/proc") if name.isdecimal())
        self._member = next(filter(self._has, everyone), None)
        return self._member is not None

    def _has(self, pid: int) -> bool:
        try:
            with open(f"/proc/{pid}/stat", "rb") as stat:
                state, _, group = stat.read().rpartition(b")")[2].split()[:3]
        except (OSError, ValueError):
            return False
        return int(group) == self.id and state != b"Z"


def _tripwire() -> tuple[int, int]:
    """A pipe that only we hold. As we die one end closes first, and Linux tells the other's owner
    with the signal of our choice. That needs no agent either."""
    ends = os.pipe()
    if sys.platform == "linux":
        for end in ends:
            fcntl.fcntl(end, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(end, fcntl.F_SETFL, os.O_ASYNC)
    return ends


def _arm(tripwire: tuple[int, int]) -> None:
    """Against the group that the caller leads."""
    if sys.platform == "linux":
        for end in tripwire:
            fcntl.fcntl(end, fcntl.F_SETOWN, -os.getpid())


class Spare:
    """The next job's first process. It can be forked ahead, so that a hand-over need not wait.

    It arms the tripwire before it takes its order, so at no moment would our death leave a job
    running. A plain spawn is faster still, but can be armed only after the job has begun.
    """

    def __init__(self, command: list[str], tripwire: tuple[int, int], private: list[int]) -> None:
        """`private` are the other descriptors that must close when the guard dies."""
        self._line, theirs = socket.socketpair()
        with theirs:  # exec closes the job's copy
            self.pid = os.fork()
            if self.pid == 0:
                try:
                    os.setsid()
                    _arm(tripwire)
                    for each in (*tripwire, *private, self._line.fileno()):
                        os.close(each)
                    self._wait_and_exec(theirs, command)
                except OSError as error:
                    theirs.send(b"%d" % (error.errno or 0))
                finally:
                    os._exit(1)

    def has_died(self) -> bool:
        return os.waitpid(self.pid, os.WNOHANG)[0] != 0

    def become_job(self, program: str, variables: dict[str, str]) -> Group:
        # In UTF-8, as on the wire and in the logs: the locale may have no way to spell a name.
        added = (text.encode(errors="replace") for pair in variables.items() for text in pair)
        os.kill(self.pid, signal.SIGCONT)  # a stopped one would start late, and hold us up
        try:
            with self._line:
                self._line.sendall(b"\0".join([os.fsencode(program), *added]))
                if failure := self._line.recv(16):
                    raise OSError(int(failure), "exec failed")
        except OSError:
            os.waitpid(self.pid, 0)
            raise
        return Group(self.pid)

    @staticmethod
    def _wait_and_exec(line: socket.socket, command: list[str]) -> None:
        if order := line.recv(MOST_ORDER_BYTES):
            program, *added = order.split(b"\0")
            for name, text in zip(added[::2], added[1::2], strict=True):
                os.putenv(name, text)
            os.execvp(program, command)


class Guard:
    def __init__(
        self, line: int, ports: int, clock: int, grace: float, stop_signal: int, command: list[str]
    ) -> None:
        self._agent = socket.socket(fileno=line)
        self._ports = socket.socket(fileno=ports)  # an Escrow: while we live, they stay open
        self._clock = clock
        self._grace = grace
        self._stop_signal = stop_signal
        self._command = command
        self._unread = b""
        self._stop_by = self._kill_by = math.inf
        self._release = b""
        self._voters: list[tuple[str, int]] = []
        self._spare: Spare | None = None  # only while there is no job
        self._job: Group | None = None
        self._code: int | None = None  # of its first process, once that has ended
        self._grace_ends = math.inf  # until the job is asked to stop
        self._expired = self._killed = False
        self._tripwire = _tripwire()

    def serve(self) -> None:
        woken, waker = socket.socketpair()
        waker.setblocking(False)
        signal.set_wakeup_fd(waker.fileno(), warn_on_full_buffer=False)
        # A signal only wakes us. The job would inherit a mask or SIG_IGN, but not a handler.
        for number in signal.valid_signals() - UNCAUGHT:
            signal.signal(number, lambda *_: None)
        sources = [woken, self._agent]
        while self._job or self._agent in sources:
            ready = select.select(sources, [], [], self._patience())[0]
            if woken in ready:
                woken.recv(4096)
            if self._agent in ready and not self._take_orders():
                sources.remove(self._agent)
                self._grace_ends = -math.inf
            self._watch()
        self._free_voters()

    def _now(self) -> float:
        return time.clock_gettime(self._clock)

    def _patience(self) -> float | None:
        if self._job is None:
            return None
        if self._grace_ends < math.inf:
            return LOOK_EVERY_S
        return min(max(self._stop_by - self._now(), 0), LONGEST_WAIT_S)

    def _take_orders(self) -> bool:
        """False once the agent is dead."""
        try:
            data = self._agent.recv(1 << 20)
        except ConnectionError:
            return False
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in lines:
            match json.loads(line):
                case ["deadline", stop_by, kill_by, release, voters]:
                    self._stop_by, self._kill_by = min(stop_by, kill_by), kill_by
                    self._release, self._voters = bytes.fromhex(release), voters
                case ["prepare"] if not self._job:
                    with contextlib.suppress(OSError):  # a start tries again, and says why not
                        self._prepare()
                case ["start", program, variables]:
                    self._start(program, variables)
                case ["signal", number] if self._job and self._code is None:
                    with contextlib.suppress(PermissionError):
                        os.kill(self._job.id, number)
                case ["stop"] if self._job:
                    self._stop(self._job)
        return bool(data)

    def _report(self, *words: object) -> None:
        with contextlib.suppress(ConnectionError):
            self._agent.sendall(json.dumps(words).encode() + b"\n")

    def _prepare(self) -> Spare:
        if self._spare and self._spare.has_died():
            self._spare = None
        if self._spare is None:
            private = [self._agent.fileno(), self._ports.fileno()]
            self._spare = Spare(self._command, self._tripwire, private)
            self._report("forked", self._spare.pid)
        return self._spare

    def _start(self, program: str, variables: dict[str, str]) -> None:
        if self._now() >= self._stop_by:
            self._report("late")
            return
        try:
            spare, self._spare = self._prepare(), None
            self._job = spare.become_job(program, variables)
        except OSError as error:
            self._report("failed", error.errno)
            return
        self._code, self._grace_ends, self._expired, self._killed = None, math.inf, False, False
        self._report("started")

    def _stop(self, job: Group) -> None:
        if self._grace_ends == math.inf:
            self._grace_ends = self._now() + self._grace
            job.send(self._stop_signal)
            job.send(signal.SIGCONT)

    def _watch(self) -> None:
        if (job := self._job) is None:
            return
        if self._code is None and (ended := os.waitpid(job.id, os.WNOHANG))[0]:
            self._code = os.waitstatus_to_exitcode(ended[1])
        code, now = self._code, self._now()
        if code is not None and not job.lives():
            code = code if code >= 0 else 128 - code
            self._report("ended", code, self._killed, self._expired, now)
            self._job = None
            return
        if self._grace_ends == math.inf and (code is not None or now >= self._stop_by):
            self._expired = code is None
            self._stop(job)
        if now >= min(self._grace_ends, self._kill_by):
            self._killed = True
            job.send(signal.SIGKILL)

    def _free_voters(self) -> None:
        """From the agent's own port, which is the one that firewalls and voters know."""
        if not self._voters:
            return
        self._ports.setblocking(False)
        try:
            udp = socket.socket(fileno=socket.recv_fds(self._ports, 1, 8)[1][0])
        except (OSError, IndexError):  # the agent died between two ports
            return
        for repeat in range(RELEASES):
            time.sleep(RELEASE_EVERY_S if repeat else 0)
            for host, port in self._voters:
                mapped = udp.family == socket.AF_INET6 and ":" not in host
                with contextlib.suppress(OSError):
                    udp.sendto(self._release, (f"::ffff:{host}" if mapped else host, port))


if __name__ == "__main__":
    line, ports, clock, grace, stop_signal = json.loads(sys.argv[1])
    guard = Guard(line, ports, clock, grace, stop_signal, sys.argv[2:])
    guard.serve()
    os._exit(0)  # the ports close now, not after the interpreter's clean-up
