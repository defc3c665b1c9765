from collections import Counter
from random import Random

from maxgossip.protocol.discovery.peers import LISTINGS_TO_FORGET, MOST_PEERS, Peers
from maxgossip.protocol.paper.exchange import Request
from tests.machines import agent, codec, logged, sent

A, B, C = (("10.0.0.1", port) for port in (1, 2, 3))


def picks(peers, count, answering):
    picked = Counter()
    for _ in range(count):
        picked[peer := peers.pick()] += 1
        if peer in answering:
            peers.heard(peer)
    return picked


def test_dead_peers_get_one_exchange_in_twenty_between_them():
    peers = Peers(Random(1))
    peers.listed([A, B, C])
    picks(peers, 20, answering=[A])
    assert picks(peers, 200, answering=[A]) == {A: 190, B: 5, C: 5}


def test_a_silent_peer_is_live_again_once_it_is_heard():
    peers = Peers(Random(1))
    peers.listed([A, B])
    picks(peers, 20, answering=[A])
    assert list(peers) == [A]
    picks(peers, 20, answering=[A, B])
    assert list(peers) == [A, B]


def test_only_a_complete_listing_silences_those_that_it_leaves_out():
    peers = Peers(Random(1))
    peers.listed([A, B])
    peers.listed([A])
    assert list(peers) == [A, B]
    peers.listed([A], everyone=[A])
    assert list(peers) == [A]


def test_a_silent_peer_is_forgotten_only_unlisted_and_unnamed():
    peers = Peers(Random(1))
    peers.name([C])
    peers.listed([A, B])
    picks(peers, 30, answering=[])
    for _ in range(LISTINGS_TO_FORGET + 1):
        peers.listed([A], everyone=[A])
    assert set(picks(peers, 10, answering=[])) == {A, C}


def test_a_name_that_moves_takes_its_old_address_with_it():
    peers = Peers(Random(1))
    peers.name([A])
    peers.name([B])
    assert peers.sample(9) == [B]


def test_a_full_table_answers_senders_without_keeping_them_and_says_so_once():
    machine = agent("hybrid", 1, 1, [2])
    for port in range(1000):
        machine.receive(codec().encode(Request(0, 1, 0)), ("10.0.0.2", port + 1), 0)
    assert len(sent(machine)) == 1000
    assert len(machine.peers) == MOST_PEERS + 1
    assert logged(machine, "peer_table_full") == [{"limit": MOST_PEERS}]
