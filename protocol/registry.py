"""The algorithms that an agent can run. Each loads only in an agent that runs it."""

from collections.abc import Callable

from maxgossip.protocol.algorithm import Algorithm


def _paper() -> type[Algorithm]:
    from maxgossip.protocol.paper.exchange import Exchange

    return Exchange


def _watch() -> type[Algorithm]:
    from maxgossip.protocol.watch.algorithm import Watch

    return Watch


ALGORITHMS: dict[str, Callable[[], type[Algorithm]]] = {
    "hybrid": _paper,
    "counter": _paper,
    "timeout": _paper,
    "watch": _watch,
}


def find_algorithm(name: str) -> type[Algorithm]:
    if name not in ALGORITHMS:
        raise ValueError(f"algorithm: {name!r} is not one of {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]()
