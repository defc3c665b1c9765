"""The paper's algorithms over datagrams: equal to the atomic step, and safe where it is not."""

from random import Random

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.lab.network.world import Links
from maxgossip.protocol.algorithm import Acknowledge
from maxgossip.protocol.belief import Belief
from maxgossip.protocol.discovery.messages import Challenge
from maxgossip.protocol.paper.exchange import Confirm, Last, Reply, Request
from maxgossip.protocol.paper.rules import RULES
from maxgossip.protocol.paper.state import KAPPA_MAX, State
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.wire.orders import Hello
from tests.machines import STRANGER, agent, codec, deliver, exchange, logged, sent, wake
from tests.protocol.paper.literal_port import plant_lost_reply_fault


@st.composite
def agents(draw, algorithm):
    x = draw(st.integers(0, 3))
    y = draw(st.integers(x, 4))
    kappa = 0 if algorithm == "timeout" else draw(st.integers(0, 2))
    age = 0 if algorithm == "counter" or y == x else draw(st.integers(0, 5))
    return x, State(kappa, y, age), draw(st.integers(2, 4))


@pytest.mark.parametrize("algorithm", ["counter", "timeout", "hybrid"])
@settings(max_examples=500)
@given(data=st.data())
def test_a_lossless_exchange_ends_in_the_state_of_the_atomic_one(algorithm, data):
    (x_i, i, t_i), (x_j, j, t_j) = data.draw(agents(algorithm)), data.draw(agents(algorithm))
    a, b = agent(algorithm, x_i, 1, [2], threshold=t_i), agent(algorithm, x_j, 2, threshold=t_j)
    a.algorithm.state, b.algorithm.state = i, j
    datagrams = exchange(a, b)
    atomic = RULES[algorithm].gossip(i, x_i, j, x_j, t_i, t_j, "min")
    assert (a.algorithm.state, b.algorithm.state) == atomic
    assert datagrams == 2 or (datagrams == 3 and i.kappa < j.kappa)


def test_request_reply_and_confirmation_each_go_to_the_other_agent():
    a, b = agent("counter", 9, 1, [2]), agent("counter", 1, 2)
    b.algorithm.state = State(1, 1, 0)
    wake(a)
    for sender, receiver, message in (
        (a, b, Request(0, 9, 0)),
        (b, a, Reply(1, 1, 0)),
        (a, b, Confirm(1, 9, 0)),
    ):
        assert sender.endpoint.datagrams == [(codec("counter").encode(message), receiver.address)]
        deliver(sender, receiver)
    assert (sent(b), b.estimate.value) == ([], 9)


def survivor_after_a_lost_reply():
    low, high = agent("counter", 1, 1, [2]), agent("counter", 9, 2, [1])
    low.algorithm.state = State(1, 1, 0)
    wake(high)
    deliver(high, low)
    sent(low)  # the reply that would have raised its κ
    high.leave(0)
    deliver(high, low)
    return low.estimate.value


def test_a_lost_reply_leaves_no_departed_value_behind():
    assert survivor_after_a_lost_reply() == 1


def test_the_literal_port_keeps_that_value(monkeypatch):
    plant_lost_reply_fault(monkeypatch)
    assert survivor_after_a_lost_reply() == 9


def test_a_lost_last_message_goes_to_one_peer_after_another_until_acknowledged():
    leaver, stayer = agent("counter", 9, 1, [2, 3, 4]), agent("counter", 1, 2)
    exchange(leaver, stayer)
    leaver.leave(0)
    wake(leaver)
    wake(leaver)
    assert sorted(to[1] for _, to in sent(leaver)) == [2, 3, 4]
    assert (leaver.left, stayer.estimate.value) == (False, 9)
    wake(leaver)
    deliver(leaver, stayer)
    deliver(stayer, leaver)
    assert stayer.estimate.value == 1
    assert logged(leaver, "left") == [{"kappa": 0, "acknowledged": True}]


@pytest.mark.simulated
@pytest.mark.parametrize("algorithm", ["counter", "hybrid"])
def test_a_leaver_that_knows_only_the_far_side_of_a_partition_tells_whoever_calls(algorithm):
    knew_only_the_far_side = 0
    for seed in range(100):
        cluster = SimulatedCluster(Settings("a", algorithm=algorithm, interval=0.05), seed)
        agents = {x: cluster.start(x) for x in cluster.rng.sample([10, 20, 30, 40, 50], 5)}
        assert cluster.converge(100) is not None
        far = agents[20], agents[40]
        cluster.partition(far)
        knew_only_the_far_side += set(agents[50].machine.peers) <= {each.address for each in far}
        cluster.stop(agents[50])
        cluster.run(60)
        assert (cluster.leaving, cluster.unannounced) == ([], 0), seed
        assert [agents[x].machine.estimate.value for x in (10, 30)] == [30, 30], seed
    assert knew_only_the_far_side


def test_a_leaver_takes_neither_a_coordinator_nor_a_port_probe_for_a_peer():
    leaver = agent("counter", 9, 1, [2])
    leaver.leave(0)
    for message in (Challenge(7, b"", False), Hello(7)):
        leaver.receive(codec("counter").encode(message), STRANGER, 0)
    assert list(leaver.peers) == [("10.0.0.1", 2)]


def test_a_repeated_last_message_resets_only_once():
    stayer = agent("counter", 1)
    for _ in range(2):
        stayer.receive(codec("counter").encode(Last(0, 7)), STRANGER, 0)
    assert stayer.algorithm.state.kappa == 1
    assert [line["reset"] for line in logged(stayer, "departure_received")] == [True, False]
    assert sent(stayer) == [(codec("counter").encode(Acknowledge(7)), STRANGER)] * 2


@pytest.mark.parametrize(
    ("algorithm", "value", "reset"),
    [
        ("counter", 1, True),
        ("counter", None, True),
        ("hybrid", 1, False),
        ("hybrid", None, False),
        ("hybrid", 9, True),
        ("hybrid", 10, True),
    ],
)
def test_every_leaver_sends_its_kappa_and_says_whether_to_reset(algorithm, value, reset):
    leaver, stayer = agent(algorithm, value, 1, [2]), agent(algorithm, 9, 2)
    leaver.algorithm.state = State(3, leaver.algorithm.x, 0)
    exchange(leaver, stayer)
    leaver.leave(0)
    deliver(leaver, stayer)
    deliver(stayer, leaver)
    assert stayer.algorithm.state == State(3 + reset, 9, 0)
    assert logged(stayer, "departure_received") == [
        {"kappa": 3, "leaver_kappa": 3, "reset": reset, "peer": "10.0.0.1:1"}
    ]
    assert logged(leaver, "left") == [{"kappa": 3, "acknowledged": True}]
    assert (len(stayer.peers), stayer.peers.silent) == (0, 1)


def test_a_last_message_of_the_first_release_asks_for_a_reset():
    stayer = agent("hybrid", 1)
    stayer.receive(msgpack.packb([1, "default", "hybrid:max", "last", 0, 7]), STRANGER, 0)
    assert stayer.algorithm.state.kappa == 1


@pytest.mark.parametrize(("value", "kappa"), [(1, 0), (9, 1)])
def test_only_a_holder_resets_hybrid_by_withdrawing_its_value(value, kappa):
    a, b = agent("hybrid", value, 1, [2]), agent("hybrid", 5, 2)
    exchange(a, b)
    a.set_value(None, 0)
    assert a.estimate.value == (None if kappa else 5)
    exchange(a, b)
    assert a.algorithm.state[:2] == b.algorithm.state[:2] == (kappa, 5)


def test_a_leaver_is_frozen_and_acknowledges_nobody():
    leaver = agent("counter", 1, 1, [2])
    leaver.leave(0)
    sent(leaver)
    for message in (Last(5, 7), Request(5, 9, 0)):
        leaver.receive(codec("counter").encode(message), STRANGER, 0)
    assert (leaver.algorithm.state, sent(leaver)) == (State(0, 1, 0), [])


def test_a_leaver_whose_peers_are_all_gone_gives_up_within_three_seconds():
    leaver = agent("hybrid", 1, 1, [2])
    leaver.leave(0)
    while not leaver.left:
        wake(leaver)
    assert leaver.endpoint.now < 2.1
    assert logged(leaver, "left") == [{"kappa": 0, "acknowledged": False}]


@pytest.mark.parametrize("algorithm", ["timeout", "hybrid"])
@pytest.mark.parametrize("peers", [[], [2]], ids=["no peer", "no answer"])
def test_the_age_moves_on_without_any_exchange(algorithm, peers):
    survivor = agent(algorithm, 1, 1, peers, threshold=5)
    survivor.algorithm.state = State(0, 9, 0)
    estimates = []
    for _ in range(6):
        wake(survivor)
        estimates.append(survivor.estimate.value)
    assert estimates == [9, 9, 9, 9, 9, 1]
    assert logged(survivor, "estimate")[-1]["reason"] == "timeout"


@pytest.mark.parametrize("algorithm", ["timeout", "hybrid"])
def test_a_stale_value_cannot_circulate_for_ever(algorithm):
    a, b = agent(algorithm, 1, 1, [2], threshold=5), agent(algorithm, 2, 2, [1], threshold=5)
    a.algorithm.state = State(0, 9, 0)
    for _ in range(4):
        exchange(a, b)
        exchange(b, a)
    assert a.estimate.value == b.estimate.value == 2


@pytest.mark.parametrize("algorithm", ["counter", "hybrid"])
def test_a_lowered_value_raises_kappa_and_a_raised_one_does_not(algorithm):
    a, b = agent(algorithm, 9, 1, [2]), agent(algorithm, 5, 2)
    exchange(a, b)
    a.set_value(3, 0)
    exchange(a, b)
    assert a.algorithm.state[:2] == b.algorithm.state[:2] == (1, 5)
    a.set_value(7, 1)
    exchange(a, b)
    assert a.algorithm.state[:2] == b.algorithm.state[:2] == (1, 7)


@pytest.mark.parametrize("algorithm", ["counter", "hybrid"])
def test_kappa_stops_at_a_number_that_can_be_sent(algorithm):
    a, b = agent(algorithm, 9, 1, [2]), agent(algorithm, 5, 2)
    a.receive(codec(algorithm).encode(Last(KAPPA_MAX, 7)), ("10.0.0.1", 2), 0)
    a.set_value(6, 0)
    sent(a)
    exchange(a, b)
    assert b.algorithm.state[:2] == (KAPPA_MAX, 6)


def test_each_move_of_the_estimate_is_logged_with_its_reason():
    a = agent("hybrid", 1)
    for message in (Request(0, 9, 0), Request(1, 8, 0), Request(1, 8, 0), Last(1, 7)):
        a.receive(codec().encode(message), STRANGER, 0)
    a.set_value(2, 0)
    reasons = [(line["estimate"], line["reason"]) for line in logged(a, "estimate")]
    assert reasons == [(9, "gossip"), (8, "kappa"), (1, "departure"), (2, "value")]
    assert {event.level for event in a.endpoint.events} == {"info"}


@pytest.mark.parametrize(
    ("algorithm", "kappa", "age"), [("counter", 0, None), ("timeout", None, 0), ("hybrid", 0, 0)]
)
@pytest.mark.parametrize("aggregate", ["max", "min"])
def test_a_belief_has_what_its_algorithm_keeps(algorithm, kappa, age, aggregate):
    a = agent(algorithm, None, aggregate=aggregate)
    assert a.algorithm.belief() == Belief(None, False, kappa, age)
    a.set_value(5, 0)
    assert a.algorithm.belief() == Belief(5, True, kappa, age)
    better = agent(algorithm, 9 if aggregate == "max" else 1, 2, [1], aggregate=aggregate)
    exchange(better, a)
    assert a.algorithm.belief() == Belief(better.value, False, kappa, age)
    assert a.algorithm.reads(a.settings) == (() if age is None else ("threshold",))


def test_a_last_message_tells_a_newcomer_nothing_of_its_cluster():
    newcomer = agent("hybrid", 1, 1, [2])
    for message, ready in ((Last(0, 7), False), (Request(0, 9, 0), True)):
        newcomer.receive(codec().encode(message), STRANGER, 0)
        assert newcomer.readiness.ready == ready


@pytest.mark.parametrize(
    "message", [Request(1, 9, 2), Reply(1, 9, 2), Confirm(1, 9, 2), Last(1, 7), Acknowledge(7)]
)
def test_each_message_has_its_name_on_the_wire(message):
    kind = "ack" if isinstance(message, Acknowledge) else type(message).__name__.lower()
    data = msgpack.packb([1, "default", "counter:max", kind, *message])
    assert (codec("counter").encode(message), codec("counter").decode(data)) == (data, message)


def test_a_timeout_agent_leaves_without_a_word():
    leaver = agent("timeout", 9, 1, [2])
    leaver.leave(0)
    assert (leaver.left, sent(leaver)) == (True, [])


def test_a_stalled_agent_does_not_make_up_for_missed_exchanges():
    stalled = agent("hybrid", 1, 1, [2])
    stalled.wake(100)
    assert (len(sent(stalled)), stalled.deadline) == (1, 101)


def test_the_smoothed_estimate_rises_at_once_falls_gradually_and_comes_to_rest():
    a = agent("hybrid", 0, smoothing=1.0)
    a.receive(codec().encode(Request(0, 80, 0)), STRANGER, 0)
    a.receive(codec().encode(Last(0, 7)), STRANGER, 0)
    assert [(e["estimate"], e["smoothed"]) for e in logged(a, "estimate")] == [(80, 80), (0, 80)]
    for _ in range(30):
        wake(a)
    falling = [line["smoothed"] for line in logged(a, "smoothed")]
    assert (falling[:4], falling[-1], len(falling)) == ([80, 40, 20, 10], 0, 11)


@pytest.mark.simulated
@pytest.mark.parametrize("seed", range(30))
def test_lemma_1_holds_under_loss_duplication_and_reordering(seed):
    """At the highest κ, every estimate is the value of a present agent at that κ."""
    rng = Random(seed)
    links = Links(delay=0.001, jitter=0.1, loss=0.3, duplication=0.3)
    cluster = SimulatedCluster(Settings("a", algorithm="counter", interval=0.05), seed, links)
    values = iter(rng.sample(range(1000), 100))
    levels_checked = set()

    def lemma(_host):
        if not cluster.leaving and not cluster.unannounced:
            present = [each.machine.algorithm for each in cluster.agents]
            highest = max(each.state.kappa for each in present)
            top = [each for each in present if each.state.kappa == highest]
            assert {each.y for each in top} <= {each.x for each in top}
            levels_checked.add(highest)

    cluster.start_all([next(values) for _ in range(8)])
    cluster.run(40)
    cluster.world.after_step = lemma
    for _ in range(10):
        leaver = rng.choice(cluster.ranked()[:3])
        while not leaver.machine.peers:  # with nobody to tell, it would end the checks for good
            cluster.run(1)
        cluster.stop(leaver)
        cluster.start(next(values))
        cluster.run(rng.uniform(0, 12))
    cluster.run(50)
    assert cluster.unannounced == 0
    assert len(levels_checked) > 1
    assert {each.machine.algorithm.state.kappa for each in cluster.agents} == {max(levels_checked)}
