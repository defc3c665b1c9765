"""An agent's estimate as its user sees it: in the user's sign, logged, and smoothed if asked."""

from typing import Any

from maxgossip.protocol.algorithm import Algorithm
from maxgossip.protocol.paper.smoothing import Smoother
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.values import Value, orient_optional
from maxgossip.protocol.wire.endpoint import Endpoint


class Estimate:
    def __init__(self, algorithm: Algorithm, settings: Settings, endpoint: Endpoint) -> None:
        self._algorithm = algorithm
        self._aggregate = settings.aggregate
        self._half_life = settings.smoothing
        self._endpoint = endpoint
        self._logged: Value | None = None
        self.falling = False
        self._smoother: Smoother | None = None

    @property
    def value(self) -> Value | None:
        return orient_optional(self._algorithm.y, self._aggregate)

    def fields(self) -> dict[str, Any]:
        fields = self._algorithm.belief().log_fields()
        if self._half_life:
            smoothed = self._smoother.at(self._endpoint.now) if self._smoother else None
            fields["smoothed"] = orient_optional(smoothed, self._aggregate)
        return fields

    def changed(self, reason: str) -> None:
        y, now = self._algorithm.y, self._endpoint.now
        if y is None:
            self._smoother, self.falling = None, False
        elif self._half_life:
            self._smoother = self._smoother or Smoother(self._half_life, y, now)
            self._smoother.follow(y, now)
            self.falling = self._smoother.at(now) != y
        change = {"estimate": self.value, "previous": self._logged, "reason": reason}
        self._endpoint.emit("info", "estimate", **change | self.fields())
        self._logged = self.value

    def tick(self) -> None:
        if self.falling:
            smoothed = self.fields()["smoothed"]
            self.falling = smoothed != self.value
            self._endpoint.emit("info", "smoothed", smoothed=smoothed, estimate=self.value)
