"""An agent's estimate as its user sees it: in the user's sign, logged, and smoothed if asked."""

from typing import Any

from maxgossip.protocol.algorithm import Algorithm
from maxgossip.protocol.paper.smoothing import Smoother
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.values import Value, orient
from maxgossip.protocol.wire.endpoint import Endpoint


class Estimate:
    def __init__(self, algorithm: Algorithm, settings: Settings, endpoint: Endpoint) -> None:
        self._algorithm = algorithm
        self._aggregate = settings.aggregate
        self._endpoint = endpoint
        self._logged: Value | None = None
        self._falling = False
        half_life = settings.smoothing
        self._smoother = Smoother(half_life, algorithm.y, endpoint.now) if half_life else None

    @property
    def value(self) -> Value:
        return orient(self._algorithm.y, self._aggregate)

    def fields(self) -> dict[str, Any]:
        fields = self._algorithm.belief().log_fields()
        if self._smoother:
            fields["smoothed"] = orient(self._smoother.at(self._endpoint.now), self._aggregate)
        return fields

    def changed(self, reason: str) -> None:
        if self._smoother:
            self._smoother.follow(self._algorithm.y, self._endpoint.now)
            self._falling = self._smoother.at(self._endpoint.now) != self._algorithm.y
        change = {"estimate": self.value, "previous": self._logged, "reason": reason}
        self._endpoint.emit("info", "estimate", **change | self.fields())
        self._logged = self.value

    def tick(self) -> None:
        if self._falling:
            smoothed = self.fields()["smoothed"]
            self._falling = smoothed != self.value
            self._endpoint.emit("info", "smoothed", smoothed=smoothed, estimate=self.value)
