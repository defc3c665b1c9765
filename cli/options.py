"""Options that are environment variables too, and whose errors end in an example."""

import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import click

from maxgossip.protocol.settings import LONGEST_S, SHORTEST_S

F = TypeVar("F", bound=Callable[..., Any])

_LABELS = ("--name", "--cluster")
_TIME_PART = r"\s*(\d{1,12}(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*"
_UNIT_MS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1000),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60_000),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3_600_000),
}


class _Option(click.Option):
    def __init__(self, *args: Any, example: str | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.example = example


def option(flag: str, *names: str, **kwargs: Any) -> Callable[[F], F]:
    """`click.option`, with `example=` for errors. Without one, an error shows the default."""
    variable = "MAXGOSSIP_" + flag.removeprefix("--").upper().replace("-", "_")
    kwargs.setdefault("show_default", True)
    if flag in _LABELS:
        kwargs.setdefault("type", Parsed("text", utf8))
    return click.option(flag, *names, cls=_Option, envvar=variable, **kwargs)


class Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only in newer clicks
    """An option read by a function that raises ValueError with the cause."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


def number(name: str, low: float, high: float) -> Parsed:
    """A float within bounds. `click.FloatRange` would let NaN through. Seconds may have units."""

    def parse(text: str) -> float:
        try:
            parsed = float(text)
        except ValueError:
            parsed = _duration(text) if name == "seconds" else math.nan
        if not low <= parsed <= high:
            unit = " seconds, or such a time in ms, s, m or h" if name == "seconds" else ""
            raise ValueError(f"{text!r:.60} is not a number from {low:g} to {high:g}{unit}")
        return parsed

    return Parsed(name, parse)


def _duration(text: str) -> float:
    """The seconds in `500ms`, `2 s` or `1m30s`, or NaN."""
    parts, rest = re.findall(_TIME_PART, text.lower()), re.sub(_TIME_PART, "", text.lower())
    if rest or not parts or any(unit not in _UNIT_MS for _, unit in parts):
        return math.nan
    return sum(float(amount) * _UNIT_MS[unit] for amount, unit in parts) / 1000


def utf8(text: str) -> str:
    """Bytes that mean nothing in the locale, as in C's, are read as the wire has them."""
    return text.encode(errors="surrogateescape").decode(errors="surrogateescape")


def _token(text: str) -> str:
    token = text.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise ValueError("it must be printable ASCII")
    return token


SECONDS = number("seconds", SHORTEST_S, LONGEST_S)
TOKEN = Parsed("token", _token)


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
    flag = param.opts[0]
    cause = " ".join(error.message.split()).rstrip(".") or "it is required"
    example = param.example or param.to_info_dict()["default"]
    shown = flag if param.is_flag or example is None else f"{flag} {example}"
    return f"{flag}: {cause}. Example: {shown}"


def _find(ctx: click.Context, flag: str) -> click.Parameter | None:
    return next((param for param in ctx.command.params if flag in param.opts), None)
