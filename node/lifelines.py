"""Both ends of an agent's lifelines, tied to its state machine."""

import socket
from time import monotonic
from typing import Any

from maxgossip.protocol.agent import AgentMachine
from maxgossip.protocol.wire.addresses import Address
from maxgossip.protocol.wire.lifeline import Report
from maxgossip.runtime.lifelines import Lifelines
from maxgossip.runtime.listener import Listener, listen_beside
from maxgossip.runtime.udp import Driver, bind_socket

FREE_PORT_TRIES = 5


def bind_both(address: Address) -> tuple[socket.socket, socket.socket | OSError]:
    """A UDP socket, and a TCP listener at the same port or else why there is none."""
    tries = FREE_PORT_TRIES if address[1] == 0 else 1
    while True:
        udp, tries = bind_socket(address), tries - 1
        try:
            return udp, listen_beside(udp)
        except OSError as error:
            if not tries:
                return udp, error
            udp.close()


class AgentLifelines:
    def __init__(
        self, machine: AgentMachine, driver: Driver, host: str, port: socket.socket | OSError
    ) -> None:
        self._machine = machine
        self._driver = driver
        self._calls = Lifelines(host, self._report)
        self._listener = None if isinstance(port, OSError) else Listener(port, self._greet)
        self._closed = False
        driver.obey = self._calls.obey
        if isinstance(port, OSError):
            hint = (
                "its crash will take the failure timeout to notice, and a pause will look like one"
            )
            machine.endpoint.emit("warning", "no_lifeline", error=port.strerror, hint=hint)

    def status(self) -> dict[str, Any]:
        assert self._machine.watch
        lines = self._machine.watch.lifelines.lines.values()
        return {
            "listening": self._listener is not None,
            "watchers": sum(each.greeted for each in self._listener.callers)
            if self._listener
            else 0,
            "watching": [{"name": line.name, "up": line.state == "up"} for line in lines],
        }

    def close(self) -> None:
        self._closed, self._driver.obey = True, None
        self._calls.close()
        if self._listener:
            self._listener.close()

    def _greet(self, hello: bytes) -> bytes | None:
        return self._machine.greet(hello, monotonic())

    def _report(self, key: int, report: Report, data: bytes) -> None:
        if not self._closed:
            self._machine.report(key, report, monotonic(), data)
            self._driver.flush()
