"""One agent's state machine.

Its driver passes in datagrams, resolved names and the time, calls `wake` at `deadline`, and takes
what piles up in `endpoint`. `now` is any monotonic clock, in seconds.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from random import Random
from typing import TYPE_CHECKING, Any

from maxgossip.protocol.algorithm import Acknowledge, Context
from maxgossip.protocol.departure import Departure
from maxgossip.protocol.discovery import messages as discovery
from maxgossip.protocol.discovery.directory import Directory
from maxgossip.protocol.discovery.peers import MOST_PEERS
from maxgossip.protocol.estimate import Estimate
from maxgossip.protocol.registry import find_algorithm
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.values import Value, orient
from maxgossip.protocol.wire.addresses import Address, format_address
from maxgossip.protocol.wire.codec import Codec
from maxgossip.protocol.wire.endpoint import Endpoint

if TYPE_CHECKING:
    from maxgossip.protocol.wire.seal import Seal

UNANSWERED_TO_WARN = 12

_DISCOVERY = frozenset(form.message for form in discovery.FORMS)


class AgentMachine:
    def __init__(
        self,
        settings: Settings,
        value: Value,
        address: Address,
        host: str,
        rng: Random,
        now: float,
        seal: "Seal | None" = None,
    ) -> None:
        algorithm = find_algorithm(settings.algorithm)
        codec = Codec(settings.cluster, (*algorithm.forms(settings), *discovery.FORMS))
        self.settings = settings
        self.value = value
        self.left = False
        self.endpoint = Endpoint(codec, seal, now)
        self.directory = Directory(settings, self.endpoint, rng, address)
        self.peers = self.directory.peers
        self._context = Context(settings, self.endpoint, self.directory, rng, self._changed)
        self.algorithm = algorithm(self._context, orient(value, settings.aggregate))
        self.estimate = Estimate(self.algorithm, settings, self.endpoint)
        self._host = host
        self._departure: Departure | None = None
        self._unanswered = 0
        self._next_tick = now
        self._next_status = now + self.settings.status_interval
        self._timer = now
        self.endpoint.emit("info", "started", **self._identity() | self.settings_in_force())
        self._changed("start")

    @property
    def address(self) -> Address:
        return self.directory.address

    @property
    def leaving(self) -> bool:
        return self._departure is not None

    @property
    def deadline(self) -> float:
        if self._departure or self._timer <= self.algorithm.deadline:
            return self._timer
        return self.algorithm.deadline

    def receive(self, data: bytes, source: Address, now: float) -> None:
        message: Any = self.endpoint.read(data, source, now)
        if message is None:
            return
        if self._departure:
            # The state is frozen. Acknowledging another leaver would take its κ to the grave.
            if type(message) is Acknowledge and message.token == self._departure.token:
                self._finish(acknowledged=True)
        elif type(message) in _DISCOVERY:
            self._introduce(partial(self.directory.receive, message, source))
        elif type(message) is Acknowledge:
            self.endpoint.drop("unexpected", "it acknowledges another agent's departure", source)
        else:
            self._unanswered = 0
            if not self.peers.heard(source) and self.peers.refused == 1:
                self.endpoint.emit("info", "peer_table_full", limit=MOST_PEERS)
            if self.settings.trace:
                self._context.trace("received", message, source)
            self.algorithm.receive(message, source)

    def wake(self, now: float) -> None:
        self.endpoint.now = now
        if self._departure:
            if now >= self._timer and not self._departure.attempt():
                self._finish(acknowledged=False)
        else:
            self._run_timers(now)
        self._set_timer()

    def resolved(self, name: str, addresses: Sequence[Address], now: float) -> None:
        """Say what one of the coordinators or peers in the settings stands for."""
        self.endpoint.now = now
        self._introduce(partial(self.directory.resolved, name, addresses))

    def set_value(self, value: Value, now: float) -> None:
        self.endpoint.now = now
        if value != self.value and not self._departure:
            self.endpoint.emit("info", "value_changed", value=value, previous=self.value)
            self.value = value
            self.algorithm.set_value(orient(value, self.settings.aggregate))

    def leave(self, now: float) -> None:
        """Begin a graceful departure. Keep driving the machine until `left`."""
        self.endpoint.now = now
        if not self._departure:
            self.endpoint.emit("info", "leaving", value=self.value)
            token = self._context.rng.getrandbits(63)
            self._departure = Departure(self._context, self.algorithm.leave(token), token)
            self.directory.leave()
            self._set_timer()
            self.wake(now)

    def settings_in_force(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "algorithm": settings.algorithm,
            "aggregate": settings.aggregate,
            "cluster": settings.cluster,
            "interval": settings.interval,
            "threshold": settings.threshold,
            "smoothing": settings.smoothing,
            "failure_timeout": round(settings.silence, 6),
            "coordinators": list(settings.coordinators),
            "peers": list(settings.peers),
            "keyed": self.endpoint.seal is not None,
        }

    def status(self) -> dict[str, Any]:
        counts = {"peers": len(self.peers), "cluster_size": self.directory.size}
        return self._identity() | self.estimate.fields() | counts | self.endpoint.counts()

    def _identity(self) -> dict[str, Any]:
        return {
            "value": self.value,
            "address": format_address(self.address),
            "host": self._host,
            "algorithm": self.settings.algorithm,
            "aggregate": self.settings.aggregate,
            "cluster": self.settings.cluster,
            "interval": self.settings.interval,
            "status_interval": self.settings.status_interval,
        }

    def _changed(self, reason: str) -> None:
        self.estimate.changed(reason)

    def _run_timers(self, now: float) -> None:
        self.directory.wake()
        if now >= self._next_tick:
            # After a stall the missed exchanges are skipped: a burst would age the estimate.
            self._next_tick += self.settings.interval
            if self._next_tick <= now:
                self._next_tick = now + self.settings.interval
            self._tick()
        if now >= self.algorithm.deadline:
            self.algorithm.wake()
        if now >= self._next_status:
            self._next_status = now + self.settings.status_interval
            self.endpoint.emit("info", "status", **self.status())

    def _tick(self) -> None:
        peer = self.peers.pick()
        if peer:
            self._unanswered += 1
            if self._unanswered == UNANSWERED_TO_WARN:
                hint = f"{self.endpoint.silence_hint()}; --algorithm and --aggregate must match too"
                self.endpoint.emit(
                    "warning", "no_peer_answers", peer=format_address(peer), hint=hint
                )
        self.algorithm.tick(peer)
        self.estimate.tick()

    def _introduce(self, learn: Callable[[], None]) -> None:
        """An agent that gets its first peers does not wait out the interval to meet one."""
        alone = not (self.peers or self.peers.silent)
        learn()
        if alone and self.peers:
            self._next_tick = self.endpoint.now
        self._set_timer()

    def _set_timer(self) -> None:
        if self._departure:
            self._timer = math.inf if self.left else self._departure.deadline
        else:
            self._timer = min(self._next_tick, self._next_status, self.directory.deadline)

    def _finish(self, acknowledged: bool) -> None:
        if not self.left:
            self.left = True
            kappa = self.algorithm.belief().kappa
            self.endpoint.emit("info", "left", kappa=kappa, acknowledged=acknowledged)
            self._set_timer()
