import json
import os
import subprocess
import sys
from random import Random

import pytest
from click.testing import CliRunner

from maxgossip.cli.report import command as report
from maxgossip.cli.simulate import command
from maxgossip.lab.network.score import Score
from maxgossip.lab.network.world import Links
from tests.machines import settled

FAULTS = "--loss 0.2 --duplication 0.1 --jitter 0.05 --partition 2 --one-way --pause 1 --churn 1"


def simulate(arguments):
    result = CliRunner().invoke(command, f"--network --json {arguments}")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("algorithm", ["hybrid", "watch"])
@pytest.mark.slow
def test_a_seed_replays_to_the_byte_in_another_process(algorithm, tmp_path):
    def log(seed, hash_seed):
        path = tmp_path / "run.log"
        arguments = (
            f"simulate --network --algorithm {algorithm} {FAULTS} --duration 5 --seed {seed}"
        )
        subprocess.run(
            [sys.executable, "-m", "maxgossip", *arguments.split(), "--log-file", path],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
            check=True,
        )
        return path.read_bytes()

    assert log(1, "1") == log(1, "2") != log(2, "1")


def test_report_reads_its_logs_and_finds_the_same_time(tmp_path):
    log, plot = tmp_path / "run.log", tmp_path / "run.png"
    result = simulate(f"--silent-share 1 --runs 1 --log-file {log} --plot {plot}")
    reported = json.loads(CliRunner().invoke(report, [str(log), "--json"]).stdout)
    seconds = pytest.approx(result["intervals"]["median"] * result["interval"], abs=1e-5)
    assert reported["events"][-1]["reconverge"] == {"min": seconds, "max": seconds}
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_run_that_cannot_reconverge_is_counted_as_unfinished():
    result = simulate("--algorithm counter --silent-share 1 --runs 2 --agents 5")
    assert (result["unfinished"], result["intervals"]["median"]) == (2, None)


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ("--loss 0.1", "--loss"),
        ("--algorithm watch", "--algorithm"),
        ("--network --tie keep", "--tie"),
        ("--network --algorithm classic", "--algorithm"),
        ("--network --leavers 25", "--leavers"),
        ("--network --smoothing 1e9", "--smoothing"),
    ],
)
def test_an_option_that_would_have_no_effect_is_refused(arguments, flag):
    result = CliRunner().invoke(command, arguments)
    assert (result.exit_code, flag in result.output) == (2, True)


def test_links_lose_double_and_reorder_as_asked():
    cluster = settled("hybrid", 20)
    world = cluster.world
    world.links = Links(0.01, jitter=0.5, loss=0.3, duplication=0.2)
    arrivals, datagrams, deliver = [], world.datagrams, world.deliver
    world.deliver = lambda *args: (arrivals.append(world.now + args[-1]), deliver(*args))
    cluster.run(200)
    assert len(arrivals) / (world.datagrams - datagrams) == pytest.approx(0.7 * 1.2, rel=0.03)
    assert arrivals != sorted(arrivals)


def test_the_running_score_equals_one_counted_afresh():
    rng, score = Random(1), Score()
    values, estimates, right, error = {}, {}, 0, 0
    for now in range(2000):
        agent, number = rng.randrange(6), rng.randint(-4, 4)
        if agent in values and rng.random() < 0.6:
            estimates[agent] = number
            score.set_estimate(agent, number, now)
        elif agent in values and rng.random() < 0.5:
            del values[agent], estimates[agent]
            score.set_value(agent, None, now)
        else:
            values[agent] = number
            estimates.setdefault(agent, number)
            score.set_value(agent, number, now)
        right += sum(y == max(values.values()) for y in estimates.values())
        error += sum(abs(y - max(values.values())) for y in estimates.values())
    score.advance(2000)
    assert (score.right_seconds, score.error_seconds) == (right, error)
