"""What `watch` promises. The interval is 1 s, so times are intervals too."""

from statistics import median

import pytest

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.lab.network.scenario import Outcome, Scenario, run_once
from maxgossip.lab.network.world import Links
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.values import INT64_MAX
from maxgossip.protocol.watch.messages import Notice, Push
from tests.machines import STRANGER, codec, settled, stays_right


def name(agent):
    return agent.machine.settings.name


def holders(cluster):
    return {agent.machine.status()["holder"] for agent in cluster.agents}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agents", "how", "leavers", "most"),
    [
        (2, "lose", 1, 2.5),
        (25, "lose", 1, 2.5),
        (25, "lose", 3, 2.5),
        (25, "kill", 3, 0.5),
        (25, "stop", 1, 0.5),
        (25, "stop", 3, 0.5),
    ],
)
def test_failover_is_quick_and_has_no_dip(agents, how, leavers, most):
    times = []
    for seed in range(5):
        cluster = settled("watch", agents, seed)
        for agent in cluster.ranked()[:leavers]:
            getattr(cluster, how)(agent)
        times.append(cluster.converge(20))
        cluster.run(15)
        assert (cluster.score.dips, cluster.score.all_right) == (0, True)
    assert median(times) <= most


@pytest.mark.slow
def test_failover_and_the_holders_load_do_not_grow_with_the_cluster():
    measured = {}
    for agents in (25, 100, 500):
        cluster = settled("watch", agents)
        world, holder = cluster.world, cluster.ranked()[0]
        world.largest, datagrams, load = 0, world.datagrams, holder.sent + holder.received
        cluster.run(2000 / agents + 4)
        seconds = 2000 / agents + 4
        assert (world.datagrams - datagrams) / seconds / agents <= (3 if agents == 25 else 2.45)
        measured[agents] = (holder.sent + holder.received - load) / seconds, world.largest
        cluster.kill(holder)
        assert cluster.converge(3.5) is not None
    assert measured[500][0] < 1.5 * measured[25][0]
    assert measured[500][1] < 1.5 * measured[25][1]


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_the_departure_of_another_agent_moves_no_estimate(how):
    cluster = settled("watch")
    for rank in (1, 3, 8):
        getattr(cluster, how)(cluster.ranked()[rank])
        cluster.run(20)
    assert cluster.score.moves == 0
    best = [name(agent) for agent in cluster.ranked()[1:4]]
    for agent in cluster.agents:
        assert [each["name"] for each in agent.machine.status()["runners_up"]] == best


def test_a_dead_runner_up_with_nobody_below_it_is_given_up_too():
    cluster = settled("watch", 3)
    cluster.kill(cluster.ranked()[-1])
    cluster.run(15)
    assert [len(agent.machine.status()["runners_up"]) for agent in cluster.agents] == [1, 1]


@pytest.mark.parametrize("seed", range(30))
def test_it_recovers_from_the_best_six_dying_at_once(seed):
    cluster = settled("watch", 25, seed)
    cluster.run(seed / 2)  # early on, and at rest
    for agent in cluster.ranked()[:6]:
        cluster.lose(agent)
    assert stays_right(cluster, within=5)


def test_suspicions_and_verdicts_name_who_raised_them():
    cluster = settled("watch")
    holder, *watchers = cluster.ranked()[:4]
    cluster.lose(holder)
    cluster.run(5)
    suspicions, verdicts = cluster.listener.of("suspicion"), cluster.listener.of("verdict")
    suspecters = {line["agent"] for line in suspicions if line["raised_by"] == line["agent"]}
    assert len(suspecters) == len(suspicions) < 8  # the watchers, and a few spot checks
    assert suspecters >= set(map(name, watchers))
    assert sorted(line["agent"] for line in verdicts) == sorted(map(name, cluster.agents))
    assert {line["raised_by"] for line in verdicts} <= suspecters
    assert {(line["subject"], line["cause"]) for line in verdicts} == {(name(holder), "silent")}


@pytest.mark.slow
def test_no_false_drop_in_100_000_agent_intervals_at_30_percent_loss():
    cluster = settled("watch", 25)
    cluster.world.links = Links(0.005, loss=0.3)
    cluster.run(4000)
    assert cluster.score.moves == 0
    assert cluster.listener.of("suspicion_cleared")


@pytest.mark.slow
@pytest.mark.parametrize("length", [1.7, 2, 2.3, 5, 11.7, 13, 40])
@pytest.mark.parametrize("watchers_with_holder", [0, 3])
def test_a_healed_partition_causes_no_dip(length, watchers_with_holder):
    cluster = settled("watch")
    ranked = cluster.ranked()
    side = ranked[: 1 + watchers_with_holder] + ranked[-3:]
    cluster.partition(side)
    cluster.run(length)
    cluster.heal()
    cluster.run(0.3)  # a check that was under way may still end badly on the far side
    cluster.score.restart(cluster.world.now)
    assert stays_right(cluster, within=10)
    assert cluster.score.dips == 0
    moved = {line["agent"] for line in cluster.listener.of("estimate")}
    assert moved.isdisjoint(map(name, side))


def test_each_side_of_a_partition_has_a_holder():
    cluster = settled("watch")
    ranked = cluster.ranked()
    cluster.partition(ranked[::2])
    cluster.run(5)
    assert holders(cluster) == {name(ranked[0]), name(ranked[1])}


def test_a_broken_link_to_the_holder_is_bridged_by_other_agents():
    cluster = settled("watch", 25)
    holder, *watchers = (agent.address for agent in cluster.ranked()[:4])
    cluster.world.cut = lambda a, b: holder in (a, b) and (a in watchers or b in watchers)
    cluster.run(100)
    assert (cluster.score.moves, cluster.listener.of("verdict")) == (0, [])


def test_a_watcher_that_hears_nobody_drops_the_holder_for_itself_alone():
    cluster = settled("watch")
    deaf = cluster.ranked()[1]
    cluster.world.cut = lambda _, to: to == deaf.address
    cluster.run(30)
    assert {line["agent"] for line in cluster.listener.of("estimate")} == {name(deaf)}
    own = [line for line in cluster.listener.of("verdict") if line["raised_by"] == name(deaf)]
    assert {(line["agent"], line["cause"]) for line in own} == {(name(deaf), "isolated")}
    cluster.heal()
    assert stays_right(cluster, within=5)


@pytest.mark.parametrize(("failure_timeout", "pause"), [(None, 1.2), (10, 9)])
def test_a_pause_within_the_failure_timeout_is_sat_out(failure_timeout, pause):
    cluster = settled("watch", failure_timeout=failure_timeout)
    holder = cluster.ranked()[0]
    cluster.world.pause(holder)
    cluster.run(pause)
    cluster.world.resume(holder)
    cluster.run(10)
    assert cluster.score.moves == 0
    cluster.lose(holder)
    assert pause < cluster.converge(20) < 1.3 * pause + 1


@pytest.mark.parametrize("suspended", [False, True])
def test_a_holder_that_was_given_up_in_a_pause_comes_back_at_once(suspended):
    cluster = settled("watch")
    holder = cluster.ranked()[0]
    cluster.world.pause(holder)
    cluster.run(20)
    assert name(holder) not in {line["holder"] for line in cluster.listener.of("estimate")}
    cluster.world.resume(holder, suspended=suspended)
    assert stays_right(cluster, within=2)
    assert {line["agent"] for line in cluster.listener.of("refuted")} == {name(holder)}


def test_an_owner_outlives_a_verdict_that_no_stamp_can_beat():
    cluster = settled("watch")
    holder, other = cluster.ranked()[:2]
    verdict = Notice(holder.machine.algorithm.table.own.member.id, INT64_MAX, 0, None, "x")
    cluster.world.deliver(codec("watch").encode(Push([], [verdict])), STRANGER, other.address)
    cluster.run(5)
    assert stays_right(cluster, within=0)


@pytest.mark.parametrize("new_value", [245, 225, 5], ids=["still first", "third", "last"])
def test_a_holder_that_lowers_its_value_is_followed_within_two_intervals(new_value):
    cluster = settled("watch", 25)
    cluster.set_value(cluster.ranked()[0], new_value)
    assert stays_right(cluster, within=2)
    assert cluster.score.dips == 0


def test_an_agent_that_missed_a_lowering_does_not_bring_the_old_value_back():
    cluster = settled("watch", 25)
    holder, *_, absent = cluster.ranked()
    cluster.partition([absent])
    cluster.set_value(holder, 5)
    cluster.run(6)
    cluster.heal()
    cluster.listener.clear()
    assert stays_right(cluster, within=3)
    assert {line["agent"] for line in cluster.listener.of("estimate")} == {name(absent)}


@pytest.mark.slow
def test_values_that_change_all_the_time_are_tracked_at_a_bounded_cost():
    cluster = settled("watch", 25)
    world, datagrams = cluster.world, cluster.world.datagrams
    for _ in range(1500):  # each agent about once an interval
        agent = cluster.rng.choice(cluster.agents)
        cluster.set_value(agent, agent.machine.value + cluster.rng.uniform(-10, 10))
        cluster.run(0.04)
    cluster.score.advance(world.now)
    assert cluster.score.right_seconds / cluster.score.agent_seconds > 0.8
    assert (world.datagrams - datagrams) / cluster.score.agent_seconds < 20
    assert stays_right(cluster, within=5)


def test_equal_values_have_one_holder_and_its_loss_moves_no_estimate():
    cluster = SimulatedCluster(Settings("a", algorithm="watch"), 1)
    cluster.start_all([7] * 20)
    cluster.run(10)
    (first,) = holders(cluster)
    assert [name(each) for each in cluster.agents if each.machine.algorithm.belief().is_holder] == [
        first
    ]
    cluster.kill(next(agent for agent in cluster.agents if name(agent) == first))
    cluster.run(3)
    assert len(holders(cluster) - {first}) == len(holders(cluster)) == 1
    assert cluster.score.moves == 0


@pytest.mark.slow
def test_many_agents_starting_in_one_instant_accuse_nobody():
    cluster = settled("watch", 2)
    for value in range(100, 400):
        cluster.start(value)
    assert cluster.converge(5) is not None
    cluster.run(5)
    assert cluster.listener.of("suspicion") == []


@pytest.mark.slow
@pytest.mark.parametrize(("round_trip", "failure_timeout"), [(1.3, None), (3, 6)])
def test_round_trips_shorter_than_the_failure_timeout_cause_no_drop(round_trip, failure_timeout):
    cluster = settled("watch", links=Links(round_trip / 2), failure_timeout=failure_timeout)
    cluster.run(100)
    assert cluster.score.moves == 0
    cluster.kill(cluster.ranked()[0])
    cluster.run(20)
    assert stays_right(cluster, within=0)


@pytest.mark.slow
def test_under_churn_agents_are_right_98_percent_of_the_time():
    settings, outcome = Settings("a", algorithm="watch", interval=1), Outcome()
    scenario = Scenario(settings, Links(0.005), 25, 0, silent_share=0.5, churn=5, duration=1500)
    run_once(scenario, "1", outcome)
    assert outcome.replacements > 250
    assert outcome.right_seconds / outcome.agent_seconds >= 0.98
