"""A network namespace with no name. It lives while a process waits on a pipe from us, so none is
left behind however we end.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from subprocess import PIPE
from typing import Self

_TOOLS = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2", "nft": "nftables"}
COMMAND_TIMEOUT_S = 30


class NamespaceError(Exception):
    """Why there is no namespace, or why a command in it failed."""


class Namespace:
    """It has its own mounts too. `prefix` runs a command inside."""

    def __init__(self) -> None:
        if sys.platform != "linux":
            raise NamespaceError("this is not Linux")
        if os.geteuid() != 0:
            raise NamespaceError("it does not run as root")
        for tool, package in _TOOLS.items():
            if not shutil.which(tool):
                raise NamespaceError(f"{tool} is not installed (Debian's {package})")
        # The keeper speaks once it is inside, so no rule can land in the machine's own namespace.
        command = ["unshare", "--net", "--mount", "/bin/sh", "-c", "echo inside; read -r _"]
        self._keeper = subprocess.Popen(
            command, stdin=PIPE, stdout=PIPE, stderr=PIPE, text=True, process_group=0
        )
        assert self._keeper.stdout
        if self._keeper.stdout.readline() != "inside\n":
            raise NamespaceError(_first_line(self._keeper.communicate()[1]))
        self.pid = self._keeper.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--wd"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._keeper.communicate()

    def run(self, *command: str | os.PathLike[str], stdin: str = "") -> str:
        done = subprocess.run(
            [*self.prefix, *command],
            input=stdin,
            capture_output=True,
            text=True,
            timeout=COMMAND_TIMEOUT_S,
            process_group=0,
        )
        if done.returncode:
            raise NamespaceError(f"{command[0]} failed: {_first_line(done.stderr)}")
        return done.stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", stdin="\n".join(commands))

    def nft(self, *commands: str) -> None:
        self.run("nft", "--file", "-", stdin="\n".join(commands))

    @contextmanager
    def waiting_nft(self) -> Iterator[Callable[[str], None]]:
        """Yields a function that gives one command to an nft that is loaded, and does not wait."""
        command = [*self.prefix, "nft", "--file", "-"]
        with subprocess.Popen(command, stdin=PIPE, stderr=PIPE, text=True, process_group=0) as nft:

            def tell(line: str) -> None:
                assert nft.stdin
                with nft.stdin:
                    print(line, file=nft.stdin)

            yield tell
            assert nft.stdin and nft.stderr
            nft.stdin.close()
            if nft.wait(COMMAND_TIMEOUT_S):
                raise NamespaceError(f"nft failed: {_first_line(nft.stderr.read())}")


def why_no_namespace() -> str | None:
    try:
        with Namespace():
            return None
    except NamespaceError as error:
        return str(error)


def _first_line(output: str) -> str:
    return output.strip().partition("\n")[0]
