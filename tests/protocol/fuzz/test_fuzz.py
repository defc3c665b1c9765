import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maxgossip.protocol.wire.seal import Seal
from tests.machines import STRANGER, agent, sent
from tests.protocol.fuzz.shapes import play
from tests.protocol.fuzz.target import ROLES, SOURCES, Target


@pytest.mark.slow
@pytest.mark.parametrize(("role", "aggregate"), ROLES)
@settings(max_examples=60)
@given(rng=st.randoms(use_true_random=True), data=st.data())
def test_no_datagram_breaks_a_machine(role, aggregate, rng, data):
    target = Target(role, aggregate)
    for _ in range(60):
        play(target, SOURCES, rng.choice, lambda: data.draw(st.binary(max_size=60)))


@given(st.sampled_from([b"", b"\xc1", b"\xc1\x01"]), st.binary(max_size=1300))
def test_a_keyed_agent_drops_whatever_it_did_not_seal(head, rest):
    machine = agent("watch", 5, seal=Seal([bytes(32)], bytes(12), 1e9, 0))
    machine.receive(head + rest, STRANGER, 0)
    assert (machine.endpoint.dropped.total(), sent(machine)) == (1, [])
