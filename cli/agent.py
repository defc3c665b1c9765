"""`maxgossip agent`."""

import asyncio
from random import Random
from typing import Any

import click

from maxgossip.cli.options import SECONDS, TOKEN, Parsed, option
from maxgossip.cli.serving import arguments_as_options, serve, serving_options
from maxgossip.node.agent import Agent, default_name
from maxgossip.node.hooks import OnChange, ValueCommand
from maxgossip.protocol.registry import ALGORITHMS
from maxgossip.protocol.settings import DEFAULT_INTERVAL_S, DEFAULT_STATUS_INTERVAL_S
from maxgossip.protocol.values import Value, parse_value, random_value
from maxgossip.runtime.logs import Log


def _value(text: str) -> Value:
    return random_value(Random()) if text == "random" else parse_value(text)


@click.command("agent")
@option(
    "--value",
    type=Parsed("number|random", _value),
    example="42",
    help="The number that it holds.  [default: random, from 0 to 1000]",
)
@option(
    "--coordinator",
    multiple=True,
    metavar="HOST:PORT",
    example="127.0.0.1:7400",
    help="Where to find peers. Repeat it, and any one may fail.",
)
@option(
    "--peer",
    "peers",
    multiple=True,
    metavar="HOST:PORT",
    example="127.0.0.1:7401",
    help="An agent to gossip with; repeatable.",
)
@option(
    "--bind",
    metavar="HOST:PORT",
    example="127.0.0.1:7401",
    help="The UDP address to listen on.  [default: a free port, on the route to its contact]",
)
@option(
    "--advertise",
    metavar="HOST:PORT",
    example="192.0.2.7:7401",
    help="Where others reach it, if not where it listens.",
)
@option("--name", example="sensor-7", help="Its name in logs.  [default: host name and a suffix]")
@option(
    "--algorithm",
    type=click.Choice(list(ALGORITHMS)),
    default="hybrid",
    help="The same in the whole cluster. watch fails over fastest and names the holder.",
)
@option(
    "--aggregate",
    type=click.Choice(["max", "min"]),
    default="max",
    help="The same in the whole cluster.",
)
@option("--interval", type=SECONDS, default=DEFAULT_INTERVAL_S, help="Between its exchanges.")
@option(
    "--threshold",
    default="auto",
    metavar="N|auto|grow",
    help="timeout, hybrid: T*, the age at which an estimate is discarded.",
)
@option(
    "--smoothing",
    type=SECONDS,
    is_flag=False,
    flag_value="1",
    example="2",
    help="Also log an estimate that falls gradually, with this half-life (1 if left out).",
)
@option(
    "--failure-timeout",
    type=SECONDS,
    example="2",
    help="watch: how long a silent holder is sat out.  [default: 1.5 intervals]",
)
@serving_options
@option(
    "--status-interval",
    type=SECONDS,
    default=DEFAULT_STATUS_INTERVAL_S,
    help="Between its status lines.",
)
@option("--http-token", type=TOKEN, example="s3cret", help="Allows PUT /value beyond loopback.")
@option("--value-command", metavar="COMMAND", help="A shell command whose output is the value.")
@option("--value-interval", type=SECONDS, default=1.0, help="Between runs of --value-command.")
@option(
    "--on-change",
    metavar="COMMAND",
    help="A shell command to run with $MAXGOSSIP_ESTIMATE and $MAXGOSSIP_HOLDER on each change.",
)
@option("--command-timeout", type=SECONDS, default=10.0, help="Either command is then killed.")
def command(
    value: Value | None,
    name: str | None,
    value_command: str | None,
    value_interval: float,
    on_change: str | None,
    command_timeout: float,
    log_level: str,
    log_format: str,
    **arguments: Any,
) -> None:
    """Hold a number, and learn the largest in the cluster.

    SIGTERM and Ctrl-C make a graceful departure.

    \b
    Example:
      maxgossip agent --value 42 --coordinator 127.0.0.1:7400
    """
    name = default_name() if name is None else name
    log = Log(log_level, log_format, agent=name)
    with arguments_as_options():
        first = _value("random") if value is None else value
        agent = Agent(first, name=name, on_event=log, trace=log_level == "debug", **arguments)
    source = ValueCommand(value_command, command_timeout, log) if value_command else None

    async def main() -> None:
        if source and value is None:
            # It joins only with a real value: a made-up one could become the maximum.
            agent.set_value(await source.next_value(value_interval))
        async with agent, asyncio.TaskGroup() as hooks:
            if source:
                wait = value_interval if value is None else 0
                hooks.create_task(source.feed(agent, value_interval, first_after=wait))
            if on_change:
                hooks.create_task(OnChange(on_change, command_timeout, log).follow(agent))
            await asyncio.Event().wait()

    serve(agent, main, log)
