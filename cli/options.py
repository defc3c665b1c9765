"""Options for click that are environment variables too, and whose errors end in an example."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from maxgossip.cli.option_table import ServiceCommand, complaint, variable
from maxgossip.cli.option_types import Choice, IntRange, OptionType, Parsed

F = TypeVar("F", bound=Callable[..., Any])


class _Option(click.Option):
    def __init__(self, *args: Any, example: str | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.example = example


class _Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only in newer clicks
    def __init__(self, parsed: Parsed) -> None:
        self.name = parsed.name
        self._parse = parsed.parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


def click_type(ours: OptionType) -> Any:
    match ours:
        case Choice():
            return click.Choice(ours.choices, ours.case_sensitive)
        case IntRange():
            return click.IntRange(ours.low, ours.high)
        case Parsed():
            return _Parsed(ours)


def option(flag: str, *names: str, **kwargs: Any) -> Callable[[F], F]:
    """`click.option`, with `example=` for errors. Without one, an error shows the default."""
    kwargs.setdefault("show_default", True)
    if isinstance(kwargs.get("type"), OptionType):
        kwargs["type"] = click_type(kwargs["type"])
    return click.option(flag, *names, cls=_Option, envvar=variable(flag), **kwargs)


def click_command(name: str, service: ServiceCommand) -> click.Command:
    def run(**values: Any) -> None:
        source = click.get_current_context().get_parameter_source
        service.run({k: v for k, v in values.items() if source(k) is not ParameterSource.DEFAULT})

    command = click.Command(name, callback=run, help=service.start.__doc__)
    if service.takes_words:
        command.allow_interspersed_args = False
        click.argument("words", nargs=-1, required=True, metavar="-- COMMAND...")(command)
    for each in service.options:
        option(each.flag, each.name, **each.keywords)(command)
    return command


def bad_option(flag: str, cause: str) -> click.BadParameter:
    """The error for an option that is wrong only in the light of others, or of the machine."""
    ctx = click.get_current_context()
    return click.BadParameter(cause, ctx, _find(ctx, flag))


def blame_negative_number(error: click.UsageError, words: list[str]) -> click.UsageError:
    """After an option whose value may be left out, click takes `-3` for another option."""
    if isinstance(error, click.NoSuchOption) and error.ctx:
        for flag, word in pairwise(words):
            param = _find(error.ctx, flag)
            if param and word[:2] == error.option_name and word[1] in "0123456789.":
                return click.BadParameter(f"{word!r:.60} is below zero", error.ctx, param)
    return error


def describe_usage_error(error: click.UsageError) -> str:
    """One line: the option, the cause and an example."""
    ctx = error.ctx
    param = getattr(error, "param", None)
    if ctx and isinstance(error, click.BadOptionUsage):
        param = _find(ctx, error.option_name)
    if not isinstance(param, _Option):
        message = " ".join(error.format_message().split())
        return f"{message} See: {ctx.command_path if ctx else 'maxgossip'} --help"
    example = None if param.is_flag else param.example or param.to_info_dict()["default"]
    return complaint(param.opts[0], error.message or "it is required", example)


def _find(ctx: click.Context, flag: str) -> click.Parameter | None:
    return next((param for param in ctx.command.params if flag in param.opts), None)
