"""Programs and scripts that were written against the released commit keep working."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.compatibility.installations import CURRENT, planted
from tests.deploy.engine import run

HERE = Path(__file__).parent


def surface(installation):
    return set(run(*installation.python, HERE / "surface.py").stdout.splitlines())


@pytest.fixture(scope="module")
def surfaces(released, tmp_path_factory):
    """Side by side, since each mostly waits for its first `status` lines."""
    renamed = planted(
        tmp_path_factory.mktemp("renamed"), "protocol/paper/exchange.py", "leaver_kappa=", "theirs="
    )
    with ThreadPoolExecutor() as pool:
        return list(pool.map(surface, (released, CURRENT, renamed)))


def test_every_released_option_argument_route_metric_and_log_field_is_still_offered(surfaces):
    offered, current, _ = surfaces
    assert sorted(offered - current) == []


def test_a_renamed_log_field_is_noticed(surfaces):
    offered, _, renamed = surfaces
    assert "field departure_received.leaver_kappa" in offered - renamed


def test_the_comparison_covers_all_that_the_release_documented(surfaces, released):
    docs = released.path.parent / "source" / "docs"

    def first_cells(text, heading):
        tables = re.findall(rf"^\| {heading}.*\n.*\n((?:\|.*\n)+)", text, re.M)
        cells = (row.split("|")[1] for table in tables for row in table.splitlines())
        return {name for cell in cells for name in re.findall("`(.*?)`", cell)}

    def provoked(kind, word):
        return {fact.split()[word] for fact in surfaces[0] if fact.startswith(kind)}

    events = first_cells((docs / "logs.md").read_text(), r"event \| when")
    assert events - provoked("event", 1) == {"internal_error"}
    commands = (docs / "commands.md").read_text()
    assert {f"maxgossip_{name}" for name in first_cells(commands, "metric")} == provoked(
        "metric", 2
    )
    assert {route.split()[1] for route in first_cells(commands, "route")} == {
        path.partition(".")[0] for path in provoked("route", 3)
    }
    assert first_cells(commands, "variable") == provoked("hook", 1)


def test_a_program_that_uses_the_whole_released_api_runs(released, tmp_path):
    (tmp_path / "key").write_text(run(*released.maxgossip, "keygen").stdout)
    for installation in (released, CURRENT):
        done = run(*installation.python, HERE / "released_api.py", tmp_path / "key")
        assert done.stdout == "ran to the end\n" and "Traceback" not in done.stderr
