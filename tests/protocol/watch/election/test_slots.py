"""A schedule on the simulated network, with a slot every 10 s."""

from datetime import UTC

import pytest

from maxgossip.lab.network import cluster as simulated
from maxgossip.lab.network.kernels import watch_of
from maxgossip.node.timetable import Every
from tests.protocol.watch.election.test_named import leaders, led


class Scheduled:
    def __init__(self):
        self.cluster, self.begun, self.ends = led(), [], True
        self.cluster.world.after_step = self._step
        for agent in self.cluster.agents:
            watch_of(agent.machine).election.slots.follow(Every(UTC, 10_000))

    def _step(self, host):
        if host in self.cluster.agents and (slots := watch_of(host.machine).election.slots).due:
            self.begun.append(slots.begin() // 1000 - 10**9)
            if self.ends:
                slots.end("succeeded")

    def until(self, time):
        self.cluster.world.run(time - self.cluster.world.now)
        return self.begun

    def skipped(self):
        lines = self.cluster.listener.of("slot_skipped")
        return [line["reason"] for line in lines if line["reason"] != "unknown"]


@pytest.mark.parametrize(
    ("step", "slots", "skipped"),
    [(-20, [10, 20, 30], []), (40, [10, 20, 60, 70, 80, 90], ["superseded"])],
)
def test_a_step_of_every_wall_clock_repeats_no_slot(step, slots, skipped, monkeypatch):
    run = Scheduled()
    run.until(25)
    monkeypatch.setattr(simulated, "EPOCH_S", simulated.EPOCH_S + step)
    run.until(26)
    run.cluster.stop(leaders(run.cluster)[0])
    assert (run.until(55), run.skipped()) == (slots, skipped)


def test_a_slot_that_falls_in_a_handover_runs_late_once():
    run = Scheduled()
    run.until(18)
    run.cluster.lose(leaders(run.cluster)[0])
    assert run.until(35) == [10, 20, 30]
    assert 2 < run.cluster.listener.of("run_started")[1]["late"] < 4


def test_a_run_that_lasts_costs_a_slot_and_holds_a_better_agent_back():
    run = Scheduled()
    run.ends = False
    run.until(11)
    (leader,) = leaders(run.cluster)
    better = run.cluster.start(99)
    assert (run.until(25), run.skipped(), leaders(run.cluster)) == ([10], ["running"], [leader])
    watch_of(leader.machine).election.slots.end("succeeded")
    run.until(26)
    assert leaders(run.cluster) == [better]
