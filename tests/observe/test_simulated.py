"""The report against the network simulator, which knows what really happened."""

import pytest

from maxgossip.lab.network.recording import log_to
from maxgossip.lab.network.scenario import Outcome, Scenario, run_once
from maxgossip.lab.network.world import Links
from maxgossip.protocol.settings import Settings
from tests.observe.story import departures, report_of, seconds

ALGORITHMS = ["hybrid", "timeout", "watch"]


@pytest.fixture
def simulate(tmp_path):
    """The outcome, the report, and the report without the simulator's own lines."""

    def simulate(algorithm, seed, **scenario):
        settings, outcome = Settings(name="any", algorithm=algorithm), Outcome()
        with log_to(tmp_path / "run.log") as listener:
            links = Links(0.001, loss=0.1)
            run_once(Scenario(settings, links, 10, **scenario), seed, outcome, listener)
        lines = (tmp_path / "run.log").read_text().splitlines()
        return outcome, report_of(lines), report_of(x for x in lines if '"injected"' not in x)

    return simulate


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", "123")
def test_the_bounds_of_a_kill_hold_the_truth(simulate, algorithm, seed):
    outcome, told, blind = simulate(algorithm, seed, silent_share=1)
    (exact,), (bounded,) = departures(told), departures(blind)
    took = exact["reconverge"]["max"]
    assert took == pytest.approx(outcome.intervals[0] * told["interval"], abs=1e-5)
    assert bounded["earliest"] <= exact["earliest"] <= bounded["latest"]
    assert bounded["reconverge"]["min"] <= took <= bounded["reconverge"]["max"]
    assert blind["holder"] == told["holder"] and blind["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("fault", ["pause", "partition"])
def test_a_pause_or_a_partition_is_no_death(simulate, algorithm, fault):
    outcome, _, blind = simulate(algorithm, "1", leavers=0, duration=11, **{fault: 15})
    assert not departures(blind)
    assert blind["spurious_resets"]["total"] == outcome.spurious_resets > 0


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "counter"])
def test_under_churn_no_death_is_invented_or_misplaced(simulate, algorithm):
    outcome, told, blind = simulate(algorithm, "1", churn=3, duration=40, silent_share=0.5)
    assert told["spurious_resets"]["total"] == outcome.spurious_resets
    real = {event["agent"]: event["earliest"] for event in departures(told)}
    inferred = [event for event in departures(blind) if event["kind"] == "silent"]
    assert inferred
    for event in inferred:
        assert event["earliest"] <= real[event["agent"]] <= (event["latest"] or blind["end"])


@pytest.mark.parametrize("death", ["crash", "lost-host"])
@pytest.mark.parametrize("seed", "123")
def test_under_watch_the_logs_alone_bound_a_kill_within_a_second(simulate, death, seed):
    _, told, blind = simulate("watch", seed, silent_share=1, death=death)
    (exact,), (bounded,) = departures(told), departures(blind)
    earliest, latest = seconds(bounded["earliest"]), seconds(bounded["latest"])
    assert earliest <= seconds(exact["earliest"]) <= latest < earliest + 1


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_when_half_are_killed_no_survivor_is_called_wrong(simulate, algorithm):
    _, told, blind = simulate(algorithm, "1", silent_share=1, leavers=5)
    assert (blind["present"], blind["disagreeing"], blind["holder"]) == (5, [], told["holder"])
