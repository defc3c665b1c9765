"""`maxgossip run`."""

import asyncio
import os
import shutil

from maxgossip.cli.agent_options import AGENT_OPTIONS, VALUE, new_agent, value_failures_option
from maxgossip.cli.failure import Failure
from maxgossip.cli.job_signals import JobSignals, parse_signal
from maxgossip.cli.narration import Narration
from maxgossip.cli.option_table import Option, Options, ServiceCommand, defaults
from maxgossip.cli.option_types import SECONDS, Choice, Parsed
from maxgossip.cli.serving import serve
from maxgossip.node.commands.job import Command, JobError
from maxgossip.protocol.settings import DEFAULT_GRACE_S
from maxgossip.protocol.wire.endpoint import Event
from maxgossip.runtime.logs import Log

OPTIONS = (
    Option(
        "--value",
        type=VALUE,
        example="42",
        help="Its priority: the best leads. With none it never does.  [default: 0]",
    ),
    Option(
        "--grace", type=SECONDS, default=DEFAULT_GRACE_S, help="From the stop signal to SIGKILL."
    ),
    Option(
        "--stop-signal",
        type=Parsed("signal", parse_signal),
        default="TERM",
        example="QUIT",
        help="Asks the command to stop. Sent to the agent, it stops that too.",
    ),
    Option(
        "--forward-hup", is_flag=True, help="Pass SIGHUP on to the command, like other signals."
    ),
    Option("--algorithm", type=Choice(["watch"]), default="watch", help="Leadership needs watch."),
    *AGENT_OPTIONS,
    value_failures_option(default=3),
)


def start(given: Options) -> None:
    """Run a command only while this agent leads its cluster.

    The command gets $MAXGOSSIP_NAME, and $MAXGOSSIP_TOKEN, which rises with each new leader. If it
    ends by itself, the agent leaves and exits with its code.

    The agent's logs go to standard error. On a terminal they are a few plain lines, unless
    --log-format is given.

    \b
    Example:
      maxgossip run --coordinator 127.0.0.1:7400 -- ./scheduler
    """
    options = defaults(OPTIONS) | given
    job = Command(options.pop("words"), options.pop("stop_signal"))
    forward_hup = options.pop("forward_hup")
    _check_command(job.words[0])
    agent, log = new_agent(0, True, options, Narration if _read_by_a_person(given) else Log)
    if options["peers"] and not (options["coordinator"] or options["bind"]):
        hint = "hosts that name each other with --peer need --bind too, or each will lead alone"
        log(Event("warning", "no_fixed_port", {"hint": hint}))
    codes: list[int | None] = []

    async def main() -> None:
        async with agent:
            # Shielded, so that at a stop the agent resigns first and that ends the command.
            codes.append(await asyncio.shield(agent.run_command(job)))

    try:
        serve(agent, main, log, JobSignals(agent, job.stop_signal, forward_hup, log).handlers)
    except JobError as error:
        raise Failure(str(error), error.exit_code) from None
    raise SystemExit(codes[0] if codes else 0)


def _read_by_a_person(given: Options) -> bool:
    return os.isatty(2) and "log_format" not in given and given.get("log_level") != "debug"


def _check_command(name: str) -> None:
    """A follower would otherwise find this out only on the day that it must take over."""
    if shutil.which(name):
        return
    if os.path.exists(name):
        cause = "it is not an executable file" if "/" in name else f"write ./{name}"
    elif " " in name:
        cause = "give its words unquoted, or after sh -c"
    else:
        cause = "there is no such file" if "/" in name else "it is not on the PATH"
    raise Failure(f"cannot run {name!r}: {cause}. See: maxgossip run --help", 2)


command = ServiceCommand(OPTIONS, start, takes_words=True)
