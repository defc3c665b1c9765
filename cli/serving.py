"""What `agent` and `coordinator` share: options and signals."""

import signal
from collections.abc import Callable, Coroutine
from typing import Any

from maxgossip.cli.option_table import Option
from maxgossip.cli.option_types import LABEL, Choice
from maxgossip.protocol.settings import DEFAULT_CLUSTER
from maxgossip.protocol.wire.endpoint import Event
from maxgossip.runtime.logs import LEVELS, Log
from maxgossip.runtime.process import Handlers, run_until_stopped
from maxgossip.runtime.service import Service

SERVING_OPTIONS = (
    Option(
        "--cluster",
        type=LABEL,
        default=DEFAULT_CLUSTER,
        help="Datagrams of other clusters are dropped.",
    ),
    Option(
        "--key-file",
        metavar="FILE",
        example="cluster.key",
        help="Encrypt and authenticate with the keys in this file, which may change.",
    ),
    Option(
        "--http",
        metavar="HOST:PORT",
        example="127.0.0.1:7480",
        help="Serve /status, /metrics and /healthz here.",
    ),
    Option("--log-level", type=Choice(LEVELS, case_sensitive=False), default="info"),
    Option("--log-format", type=Choice(["json", "console"]), default="json"),
)


def serve(
    service: Service,
    main: Callable[[], Coroutine[Any, Any, None]],
    log: Log,
    handlers: Callable[[Callable[[], None]], Handlers] = lambda reload: {signal.SIGHUP: reload},
) -> None:
    """`handlers` is given the function that reloads the keys."""

    def reload_keys() -> None:
        try:
            service.reload_keys()
        except ValueError as error:
            log(Event("error", "keys_rejected", {"error": str(error)}))

    run_until_stopped(main, handlers(reload_keys), log)
