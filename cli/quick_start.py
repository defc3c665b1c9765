"""Starts a service without click, which would add a tenth to the time that it takes to load.

It reads only what is beyond doubt. Help, mistakes and rare spellings go to click, so what users
may type, and what they are told, is decided there alone.
"""

import os
import sys
from collections.abc import Mapping
from getopt import GetoptError, getopt
from importlib import import_module

from maxgossip.cli.failure import exit_after
from maxgossip.cli.option_table import Option, Options, ServiceCommand, variable


def main() -> None:
    exit_after(_start)


def _start() -> int | None:
    service: ServiceCommand = import_module(f"maxgossip.cli.{sys.argv[1]}").command
    try:
        given = read(service, sys.argv[2:], os.environ)
    except (GetoptError, ValueError):
        pass  # a service that ran in here would have this error in all its tracebacks
    else:
        service.run(given)
        return 0
    from maxgossip.cli.main import run_group

    return run_group()


def read(service: ServiceCommand, words: list[str], environment: Mapping[str, str]) -> Options:
    """The options that were given. It raises GetoptError or ValueError if click must decide."""
    options = {each.flag: each for each in service.options}
    longs = [flag[2:] if each.is_flag else f"{flag[2:]}=" for flag, each in options.items()]
    pairs, rest = getopt(words, "", longs)
    typed = {word.partition("=")[0] for word in words[: len(words) - len(rest)]}
    if any(word.startswith("-") for word in typed - {"--", *options}):
        raise ValueError("getopt takes abbreviations, and click does not")
    if bool(rest) != service.takes_words:
        raise ValueError("an argument is missing, or one too many")
    given: Options = {"words": tuple(rest)} if rest else {}
    for flag, each in options.items():
        texts = [text for key, text in pairs if key == flag]
        if not texts and (text := environment.get(variable(flag))):
            texts = text.split() if each.multiple else [text]
        if texts:
            given[each.name] = _value(each, texts)
    return given


def _value(option: Option, texts: list[str]) -> object:
    if option.multiple:
        return tuple(map(option.type.parse, texts))
    if not option.is_flag:
        return option.type.parse(texts[-1])
    if texts[-1] not in ("", "1", "true"):
        raise ValueError("a variable has many more ways to say yes or no")
    return True
