"""Whatever line a service reads without click, click would have read alike."""

import os
import sys
from getopt import GetoptError
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maxgossip.cli import agent, coordinator, run
from maxgossip.cli.option_table import ServiceCommand, defaults, variable
from maxgossip.cli.options import click_command
from maxgossip.cli.quick_start import main, read

SERVICES = {"agent": agent.command, "run": run.command, "coordinator": coordinator.command}
ODD = ["", " ", "0", "1", "-1", "33", "true", "no", "INFO", "a=1 b=2", "--", "-", "-h", "--bind"]

every_service = pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)


def by_click(service, words, environment):
    seen = []
    command = click_command("it", ServiceCommand(service.options, seen.append, service.takes_words))
    with patch.dict(os.environ, environment, clear=True):
        command.main(list(words), standalone_mode=False)
    return seen[0]


def by_either(service, words, environment):
    """It fails where only click refuses the line."""
    try:
        quickly = read(service, words, environment)
    except (GetoptError, ValueError):
        return None
    assert defaults(service.options) | quickly == defaults(service.options) | by_click(
        service, words, environment
    )
    return quickly


def job(service):
    return ["--", "job", "--value", "-x"] if service.takes_words else []


def spellings(option, text):
    yield [option.flag, text], {}
    yield [f"{option.flag}={text}"], {}
    yield [option.flag[:-1], text], {}
    yield [option.flag], {}
    yield [], {variable(option.flag): text}


@every_service
def test_the_defaults_are_those_that_help_shows(service):
    context = click_command("it", service).make_context("it", job(service))
    context.params.pop("words", None)
    assert repr(sorted(defaults(service.options).items())) == repr(sorted(context.params.items()))


@every_service
def test_every_option_is_read_from_the_line_and_from_the_environment(service):
    for option in service.options:
        text = "true" if option.is_flag else str(option.example)
        words = [option.flag] if option.is_flag else [option.flag, text]
        if option.example is not None or option.is_flag:
            assert option.name in by_either(service, words + job(service), {})
            assert option.name in by_either(service, job(service), {variable(option.flag): text})


@every_service
def test_no_odd_text_or_spelling_is_read_otherwise(service):
    outcomes = {
        by_either(service, words + job(service), environment) is None
        for option in service.options
        for text in ODD
        for words, environment in spellings(option, text)
    }
    assert outcomes == {True, False}


@every_service
@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.data())
def test_nor_is_any_mixture(service, data):
    few = data.draw(st.lists(st.sampled_from(service.options), min_size=1, max_size=2))
    texts = [*(str(option.example) for option in few), "2", "x=y"]
    parts = [each for option in few for text in texts for each in spellings(option, text)]
    parts += [(["--"], {}), (["job"], {})]
    words, environment = [], {}
    for more, variables in data.draw(st.lists(st.sampled_from(parts), max_size=4)):
        words, environment = words + more, environment | variables
    by_either(service, words + data.draw(st.sampled_from([[], job(service)])), environment)


def test_a_later_traceback_says_nothing_of_the_hand_over_to_click(monkeypatch):
    handled = []
    monkeypatch.setattr(agent.command, "start", lambda _: handled.append(sys.exception()))
    monkeypatch.setattr(sys, "argv", ["maxgossip", "agent", "--value", "-5"])
    with pytest.raises(SystemExit):
        main()
    assert handled == [None]
