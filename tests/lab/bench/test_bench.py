import json
import os
import shutil
import signal
from random import Random

import pytest

from maxgossip.lab.bench import systems
from maxgossip.lab.bench.results import ROWS
from maxgossip.lab.bench.run import Benchmark, Plan
from maxgossip.lab.bench.trials import Trials
from maxgossip.lab.local.namespace import why_no_namespace
from tests.processes import maxgossip, read_until, survivors

pytestmark = pytest.mark.cluster


async def measure(system, rows, *, trials=1, interval=0.05, size=3):
    benchmark = Benchmark(Plan([system], [size], rows, trials, interval, 10, 1), lambda _: None)
    await benchmark.run()
    assert not any("error" in run for run in benchmark.results["runs"])
    return benchmark.results


@pytest.mark.netns
async def test_every_row_is_measured_for_a_peer():
    if reason := why_no_namespace():
        pytest.skip(reason)
    (run,) = (await measure("kinship-tuned", ROWS))["runs"]
    for row in ("kill", "stop", "arrival"):
        (trial,) = run[row]
        assert 0 < trial["first_move"] <= trial["seconds"]
        assert trial["moved"] == 2
    assert run["traffic"]["packets"] > 0 < run["traffic"]["busiest_packets"]
    assert run["usage"]["coordinator_rss_mib"] == 0 < run["usage"]["rss_mib"]
    assert run["loss"]["30"]["share_lost"] > 0
    assert run["pause"]["longest"] < run["kill"][0]["first_move"]


async def test_counter_is_given_up_after_one_kill_and_the_trials_go_on():
    (run,) = (await measure("counter", ["kill", "arrival"], trials=2, interval=0.02))["runs"]
    assert [trial["seconds"] for trial in run["kill"]] == [None]
    assert [trial["seconds"] > 0 for trial in run["arrival"]] == [True, True]


async def test_a_pause_that_moves_an_estimate_is_not_counted_as_sat_out():
    async with systems.new_cluster("timeout", 0.02) as cluster:
        trials = Trials(cluster, 3, 0.02, Random(1))
        await trials.form()
        pause = await trials.longest_pause([{"first_move": 0.7}], intervals=10)
    assert not pause["trials"][0]["sat_out"]
    assert (pause["longest"] or 0) < pause["trials"][0]["seconds"]


@pytest.mark.skipif(not shutil.which("serf"), reason="Serf is not installed")
async def test_serf_is_followed_through_joins_and_a_leave():
    async with systems.new_cluster("serf", 1.0) as cluster:
        low, high = await cluster.start_all([1, 2])
        await cluster.wait_for(cluster.at_rest, 60)
        assert low.estimate == 2
        # Serf handles SIGTERM only from a moment after it says that it is up.
        await cluster.wait_for(lambda: "Received event" in high.last_lines[-1], 60)
        cluster.stop(high)
        await cluster.converged(60)
        assert low.estimate == 1
        assert "EventMemberLeave" in " ".join(low.last_lines)


async def test_without_tools_the_other_rows_run_and_the_gaps_are_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    results = await measure("watch", ["rest", "loss"])
    (run,) = results["runs"]
    assert run["usage"]["coordinator_rss_mib"] > 0
    assert not {"traffic", "loss"} & set(run)
    assert "need a network namespace, and" in results["missing"][0]
    assert "serf is left out: it is not installed" in (await measure("serf", []))["missing"][0]


def test_serf_is_left_out_at_an_interval_that_it_cannot_run(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: name)
    assert systems.why_left_out("serf", 1.0) is None
    assert "fixed at 1 s" in systems.why_left_out("serf", 0.2)


def test_ctrl_c_keeps_the_trials_so_far_and_leaves_no_process(tmp_path):
    options = ("--system=watch", "--row=stop", "--agents=3", "--interval=0.05", "--trials=1000")
    with maxgossip("bench", *options, "--out", tmp_path) as bench:
        read_until(bench.stderr, "stop 2 of")
        os.killpg(bench.pid, signal.SIGINT)
        table, _ = bench.communicate(timeout=60)
        assert (bench.returncode, survivors(bench)) == (130, [])
    assert "holder stopped, median" in table
    assert "cut short" in table
    assert json.loads((tmp_path / "bench.json").read_text())["runs"][0]["stop"][0]["seconds"] > 0
