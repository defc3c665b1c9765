"""`maxgossip agent`."""

import asyncio
from random import Random

from maxgossip.cli.agent_options import AGENT_OPTIONS, VALUE, new_agent, value_failures_option
from maxgossip.cli.option_table import Option, Options, ServiceCommand, defaults
from maxgossip.cli.option_types import Choice
from maxgossip.cli.serving import serve
from maxgossip.protocol.registry import ALGORITHMS
from maxgossip.protocol.values import random_value

OPTIONS = (
    Option(
        "--value",
        type=VALUE,
        example="42",
        help="The number that it holds; with none it only follows."
        "  [default: random, from 0 to 1000]",
    ),
    Option(
        "--algorithm",
        type=Choice(ALGORITHMS),
        default="hybrid",
        help="The same in the whole cluster. watch fails over fastest and names the holder.",
    ),
    *AGENT_OPTIONS,
    value_failures_option(default=0),
)


def start(given: Options) -> None:
    """Hold a number, and learn the largest in the cluster.

    SIGTERM and Ctrl-C make a graceful departure.

    \b
    Example:
      maxgossip agent --value 42 --coordinator 127.0.0.1:7400
    """
    agent, log = new_agent(random_value(Random()), False, defaults(OPTIONS) | given)

    async def main() -> None:
        async with agent:
            await asyncio.Event().wait()

    serve(agent, main, log)


command = ServiceCommand(OPTIONS, start)
