"""`maxgossip coordinator`."""

import asyncio

from maxgossip.cli.option_table import Option, Options, ServiceCommand, defaults
from maxgossip.cli.serving import SERVING_OPTIONS, serve
from maxgossip.coordinator.coordinator import DEFAULT_BIND, Coordinator
from maxgossip.runtime.logs import Log

OPTIONS = (
    Option(
        "--bind", default=DEFAULT_BIND, metavar="HOST:PORT", help="The UDP address to listen on."
    ),
    *SERVING_OPTIONS,
)


def start(given: Options) -> None:
    """Introduce agents to each other. It never sees their values.

    \b
    Example:
      maxgossip coordinator --bind 0.0.0.0:7400 --key-file cluster.key
    """
    options = defaults(OPTIONS) | given
    log = Log(options.pop("log_level"), options.pop("log_format"))
    coordinator = Coordinator(**options, on_event=log)

    async def main() -> None:
        async with coordinator:
            await asyncio.Event().wait()

    serve(coordinator, main, log)


command = ServiceCommand(OPTIONS, start)
