"""Named voters on the simulated network, at the default settings."""

import pytest

from maxgossip.coordinator import leases
from maxgossip.lab.network.cluster import EPOCH_S, SimulatedCluster
from maxgossip.lab.network.kernels import watch_of
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.wire.addresses import format_address
from tests.machines import STRANGER, Journal

LEASE = 5


def voters(count=3):
    settings = Settings("agent", algorithm="watch", strict_lease=True)
    cluster = SimulatedCluster(settings, 1, coordinators=0, listener=Journal())
    for _ in range(count):
        cluster.start_voter()
    return cluster


def leaders(cluster):
    now = cluster.world.time_of
    return [each for each in cluster.agents if watch_of(each.machine).election.token(now(each))]


def wait(cluster, seconds, until=None):
    def look():
        assert len(leaders(cluster)) <= 1
        return until and until()

    return cluster.world.run(seconds, look)


def led(agents=3):
    cluster = voters()
    cluster.start_all(range(agents))
    assert wait(cluster, 6, lambda: leaders(cluster))
    wait(cluster, 2)
    return cluster


def troubles(cluster):
    return {line["reason"] for line in cluster.listener.of("voter_trouble")}


def test_a_new_cluster_waits_one_lease_and_says_how_long_is_left():
    cluster = led()
    (first,) = cluster.listener.of("leading")
    assert LEASE <= first["at"] < 5.5 and leaders(cluster) == cluster.ranked()[:1]
    assert any("s are left" in line["hint"] for line in cluster.listener.of("waiting"))


@pytest.mark.parametrize(("how", "least", "most"), [("stop", 0, 0.05), ("lose", 4.5, 5.5)])
def test_a_stop_frees_named_voters_at_once_and_a_lost_host_after_the_lease(how, least, most):
    cluster = led()
    began = cluster.world.now
    getattr(cluster, how)(leaders(cluster)[0])
    assert wait(cluster, most, lambda: leaders(cluster)) and cluster.world.now - began >= least


def test_replicas_that_are_added_beside_a_minority_of_voters_never_lead():
    cluster = led()
    before = leaders(cluster)
    cluster.partition([cluster.coordinators[0], *cluster.start_all(range(10, 17))])
    wait(cluster, 4 * LEASE)
    assert leaders(cluster) == before and "silent" in troubles(cluster)


def test_a_rolling_restart_of_voters_and_workers_never_has_none_for_longer_than_a_lease():
    cluster = led(4)
    for voter in list(cluster.coordinators):
        cluster.start_voter(voter.address)
        assert not wait(cluster, 1, lambda: not leaders(cluster))
    for agent in cluster.ranked():
        cluster.stop(agent)
        cluster.start(agent.machine.value)
        assert wait(cluster, LEASE, lambda: leaders(cluster))
        wait(cluster, 1)


def test_restarted_named_voters_wait_out_a_leader_that_is_cut_off():
    cluster = led()
    cluster.partition(old := leaders(cluster))
    for voter in list(cluster.coordinators):
        cluster.start_voter(voter.address)
    assert wait(cluster, 2 * LEASE, lambda: leaders(cluster) not in ([], old))


def test_with_only_the_voters_port_open_one_leads_and_all_know_who():
    cluster = voters()
    open_to = {each.address for each in cluster.coordinators}
    cluster.world.cut = lambda source, to: not {source, to} & open_to
    cluster.start_all(range(3))
    wait(cluster, 3 * LEASE)
    (leader,) = leaders(cluster)
    known = {line["agent"]: line["leader"] for line in cluster.listener.of("leader")}
    assert list(known.values()) == [leader.machine.settings.name] * 3
    cluster.stop(leader)
    assert wait(cluster, LEASE, lambda: leaders(cluster))


@pytest.mark.parametrize(("keeps", "may_lead"), [(3, True), (2, False)])
def test_a_list_with_one_entry_more_may_lead_and_one_with_an_entry_swapped_may_not(keeps, may_lead):
    cluster = led()
    before, names = leaders(cluster), cluster.settings.voters[:keeps]
    names += (format_address(cluster.start_voter().address),)
    other = cluster.start(99, voters=names, coordinators=names)
    wait(cluster, 3 * LEASE)
    assert leaders(cluster) == ([other] if may_lead else before)
    assert "other_list" in troubles(cluster)


def test_an_agent_without_voters_does_not_lead_beside_a_cluster_with_them():
    cluster = led()
    before = leaders(cluster)
    cluster.start(99, voters=())
    wait(cluster, 3 * LEASE)
    assert leaders(cluster) == before


def test_an_unequal_lease_is_named():
    cluster = led()
    cluster.start(-1, lease=3)
    assert wait(cluster, LEASE, lambda: "other_lease" in troubles(cluster))


def test_two_entries_that_are_one_process_count_once():
    cluster = voters(1)
    names = (*cluster.settings.voters, "10.7.0.1:7400", "10.7.0.2:7400")
    agent = cluster.start(1, voters=names, coordinators=names)
    agent.machine.resolved(names[1], [cluster.coordinators[0].address], 0)
    assert not wait(cluster, 3 * LEASE, lambda: leaders(cluster))
    assert troubles(cluster) == {"duplicate", "silent"}


def test_an_outage_is_warned_of_and_so_is_its_end():
    cluster = led()
    assert cluster.listener.of("no_leader") == []
    cluster.partition(cluster.coordinators)
    wait(cluster, 3 * LEASE)
    cluster.heal()
    wait(cluster, 2 * LEASE)
    for event in ("no_leader", "leader_again"):
        assert [line["level"] for line in cluster.listener.of(event)] == ["warning"] * 3


def test_a_switchover_asked_of_a_leader_that_is_cut_off_names_the_cause():
    cluster = led()
    cluster.partition(cut := leaders(cluster))
    moving = watch_of(cut[0].machine).switch_over(None, cluster.world.now)
    cluster.world.flush(cut[0])
    assert wait(cluster, LEASE, lambda: moving.done)
    assert moving.error and "job" not in moving.error


@pytest.mark.parametrize(("voters_error", "ahead"), [(0, False), (86_400, True)])
def test_the_voters_clocks_outvote_a_leaders_and_a_token_that_is_ahead_is_warned_of(
    voters_error, ahead
):
    cluster = voters(0)
    for _ in range(3):
        cluster.start_voter(wall_clock_error=voters_error)
    cluster.start(1, wall_clock_error=86_400 - voters_error)
    wait(cluster, 6)
    (term,) = cluster.listener.of("leading")
    assert term["token"] / 1000 == pytest.approx(EPOCH_S + voters_error, abs=10)
    assert bool(cluster.listener.of("token_ahead")) == ahead


def datagrams_to_voters(cluster, seconds):
    heard = []
    for voter in cluster.coordinators:

        def hear(*arguments, real=voter.machine.leases.hear):
            heard.append(arguments)
            real(*arguments)

        voter.machine.leases.hear = hear
    cluster.world.run(seconds)
    return list(heard)


@pytest.mark.simulated
def test_the_leases_traffic_with_1000_replicas_is_within_twice_that_with_10():
    def traffic(agents):
        cluster = voters()
        cluster.listener = None
        cluster.start_all(range(agents, 0, -1))
        cluster.world.run(6)
        assert len(leaders(cluster)) == 1
        return len(datagrams_to_voters(cluster, 4))

    assert 0 < traffic(1000) <= 2 * traffic(10)


@pytest.mark.parametrize("padded", [True, False])
def test_a_voter_sends_a_stranger_no_more_than_it_got(padded):
    cluster = led()
    voter = cluster.coordinators[0].machine
    sent = 0
    for _, ask, *_ in datagrams_to_voters(cluster, 2):
        data = cluster.agents[0].machine.endpoint.encode(
            ask if padded else ask._replace(padding=b"", term=None, tags=[])
        )
        voter.receive(data, STRANGER, cluster.world.now)
        assert sum(len(each) for each, _ in voter.endpoint.datagrams) <= len(data)
        sent += len(voter.endpoint.datagrams)
        voter.endpoint.datagrams.clear()
    assert sent or not padded


def test_a_voter_keeps_a_lease_for_each_name_within_its_bound_and_forgets_no_token(monkeypatch):
    monkeypatch.setattr(leases, "MOST_NAMES", 2)
    cluster = voters(1)
    first, second, third = (cluster.start(0, cluster=name) for name in "abc")
    table = cluster.coordinators[0].machine.leases
    cluster.world.run(6)
    assert leaders(cluster) == [first, second]
    token = table.status(cluster.world.now)["a"]["token"]
    cluster.lose(first)
    cluster.world.run(2 * leases.IDLE_IF_FULL_S)
    assert leaders(cluster) == [second, third] and table._forgotten_token == token
