"""The `maxgossip` command."""

import importlib

import click

from maxgossip.cli.failure import Failure, exit_after
from maxgossip.cli.option_table import ServiceCommand
from maxgossip.cli.options import blame_negative_number, click_command, describe_usage_error

COMMANDS = (
    "demo",
    "agent",
    "run",
    "coordinator",
    "keygen",
    "status",
    "set",
    "leader",
    "switchover",
    "report",
    "view",
    "churn",
    "simulate",
    "reproduce",
    "campaign",
    "bench",
)


class _LazyGroup(click.Group):
    """Imports only the command that runs, which keeps an agent small and quick to start."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"maxgossip.cli.{cmd_name}")
        command: click.Command | ServiceCommand = module.command
        return click_command(cmd_name, command) if isinstance(command, ServiceCommand) else command

    def invoke(self, ctx: click.Context) -> object:
        words = list(ctx.args)
        try:
            return super().invoke(ctx)
        except (click.BadOptionUsage, click.NoSuchOption) as error:
            # Click's parser does not always say which command it was reading.
            if command := self.get_command(ctx, ctx.invoked_subcommand or ""):
                error.ctx = click.Context(command, ctx, ctx.invoked_subcommand)
            raise blame_negative_number(error, words) from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="maxgossip", prog_name="maxgossip")
def group() -> None:
    """Every agent knows the largest number held by an agent that is still there.

    Every option is also an environment variable: --key-file is MAXGOSSIP_KEY_FILE.
    Times are seconds.

    \b
    Example:
      maxgossip demo
    """


def main() -> None:
    exit_after(run_group)


def run_group() -> int | None:
    try:
        code: int | None = group.main(prog_name="maxgossip", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.UsageError as error:
        raise Failure(describe_usage_error(error), 2) from None
    except click.ClickException as error:
        raise Failure(error.format_message(), error.exit_code) from None
    except click.Abort:
        return 130
    return code
