import shlex
import sys

import click
import pytest

from maxgossip.cli.main import COMMANDS, group, main


@pytest.fixture
def run(monkeypatch, capfd):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["maxgossip", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    return run


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_every_help_has_an_example_that_parses(name, run, tmp_path, monkeypatch):
    code, text, _ = run(f"{name} --help")
    examples = text.partition("Example")[2].partition("Options:")[0].splitlines()
    examples = [line.partition("maxgossip ")[2] for line in examples if "maxgossip " in line]
    assert code == 0 and examples
    monkeypatch.chdir(tmp_path)
    for example in examples:
        command, *words = shlex.split(example.partition(">")[0].removesuffix(")"))
        parser = group.get_command(None, command)
        parser.make_parser(click.Context(parser)).parse_args(words)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_an_environment_variable(name):
    options = [p for p in group.get_command(None, name).params if isinstance(p, click.Option)]
    expected = ["MAXGOSSIP_" + p.opts[0][2:].upper().replace("-", "_") for p in options]
    assert [option.envvar for option in options] == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("agent --value nan", "finite"),
        ("agent --value 9223372036854775808", "64-bit"),
        ("agent --value 1,5", "not a number"),
        ("agent --coordinator localhost:", "port"),
        ("agent --peer ::1:7400", "IPv6"),
        ("agent --bind 127.0.0.1:99999", "port"),
        ("agent --algorithm classic", "hybrid"),
        ("agent --interval 0", "from 0.005"),
        ("agent --interval 1ms", "from 0.005"),
        ("agent --interval 2d", "ms, s, m or h"),
        ("agent --interval", "requires an argument"),
        ("agent --smoothing -3", "below zero"),
        ("agent --threshold 1.5", "whole number"),
        ("agent --name '\x1b[2J'", "printable"),
        ("agent --key-file no-such-file", "cannot read"),
        ("coordinator --http https://localhost", "http://HOST:PORT"),
        ("coordinator --log-level loud", "debug"),
        ("simulate --churn -0.5", "below zero"),
    ],
)
def test_a_bad_option_gets_one_line_with_the_cause_and_an_example(line, cause, run):
    code, out, err = run(line)
    flag = line.split()[1]
    assert (code, out) == (2, "")
    assert err.startswith(f"maxgossip: {flag}: ") and err[:-1].isprintable()
    assert cause in err and f"Example: {flag} " in err


def test_an_unknown_option_gets_a_suggestion(run):
    code, _, err = run("agent --intervall 1")
    assert code == 2 and "--interval" in err.replace("--intervall", "")
