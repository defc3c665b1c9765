import pytest

from maxgossip.protocol.wire.codec import Refused
from maxgossip.protocol.wire.seal import REPLAY_WINDOW_S, Seal
from tests.machines import STRANGER, agent, exchange, logged, sent, settled, wake

OLD, NEW = bytes(32), bytes(range(32))


def seal(*keys, wall_clock=1e9, nonce=bytes(12)):
    return Seal(keys, nonce, wall_clock, 0)


def refusal(opener, data, now=0):
    with pytest.raises(Refused) as caught:
        opener.open(data, now)
    return caught.value.cause


def test_nothing_of_a_message_is_readable_and_no_two_datagrams_are_alike():
    sender = seal(OLD, nonce=b"\xff" * 12)
    datagrams = {sender.seal(b"default hybrid", 0) for _ in range(3)}
    assert len(datagrams) == 3
    assert not any(b"default" in data for data in datagrams)
    assert {seal(OLD).open(data, 0) for data in datagrams} == {b"default hybrid"}


def test_a_datagram_sealed_by_version_1_opens():
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

    head, nonce = b"\xc1\x01", bytes(range(12))
    body = ChaCha20Poly1305(NEW).encrypt(nonce, (10**12).to_bytes(8) + b"payload", head)
    assert seal(NEW).open(head + nonce + body, 0) == b"payload"


def test_any_altered_or_cut_datagram_is_refused():
    data = seal(OLD).seal(b"payload", 0)
    for n in range(len(data)):
        assert refusal(seal(OLD), data[:n] + bytes([data[n] ^ 1]) + data[n + 1 :])
        assert refusal(seal(OLD), data[:n])


def test_the_first_key_seals_and_any_key_opens():
    data = seal(NEW, OLD).seal(b"payload", 0)
    assert seal(OLD, NEW).open(data, 0) == b"payload"
    assert refusal(seal(OLD), data) == "key"


def test_a_datagram_goes_stale_after_the_window():
    data = seal(OLD).seal(b"payload", 0)
    assert seal(OLD).open(data, REPLAY_WINDOW_S) == b"payload"
    assert refusal(seal(OLD), data, REPLAY_WINDOW_S + 0.01) == "stale"


@pytest.mark.parametrize("error", [-86400, 86400])
def test_a_wrong_wall_clock_costs_at_most_one_exchange(error):
    newcomer = agent("hybrid", 1, 1, [2], seal=seal(OLD, wall_clock=1e9 + error))
    holder = agent("hybrid", 9, 2, seal=seal(OLD, nonce=b"\1" * 12))
    exchange(newcomer, holder)
    exchange(newcomer, holder)
    assert newcomer.estimate.value == 9


def test_a_stale_datagram_is_answered_by_a_smaller_one_and_that_by_none():
    late = agent("hybrid", 9, 1, [2], seal=seal(OLD, wall_clock=0))
    other = agent("hybrid", 1, 2, seal=seal(OLD))
    wake(late)
    ((stale, _),) = sent(late)
    other.receive(stale, STRANGER, 0)
    ((answer, _),) = sent(other)
    other.receive(answer, STRANGER, 100)
    assert len(answer) < len(stale)
    assert (sent(other), other.estimate.value) == ([], 1)


@pytest.mark.parametrize(("keys", "cause"), [((), "unsealed"), ((NEW,), "key")])
def test_an_outsider_is_ignored_and_told_what_is_likely_wrong(keys, cause):
    outsider = agent("hybrid", 9, 1, [2], seal=seal(*keys) if keys else None)
    member = agent("hybrid", 1, 2, seal=seal(OLD))
    for _ in range(20):
        assert exchange(outsider, member) == 1
    assert member.estimate.value == 1
    assert [line["cause"] for line in logged(member, "dropped")] == [cause]
    (line,) = logged(outsider, "no_peer_answers")
    assert ("another key" if keys else "--key-file") in line["hint"]


@pytest.mark.parametrize(
    ("algorithm", "intervals"), [("counter", 10), ("timeout", 30), ("hybrid", 30), ("watch", 3)]
)
def test_a_replay_keeps_a_departed_value_alive_for_the_window_at_most(algorithm, intervals):
    cluster = settled(algorithm, 6, keys=[OLD], interval=0.2)
    world, capture = cluster.world, []
    world.on_send = lambda *datagram: capture.append(datagram)
    cluster.run(3)
    world.on_send = None
    (cluster.stop if algorithm == "counter" else cluster.kill)(cluster.ranked()[0])
    bound = world.now + REPLAY_WINDOW_S + intervals * 0.2
    while world.now < bound + 5:
        for data, source, to in capture:
            world.deliver(data, source, to)
        cluster.run(1)
        assert world.now < bound or cluster.score.all_right
    assert cluster.listener.of("dropped")[0]["cause"] == "stale"
